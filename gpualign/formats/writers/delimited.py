"""Writes TSV and CSV, with a header. A null is an empty field."""

from typing import BinaryIO, get_args

import pyarrow as pa

import gpualign.compute as pc
from gpualign.errors import OutputError
from gpualign.formats.writers.lines import LineWriter, joined, line, text
from gpualign.formats.writers.protocol import Contents, ResultInfo
from gpualign.results.rows import ALIGNED, Rows

_OURS = ("strand", "cigar")


class TsvWriter(LineWriter):
    holds = get_args(Contents)
    separator = "\t"
    to_quote = '^"'  # most readers take a leading quote for the start of a quoted field

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        names = self.guarded(text(pa.array(info.schema.names)))
        self.header = self.separator.join(names.to_pylist()) + "\n"
        # Gapped strings of letters may begin with `-`, but can do no harm.
        self._safe = _OURS if info.settings["alphabet"] == "text" else _OURS + ALIGNED

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        fields = (self._field(name, rows[name]) for name in rows.table.schema.names)
        return line(*fields, between=self.separator)

    def guarded(self, cells: pa.LargeStringArray) -> pa.LargeStringArray:
        """Quotes the cells that a reader would otherwise misread."""
        needy = pc.match_substring_regex(cells, self.to_quote)
        if not needy.true_count:
            return cells
        return pc.if_else(needy, joined('"', pc.replace_substring(cells, '"', '""'), '"'), cells)

    def _field(self, name: str, column: pa.Array) -> pa.LargeStringArray:
        if pa.types.is_dictionary(column.type):
            return self._field(name, column.dictionary).take(column.indices)
        try:
            cells = text(column)
        except pa.ArrowException:
            message = f"Column {name!r} ({column.type}) is not text. Write Parquet."
            raise OutputError(message) from None
        is_safe = name in self._safe or pa.types.is_primitive(column.type)
        return cells if is_safe else self.guarded(cells)


class CsvWriter(TsvWriter):
    separator = ","
    to_quote = '[",;]'

    def guarded(self, cells: pa.LargeStringArray) -> pa.LargeStringArray:
        """Also puts an apostrophe before text that a spreadsheet would take for a formula."""
        formula = pc.match_substring_regex(cells, "^ *[-+=@]")
        if formula.true_count:
            number = pc.match_substring_regex(cells, r"^[-+][0-9.]*$")
            cells = pc.if_else(pc.and_not(formula, number), joined("'", cells), cells)
        return super().guarded(cells)
