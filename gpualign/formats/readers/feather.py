"""Reads Feather, which is Arrow's own file format, and Arrow's streams. A file is mapped."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.columns import Column, located, renamed
from gpualign.formats.readers.source import BLOCK_BYTES, Source, reading
from gpualign.mapped import mapped, release_mapped_pages
from gpualign.sequences.column_types import no_rows

MAGICS = (b"ARROW1", b"\xff\xff\xff\xff")
_OFFSETS = {pa.string(): "i4", pa.binary(): "i4", pa.large_string(): "i8", pa.large_binary(): "i8"}
_FEWEST_ROWS = 64  # With these, long pairs still keep many threads busy.


def read_feather(source: Source, file: Any, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    with reading(source.name), file:
        is_stream = file.read(6) != MAGICS[0]
        size = file.seek(0, 2)
        file.seek(0)
        if (content := mapped(file)) is not None:
            source.read_state.mapped.add(source.location.name)
        stored = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(content or file)
        found = located(source.name, stored.schema.names, wanted)
        yield renamed(no_rows(stored.schema), stored.schema, found)
        batches = stored if is_stream else map(stored.get_batch, range(stored.num_record_batches))
        done = 0
        for batch in batches:
            batch.validate()
            used = {name: batch[name] for name in found.values()}
            pieces = sum(each.get_total_buffer_size() for each in used.values()) // BLOCK_BYTES + 1
            step = max(-(-len(batch) // pieces), _FEWEST_ROWS)
            for first in range(0, len(batch), step):
                columns = {name: _checked(e[first : first + step]) for name, e in used.items()}
                done += batch.get_total_buffer_size() * min(step, len(batch) - first) // len(batch)
                source.read_state.share_read = min(done / size, 1)
                yield renamed(columns, stored.schema, found)
                release_mapped_pages()


def _checked(column: pa.Array) -> pa.Array:
    """Returns a valid copy of all but the text itself, so no change to the file can spoil it."""
    if (width := _OFFSETS.get(column.type)) is None or column.null_count:
        column.validate(full=True)
        return pa.concat_arrays([column])
    _, offsets, text = column.buffers()
    start = column.offset * np.dtype(width).itemsize
    ends = np.frombuffer(offsets, width, len(column) + 1, start).copy()
    if not 0 <= ends[0] <= ends[-1] <= text.size:
        raise pa.ArrowInvalid("a column's offsets lie outside its text")
    buffers = [None, pa.py_buffer(ends - ends[0]), text[int(ends[0]) : int(ends[-1])]]
    (copy := pa.Array.from_buffers(column.type, len(column), buffers)).validate(full=True)
    return copy
