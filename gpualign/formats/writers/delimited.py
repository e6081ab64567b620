"""Writes TSV and CSV, with a header. A null is an empty field.

Ids have their control codes escaped, as in every text format. Any other column of text is the
user's own, and a reader gets its cells back as they were.
"""

import re
from typing import BinaryIO, get_args

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OutputError
from gpualign.formats.writers.lines import LineWriter, joined, line, text
from gpualign.formats.writers.protocol import Contents, ResultInfo
from gpualign.results.rows import ALIGNED, Rows

_NAMES = re.compile(r"id|(query|target|against|representative)_id|(query|target)_genome")
# These begin as a formula does, but call nothing: a number or a lone sign, and a gapped sequence.
_NUMBER = r"(?i)^ *[-+](([0-9]*[.,])*[0-9]+[.]?(e[-+]?[0-9]+)?%?|[.]*|inf|infinity|nan) *$"
_GAPPED = r"^-[-.*A-Za-z]*$"


class TsvWriter(LineWriter):
    holds = get_args(Contents)
    separator = "\t"
    to_quote = '^"|[\t\r\n]'  # Most readers take a leading quote for the start of a quoted field.

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        names = self.names(pa.array(info.schema.names))
        self.header = self.separator.join(names.to_pylist()) + "\n"
        self._ours = info.own_columns()
        # Gapped strings of letters may begin with `-`, but can do no harm.
        self._safe = {"strand", "cigar", *ALIGNED * (info.settings["alphabet"] != "text")}
        self._safe &= {*self._ours}
        self._is_terminal = file.isatty()

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        fields = (self._field(name, rows) for name in rows.table.schema.names)
        return line(*fields, between=self.separator)

    def _as_text(self, cells: pa.LargeStringArray) -> pa.LargeStringArray:
        """Returns the cells in a form that no spreadsheet runs."""
        return cells

    def _own_as_text(
        self, name: str, cells: pa.LargeStringArray, rows: Rows
    ) -> pa.LargeStringArray:
        """Does the same for one of the user's own columns."""
        return cells

    def _quoted(self, cells: pa.LargeStringArray) -> pa.LargeStringArray:
        """Quotes the cells that a reader would otherwise misread."""
        needy = pc.match_substring_regex(cells, self.to_quote)
        if not needy.true_count:
            return cells
        return pc.if_else(needy, joined('"', pc.replace_substring(cells, '"', '""'), '"'), cells)

    def _field(self, name: str, rows: Rows) -> pa.LargeStringArray:
        column = rows[name]
        try:
            if name in self._safe or pa.types.is_primitive(column.type):
                return text(column)
            if name in self._ours or _NAMES.fullmatch(name):
                return self.names(column)
            cells = text(column) if self._is_terminal else column.cast(pa.large_string())
        except pa.ArrowException:
            message = f"Column {name!r} ({column.type}) is not text. Write Parquet."
            raise OutputError(message) from None
        return self._quoted(self._own_as_text(name, cells, rows))

    def names(self, column: pa.Array) -> pa.LargeStringArray:
        """Returns ids or headings as fields."""
        if pa.types.is_dictionary(column.type):
            return self.names(column.dictionary).take(column.indices)
        return self._quoted(self._as_text(text(column)))


class CsvWriter(TsvWriter):
    """It puts an apostrophe before text that a spreadsheet would take for a formula."""

    separator = ","
    to_quote = '[",;\t\r\n]'

    def _as_text(self, cells: pa.LargeStringArray) -> pa.LargeStringArray:
        formula = pc.match_substring_regex(cells, r"^\s*[-+=@]")
        if not formula.true_count:
            return cells
        number = pc.match_substring_regex(cells, _NUMBER)
        return pc.if_else(pc.and_not(formula, number), joined("'", cells), cells)

    def _own_as_text(
        self, name: str, cells: pa.LargeStringArray, rows: Rows
    ) -> pa.LargeStringArray:
        """Sequences and their qualities are left as they are."""
        if (guarded := self._as_text(cells)) is cells:
            return cells
        is_data = pc.match_substring_regex(cells, _GAPPED)
        if "qual" in name.lower():
            is_data = pc.or_kleene(is_data, _are_qualities(cells, rows.table.drop_columns([name])))
        return pc.if_else(is_data.fill_null(False), cells, guarded)


def _are_qualities(cells: pa.LargeStringArray, others: pa.RecordBatch) -> pa.BooleanArray:
    """Says which cells have one of FASTQ's scores for each base that another column has."""
    fits = pa.repeat(False, len(cells))
    for letters in (e for e in others.columns if e.type in (pa.string(), pa.large_string())):
        is_read = pc.match_substring_regex(letters, "(?i)^[-.ACGTUNRYKMSWBDHV]+$")
        is_as_long = pc.equal(pc.binary_length(letters), pc.binary_length(cells))
        fits = pc.or_kleene(fits, pc.and_(is_read, is_as_long))
    return pc.and_(fits, pc.match_substring_regex(cells, "^[!-~]+$"))
