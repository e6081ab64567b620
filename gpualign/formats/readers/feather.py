"""Reads Feather, which is Arrow's own file format, and Arrow's streams."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import pyarrow as pa

from gpualign.formats.readers.columns import Column, located, renamed
from gpualign.formats.readers.source import Source, reading
from gpualign.sequences.column_types import no_rows

MAGICS = (b"ARROW1", b"\xff\xff\xff\xff")


def read_feather(source: Source, file: Any, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    with reading(source.name), file:
        is_stream = file.read(6) != MAGICS[0]
        file.seek(0)
        stored = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        found = located(source.name, stored.schema.names, wanted)
        batches = stored if is_stream else map(stored.get_batch, range(stored.num_record_batches))
        for batch in chain([no_rows(stored.schema)], batches):
            yield renamed(batch, stored.schema, found)
