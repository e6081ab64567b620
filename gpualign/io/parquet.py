"""Parquet files and folders in, and one Parquet file out."""

import base64
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign.errors import GpualignError, InputError
from gpualign.io.columns import Column, located
from gpualign.io.source import Source

MAGIC = b"PAR1"
_CHUNK_BYTES, _CHUNK_ROWS = 2**25, 2**16
_GROUP_ROWS = 2**16


def read_file(source: Source, file: Any, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    with _reading(source), pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False) as parquet:
        found = located(source.name, parquet.schema_arrow.names, wanted)
        columns, rows = list(dict.fromkeys(found.values())), _chunk_rows(parquet.metadata)
        batches = parquet.iter_batches(rows, columns=columns, use_threads=False)
        yield from _tables(source, parquet.schema_arrow, batches, found, parquet.metadata.num_rows)


def read_folder(source: Source, wanted: Sequence[Column]) -> Iterator[pa.Table]:
    """Its Parquet files in the order of their names, with part-2 before part-10."""
    import pyarrow.dataset as ds  # slow to import, and only folders need it

    with _reading(source):
        files = sorted(_parquet_files(source.path), key=_natural_order)
        if not files:
            raise InputError(f"{source.name} is a folder with no Parquet file. Name a file in it.")
        dataset = ds.dataset(files, partitioning="hive", partition_base_dir=source.path)
        found = located(source.name, dataset.schema.names, wanted)
        options = {"columns": list(dict.fromkeys(found.values())), "use_threads": False}
        batches = (
            batch
            for part in dataset.get_fragments()
            for batch in part.to_batches(
                dataset.schema, batch_size=_chunk_rows(part.metadata), batch_readahead=1, **options
            )
        )
        yield from _tables(source, dataset.schema, batches, found, dataset.count_rows())


def _parquet_files(folder: str) -> Iterator[str]:
    """Names that begin with a dot or an underscore mark files that hold no rows."""
    for entry in os.scandir(folder):
        if entry.name.startswith((".", "_")):
            continue
        if entry.is_dir():
            yield from _parquet_files(entry.path)
        elif entry.is_file():
            with open(entry.path, "rb") as file:
                if entry.name.endswith(".parquet") or file.read(4) == MAGIC:
                    yield entry.path


def _natural_order(path: str) -> list[Any]:
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", path))]


def _chunk_rows(metadata: pq.FileMetaData) -> int:
    size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
    return int(min(max(_CHUNK_BYTES * metadata.num_rows // max(size, 1), 16), _CHUNK_ROWS))


def _tables(
    source: Source, schema: pa.Schema, batches: Iterator[Any], found: dict[str, str], rows: int
) -> Iterator[pa.Table]:
    done = 0
    for batch in batches if rows else [schema.empty_table()]:
        done += len(batch)
        source.share_read = done / max(rows, 1)
        yield pa.table({name: batch[actual] for name, actual in found.items()})


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    with source.reading():
        try:
            yield
        except GpualignError:
            raise
        except (pa.ArrowException, UnicodeError) as error:
            raise source.damaged(error) from None


class ParquetWriter:
    def __init__(self, file: BinaryIO, schema: pa.Schema) -> None:
        repeating = [field.name for field in schema if pa.types.is_dictionary(field.type)]
        self._writer = pq.ParquetWriter(
            file, schema, compression="zstd", use_dictionary=[*repeating, "strand"]
        )
        self._schema = schema
        self._held: list[pa.RecordBatch] = []
        self._held_rows = 0

    def write(self, batch: pa.RecordBatch) -> None:
        if len(batch):
            self._held.append(batch)
            self._held_rows += len(batch)
        if self._held_rows >= _GROUP_ROWS:
            self._flush()

    def finish(self, metadata: dict[str, str]) -> None:
        """The back end may have changed on the way, so the metadata is written last."""
        self._flush()
        # Arrow's readers prefer the copy inside the stored schema.
        stored = base64.b64encode(self._schema.with_metadata(metadata).serialize())
        self._writer.add_key_value_metadata(metadata | {"ARROW:schema": stored.decode()})

    def close(self) -> None:
        self._writer.close()

    def _flush(self) -> None:
        if self._held:
            self._writer.write_table(pa.Table.from_batches(self._held))
        self._held, self._held_rows = [], 0
