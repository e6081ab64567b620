"""Parquet."""

import base64
from collections.abc import Callable
from typing import BinaryIO, get_args

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign.formats.writers.protocol import Contents, Heading, Writer
from gpualign.results.rows import Rows

_GROUP_ROWS, _GROUP_BYTES = 2**16, 2**26


class ParquetWriter(Writer):
    holds = get_args(Contents)

    def __init__(self, file: BinaryIO, heading: Heading) -> None:
        super().__init__(file, heading)

        def named(is_kind: Callable[[pa.DataType], bool]) -> list[str]:
            return [field.name for field in heading.schema if is_kind(field.type)]

        # Differences, and no statistics for text, make this up to twice as quick and as small.
        self._writer = pq.ParquetWriter(
            file,
            heading.schema.remove_metadata() if heading.is_guessed else heading.schema,
            compression="zstd",
            use_dictionary=[
                *named(pa.types.is_dictionary),
                *{"strand"} & {*named(pa.types.is_string)},
            ],
            column_encoding=dict.fromkeys(named(pa.types.is_int64), "DELTA_BINARY_PACKED"),
            write_statistics=named(pa.types.is_primitive),
            write_batch_size=2**14,
        )
        self._held: list[pa.RecordBatch] = []
        self._share = 0.0  # of a row group

    def write(self, rows: Rows) -> None:
        if len(rows):
            self._held.append(rows.table)
            self._share += max(len(rows) / _GROUP_ROWS, rows.table.nbytes / _GROUP_BYTES)
        if self._share >= 1:
            self.flush()

    def flush(self) -> None:
        if self._held:
            self._writer.write_table(pa.Table.from_batches(self._held))
        self._held, self._share = [], 0

    def finish(self, metadata: dict[str, str]) -> None:
        """The back end may have changed on the way, so the metadata is written last."""
        self.flush()
        if self.heading.is_guessed:
            return
        # Arrow's readers prefer the copy inside the stored schema.
        stored = base64.b64encode(self.heading.schema.with_metadata(metadata).serialize())
        self._writer.add_key_value_metadata(metadata | {"ARROW:schema": stored.decode()})

    def close(self) -> None:
        self._writer.close()
