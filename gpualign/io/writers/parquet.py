"""Parquet."""

import base64
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign.batches.rows import Rows
from gpualign.io.writers.protocol import Heading, Writer

_GROUP_ROWS, _GROUP_BYTES = 2**16, 2**26


class ParquetWriter(Writer):
    def __init__(self, file: BinaryIO, heading: Heading) -> None:
        super().__init__(file, heading)
        repeating = [field.name for field in heading.schema if pa.types.is_dictionary(field.type)]
        self._writer = pq.ParquetWriter(
            file, heading.schema, compression="zstd", use_dictionary=[*repeating, "strand"]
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
        # Arrow's readers prefer the copy inside the stored schema.
        stored = base64.b64encode(self.heading.schema.with_metadata(metadata).serialize())
        self._writer.add_key_value_metadata(metadata | {"ARROW:schema": stored.decode()})

    def close(self) -> None:
        self._writer.close()
