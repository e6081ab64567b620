"""Reads Parquet files, and folders of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign.errors import InputError
from gpualign.formats.readers.ahead import Ahead
from gpualign.formats.readers.columns import Column, located
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.place import Place

_CHUNK_BYTES, _CHUNK_ROWS = 2**22, 2**16
_FEWEST_ROWS = 64  # so that long pairs still keep many threads busy
_GROUPS_AHEAD, _CHUNKS_AHEAD = 3, 48  # for a GPU; some 600 MB at most
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def opened(file: Any, metadata: Any = None) -> pq.ParquetFile:
    return pq.ParquetFile(file, metadata=metadata, buffer_size=2**20, pre_buffer=False)


def read_file(source: Source, file: Any, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    with reading(source.name), file:
        for table, share in _tables(source, source.name, file, wanted, {}):
            source.bookmark.share_read = share
            yield table


def read_folder(
    source: Source, files: dict[str, Place], wanted: Sequence[Column], check: Callable[[str], None]
) -> Iterator[pa.Table]:
    """`check` is told each file's name once some of it is read."""
    partitions, first = _partitions(list(files)), None
    for k, place in enumerate(files.values()):
        constants = {name: values[k] for name, values in partitions.items()}
        with reading(place.name), place.open() as file:
            for table, share in _tables(source, place.name, file, wanted, constants):
                source.bookmark.share_read, first = (
                    (k + share) / len(files),
                    first or table.column_names,
                )
                if table.column_names != first:
                    name = min(set(first) ^ set(table.column_names))
                    raise InputError(
                        f"{place.name} and the files before it differ in having a column "
                        f"{name!r}. Give it to all or to none."
                    )
                check(place.name)
                yield table


def _partitions(paths: list[str]) -> dict[str, pa.Array]:
    """Each file's value for each folder `name=value`. Numbers are those that lose nothing by it."""
    named = [dict(re.findall("([^/=]+)=([^/]*)/", path)) for path in paths]
    columns = {}
    for name in dict.fromkeys(name for each in named for name in each):
        texts = [each.get(name, _HIVE_NULL) for each in named]
        values = pa.array([None if t == _HIVE_NULL else unquote(t) for t in texts], pa.string())
        plain = all(re.fullmatch(f"0|-?[1-9][0-9]{{,17}}|{_HIVE_NULL}", text) for text in texts)
        columns[name] = values.cast(pa.int64()) if plain else values
    return columns


def _chunk_rows(parquet: pq.ParquetFile, group: int, columns: list[str]) -> int:
    """The stored size tells too little where long sequences repeat, so the first rows count too."""
    stored = parquet.metadata.row_group(group)
    first = next(parquet.iter_batches(_FEWEST_ROWS, [group], columns, use_threads=False))
    row_bytes = max(stored.total_byte_size / stored.num_rows, first.nbytes / len(first), 1)
    return min(max(int(_CHUNK_BYTES / row_bytes), _FEWEST_ROWS), _CHUNK_ROWS)


def _tables(
    source: Source,
    name: str,
    file: Any,
    wanted: Sequence[Column],
    constants: dict[str, pa.Scalar],
) -> Iterator[tuple[pa.Table, float]]:
    """At least one, each with the share of the file that is behind."""
    # Arrow locks a Python file for each wrapper, so all readers share one.
    parquet = opened(file := file if isinstance(file, pa.NativeFile) else pa.PythonFile(file, "r"))
    stored, metadata, done = parquet.schema_arrow, parquet.metadata, 0
    found = located(
        name, list(stored.names + [c for c in constants if c not in stored.names]), wanted
    )
    columns = [each for each in dict.fromkeys(found.values()) if each in stored.names]

    def named(parts: Sequence[Any]) -> pa.Table:
        read = {name: part[name] for part in parts for name in part.schema.names}
        return pa.table(
            {
                name: read[actual]
                if actual in columns
                else pa.repeat(constants[actual], len(parts[0]))
                for name, actual in found.items()
            }
        )

    yield named([stored.empty_table().select(columns)]), 0
    mark, begun = source.bookmark, dict[int, list[Ahead[pa.RecordBatch]]]()

    groups = [k for k in range(metadata.num_row_groups) if metadata.row_group(k).num_rows]
    halves = [columns[::2], columns[1::2]][: 1 + (len(columns) > 1)]
    # Opening a reader moves about in the file without that lock, so all are opened first.
    readers = [[opened(file, metadata) for _ in halves] for _ in groups[:_GROUPS_AHEAD]]

    def halves_of(place: int) -> list[Ahead[pa.RecordBatch]]:
        """A row group's columns as two streams, which threads may decode."""
        if place not in begun:
            size = _chunk_rows(parquet, k := groups[place], columns)
            begun[place] = [
                Ahead(reader.iter_batches(size, [k], half, use_threads=False), _CHUNKS_AHEAD)
                for reader, half in zip(readers[place % _GROUPS_AHEAD], halves, strict=True)
            ]
        return begun[place]

    try:
        for place, k in enumerate(groups):
            if mark.position + (rows := metadata.row_group(k).num_rows) <= mark.needed_from:
                mark.position, done = mark.position + rows, done + rows
            else:
                for batches in zip(*halves_of(place), strict=True):
                    for each in (
                        range(len(groups))[place : place + _GROUPS_AHEAD]
                        if mark.is_hurried()
                        else ()
                    ):
                        for half in halves_of(each):
                            half.start()
                    done += len(batches[0])
                    yield named(batches), done / metadata.num_rows
            for half in begun.pop(place, []):
                half.close()
    finally:
        for half in chain.from_iterable(begun.values()):
            half.close()
