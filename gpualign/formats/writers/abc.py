"""Writes MCL's edge list: two ids and a weight."""

from typing import BinaryIO

import pyarrow as pa

from gpualign.formats.writers.lines import LineWriter, line, text, words
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows


class AbcWriter(LineWriter):
    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        self._value = info.value_column()
        self._first_rows = info.first_rows()

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        rows = rows.take(self._first_rows.among(rows.table))
        edges = line(words(rows["query_id"]), words(rows["target_id"]), text(rows[self._value]))
        return edges.filter(rows[self._value].is_valid())
