"""Writes a table of sequences as an Arrow file. It is not compressed, so that it can be mapped."""

from typing import BinaryIO

import pyarrow as pa

from gpualign.formats.writers.protocol import ResultInfo, Writer
from gpualign.results.rows import Rows


class ArrowWriter(Writer):
    holds = ("a table of sequences",)

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        # A file has one dictionary for a column, where each chunk of an input may have its own.
        fields = (
            each.with_type(each.type.value_type) if pa.types.is_dictionary(each.type) else each
            for each in info.schema
        )
        self._schema = pa.schema(fields, info.schema.metadata)
        self._stored = pa.ipc.new_file(file, self._schema)

    def write(self, rows: Rows) -> None:
        if len(rows):
            self._stored.write_batch(rows.table.cast(self._schema))

    def finish(self, metadata: dict[str, str]) -> None:
        self._stored.close()
