"""Writes MCL's edge list: two ids and a weight."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import warn
from gpualign.formats.writers.lines import LineWriter, line, text, words
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows
from gpualign.results.schema import LOWER_IS_CLOSER


class AbcWriter(LineWriter):
    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        self._value = info.value_column()
        self._first_rows = info.first_rows()
        self._has_warned = False

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        rows = rows.take(self._first_rows.among(rows.table))
        self._check_weights(rows)
        edges = line(words(rows["query_id"]), words(rows["target_id"]), text(rows[self._value]))
        return edges.filter(rows[self._value].is_valid())

    def _check_weights(self, rows: Rows) -> None:
        is_negative = pc.any(pc.less(rows[self._value], 0)).as_py()
        if not self._has_warned and (is_negative or self._value in LOWER_IS_CLOSER):
            self._has_warned = True
            cause = "has negative values" if is_negative else "is lower for closer pairs"
            warn(
                f"MCL reads weights as similarities, and {self._value} {cause}. Pass --value "
                "identity, which needs the alignments, or --value bit_score with --evalue."
            )
