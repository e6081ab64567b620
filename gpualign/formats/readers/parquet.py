"""Reads Parquet files, and folders of them."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign.errors import InputError
from gpualign.formats.readers.columns import Column, located
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.place import Place

_CHUNK_BYTES, _CHUNK_ROWS = 2**22, 2**16
_FEWEST_ROWS = 64  # so that long pairs still keep many threads busy
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def opened(file: Any) -> pq.ParquetFile:
    return pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)


def read_file(source: Source, file: Any, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    with reading(source.name), file:
        for table, share in _tables(source, source.name, opened(file), wanted, {}):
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
            for table, share in _tables(source, place.name, opened(file), wanted, constants):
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
    parquet: pq.ParquetFile,
    wanted: Sequence[Column],
    constants: dict[str, pa.Scalar],
) -> Iterator[tuple[pa.Table, float]]:
    """At least one, each with the share of the file that is behind."""
    stored, metadata, done = parquet.schema_arrow, parquet.metadata, 0
    found = located(
        name, list(stored.names + [c for c in constants if c not in stored.names]), wanted
    )
    columns = [each for each in dict.fromkeys(found.values()) if each in stored.names]

    def named(rows: Any) -> pa.Table:
        return pa.table(
            {
                name: rows[actual] if actual in columns else pa.repeat(constants[actual], len(rows))
                for name, actual in found.items()
            }
        )

    yield named(stored.empty_table()), 0
    for k in range(metadata.num_row_groups):
        rows = metadata.row_group(k).num_rows
        if not rows or source.bookmark.position + rows <= source.bookmark.needed_from:
            source.bookmark.position, done = source.bookmark.position + rows, done + rows
            continue
        for batch in parquet.iter_batches(
            _chunk_rows(parquet, k, columns), [k], columns, use_threads=False
        ):
            done += len(batch)
            yield named(batch), done / metadata.num_rows
