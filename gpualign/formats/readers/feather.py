"""Reads Feather, which is Arrow's own file format, and Arrow's streams. A file is mapped."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.formats.readers.columns import Column, located, renamed
from gpualign.formats.readers.source import BLOCK_BYTES, Source, reading
from gpualign.mapped import mapped, release_mapped_pages
from gpualign.sequences.column_types import no_rows, plain_column, plain_type
from gpualign.sequences.packed import offsets_of

MAGICS = (b"ARROW1", b"\xff\xff\xff\xff")
_OFFSETS = {pa.string(): "i4", pa.binary(): "i4", pa.large_string(): "i8", pa.large_binary(): "i8"}
_VIEWS, _LONGEST_IN_A_VIEW = (pa.string_view(), pa.binary_view()), 12
_VIEW = np.dtype([(name, "i4") for name in ("size", "prefix", "buffer", "start")])
_MOST_BREAKS = 16  # Each makes a chunk, which takes as long as copying a sixteenth of a block.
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
                some = {name: each[first : first + step] for name, each in used.items()}
                done += batch.get_total_buffer_size() * min(step, len(batch) - first) // len(batch)
                source.read_state.share_read = min(done / size, 1)
                for start, stop in pairwise(sorted({0, step}.union(*map(_breaks, some.values())))):
                    columns = {name: _checked(each[start:stop]) for name, each in some.items()}
                    yield renamed(columns, stored.schema, found)
                release_mapped_pages()


def _breaks(column: pa.Array) -> list[int]:
    """Returns the rows at which a column of views, as Polars writes text, leaves off and goes on.

    Between them its text lies end to end, and need not be copied. Short text lies in the views.
    """
    if column.type not in _VIEWS:
        return []
    breaks = np.flatnonzero(~_follows(_views_of(column))) + 1
    return breaks.tolist() if len(breaks) <= _MOST_BREAKS else []


def _views_of(column: pa.Array) -> NDArray[Any]:
    return np.frombuffer(column.buffers()[1], _VIEW, len(column), column.offset * _VIEW.itemsize)


def _follows(views: NDArray[Any]) -> NDArray[np.bool_]:
    """Says for each view but the first whether its text begins where that of the last one ends."""
    a, b = views[:-1], views[1:]
    are_long = np.minimum(a["size"], b["size"]) > _LONGEST_IN_A_VIEW
    return np.asarray(
        are_long & (a["buffer"] == b["buffer"]) & (b["start"] - a["start"] == a["size"])
    )


def _text_of(column: pa.Array) -> tuple[NDArray[Any], pa.Buffer] | None:
    """Returns a copy of a column's offsets, and the text that they are in, if it has such."""
    if column.null_count or not len(column):
        return None
    if (width := _OFFSETS.get(column.type)) is not None:
        _, offsets, text = column.buffers()
        start = column.offset * np.dtype(width).itemsize
        return np.frombuffer(offsets, width, len(column) + 1, start).copy(), text
    if column.type not in _VIEWS:
        return None
    views, texts = _views_of(column).copy(), column.buffers()[2:]
    size, _, buffer, start = views[0].tolist()
    if not (size > _LONGEST_IN_A_VIEW and 0 <= buffer < len(texts) and _follows(views).all()):
        return None
    return start + offsets_of(views["size"]), texts[buffer]


def _checked(column: pa.Array) -> pa.Array:
    """Returns a valid copy of all but the text itself, so no change to the file can spoil it."""
    if (found := _text_of(column)) is None:
        column.validate(full=True)
        return plain_column(pa.concat_arrays([column]))
    ends, text = found
    if not 0 <= ends[0] <= ends[-1] <= text.size:
        raise pa.ArrowInvalid("a column's offsets lie outside its text")
    buffers = [None, pa.py_buffer(ends - ends[0]), text[int(ends[0]) : int(ends[-1])]]
    copy = pa.Array.from_buffers(plain_type(column.type), len(column), buffers)
    copy.validate(full=True)
    return copy
