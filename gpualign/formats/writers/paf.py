"""Writes minimap2's PAF, with the CIGAR in its tag."""

from typing import BinaryIO

import pyarrow as pa

from gpualign.formats.writers.lines import LineWriter, edits_tag, joined, line, score_tag, text
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows

_SIDE = ("id", "length", "start", "end")
_COLUMNS = [f"query_{name}" for name in _SIDE] + ["strand"] + [f"target_{name}" for name in _SIDE]


class PafWriter(LineWriter):
    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("paf")
        self._first_rows = info.first_rows()

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        is_first = self._first_rows.among(rows.table)[rows.has_columns]
        rows = rows.take(rows.has_columns)
        fields = (text(rows[name]) for name in (*_COLUMNS, "matches", "length"))
        tags = [edits_tag(rows), score_tag(rows), joined("cg:Z:", text(rows["cigar"]))]
        if self.info.request.per_pair > 1:  # minimap2 marks primary and secondary alignments so.
            tags.insert(-1, pa.array(["tp:A:S", "tp:A:P"], pa.large_string()).take(1 * is_first))
        return line(*fields, "255", *tags)  # 255: the mapping quality is not known
