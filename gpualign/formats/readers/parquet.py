"""Reads Parquet files, and folders of them."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa

from gpualign.errors import InputError
from gpualign.formats.readers.columns import FOUND, Column, located, renamed
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.location import Location
from gpualign.sequences.column_types import no_rows

if TYPE_CHECKING:
    import pyarrow.parquet as pq

# A chunk is as large as a block of a text file, and has no more rows than a row group of ours.
_CHUNK_BYTES, _CHUNK_ROWS = 2**22, 2**16
# A chunk has at least this many rows, so that long pairs still keep many threads busy.
_FEWEST_ROWS = 64
# A later row group is begun for every so many chunks that are wanted ahead, up to this many in all.
_CHUNKS_A_GROUP, _GROUPS_AHEAD = 16, 3
# Columns get threads of their own only if this many chunks are wanted ahead. Each holds some 25 MB.
_FEWEST_AHEAD_FOR_COLUMNS = 3
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def opened(file: Any, metadata: Any = None) -> "pq.ParquetFile":
    import pyarrow.parquet as pq  # It loads all of Arrow's object stores, which takes a while.

    return pq.ParquetFile(file, metadata=metadata, buffer_size=2**20, pre_buffer=False)


def read_file(source: Source, file: Any, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    with reading(source.name), file:
        for table, share in _tables(source, source.name, file, wanted, {}):
            source.read_state.share_read = share
            yield table


def read_folder(
    source: Source,
    files: dict[str, Location],
    wanted: Sequence[Column],
    check: Callable[[str], None],
) -> Iterator[pa.Table]:
    """Reads files as one table. `check` is given each file's name once some of it is read."""
    partitions = _partitions(list(files))
    first = None
    for k, location in enumerate(files.values()):
        constants = {name: values[k] for name, values in partitions.items()}
        with reading(location.name), location.open() as file:
            for table, share in _tables(source, location.name, file, wanted, constants):
                source.read_state.share_read = (k + share) / len(files)
                first = first or table.column_names
                if table.column_names != first:
                    name = min(set(first) ^ set(table.column_names)).removeprefix(FOUND)
                    raise InputError(
                        f"{location.name} and the files before it differ in having a column "
                        f"{name!r}. Give it to all or to none."
                    )
                check(location.name)
                yield table


def _partitions(paths: list[str]) -> dict[str, pa.Array]:
    """Returns each file's value for each folder `name=value`, as a number if nothing is lost."""
    named = [dict(re.findall("([^/=]+)=([^/]*)/", path)) for path in paths]
    columns = {}
    for name in dict.fromkeys(name for each in named for name in each):
        texts = [each.get(name, _HIVE_NULL) for each in named]
        values = pa.array([None if t == _HIVE_NULL else unquote(t) for t in texts], pa.string())
        plain = all(re.fullmatch(f"0|-?[1-9][0-9]{{,17}}|{_HIVE_NULL}", text) for text in texts)
        columns[name] = values.cast(pa.int64()) if plain else values
    return columns


def _chunk_rows(parquet: "pq.ParquetFile", group: int, columns: list[str]) -> int:
    """Returns how many rows make a chunk.

    The stored size tells too little where long sequences repeat, so the first rows count too.
    """
    stored = parquet.metadata.row_group(group)
    first = next(parquet.iter_batches(_FEWEST_ROWS, [group], columns, use_threads=False))
    sizes = stored.total_byte_size / stored.num_rows, first.get_total_buffer_size() / len(first)
    row_bytes = max(*sizes, 1)
    return min(max(int(_CHUNK_BYTES / row_bytes), _FEWEST_ROWS), _CHUNK_ROWS)


def _tables(
    source: Source, name: str, file: Any, wanted: Sequence[Column], constants: dict[str, pa.Scalar]
) -> Iterator[tuple[pa.Table, float]]:
    """Yields at least one table, each with the share of the file that has been read."""
    # Arrow locks a Python file for each wrapper, so all readers share one.
    parquet = opened(file := file if isinstance(file, pa.NativeFile) else pa.PythonFile(file, "r"))
    stored = parquet.schema_arrow
    metadata = parquet.metadata
    done = 0
    found = located(name, stored.names + [c for c in constants if c not in stored.names], wanted)
    columns = [each for each in dict.fromkeys(found.values()) if each in stored.names]

    def named(parts: Sequence[Any]) -> pa.Table:
        read = {name: part[name] for part in parts for name in part.schema.names}
        repeated = {*found.values()} - {*columns}
        read |= {name: pa.repeat(constants[name], len(parts[0])) for name in repeated}
        return renamed(read, stored, found)

    yield named([no_rows(stored).select(columns)]), 0
    mark = source.read_state
    begun = dict[int, list[Iterator[pa.RecordBatch]]]()

    groups = [k for k in range(metadata.num_row_groups) if metadata.row_group(k).num_rows]
    # This is the index of each one's first record within the whole input.
    sizes = (metadata.row_group(k).num_rows for k in groups)
    firsts = list(accumulate(sizes, initial=mark.position))
    halves = [columns[::2], columns[1::2]][: 1 + (len(columns) > 1)]
    # Opening a reader moves about in the file without that lock, so all are opened first.
    readers = [[opened(file, metadata) for _ in halves] for _ in groups[:_GROUPS_AHEAD]]

    threaded = set[int]()

    def halves_of(index: int, ahead: int = 0) -> list[Iterator[pa.RecordBatch]]:
        """Returns a row group's columns as two streams, which threads may decode `ahead`."""
        if index not in begun:
            size = _chunk_rows(parquet, k := groups[index], columns)
            begun[index] = [
                reader.iter_batches(size, [k], half, use_threads=False)
                for reader, half in zip(readers[index % _GROUPS_AHEAD], halves, strict=True)
            ]
        if ahead and index not in threaded:
            threaded.add(index)
            begun[index] = [mark.workers.ahead(half, ahead) for half in begun[index]]
        return begun[index]

    for index, k in enumerate(groups):
        if mark.position + (rows := metadata.row_group(k).num_rows) <= mark.needed_from:
            mark.position, done = mark.position + rows, done + rows
        else:
            while (batches := [next(half, None) for half in halves_of(index)])[0] is not None:
                ahead = mark.workers.chunks_ahead
                begins = min(-(-ahead // _CHUNKS_A_GROUP), _GROUPS_AHEAD)
                begins *= ahead >= _FEWEST_AHEAD_FOR_COLUMNS
                needed = min(bisect_left(firsts, mark.needed_until), len(groups))
                for each in range(needed)[index : index + begins]:
                    halves_of(each, ahead)
                done += len(table := named(batches))
                yield table, done / metadata.num_rows
        begun.pop(index, None)
