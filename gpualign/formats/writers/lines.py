"""What the text formats share: columns as text, joined into lines with no Python for each."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.escapes import CONTROLS, escaped
from gpualign.formats.writers.protocol import Writer
from gpualign.results.rows import Rows
from gpualign.sequences.records import letters_and_offsets

# In UTF-8, the control codes past ASCII begin with one of the last two.
_SUSPECTS = bytes([*range(32), 127, 0xC2, 0xE2])


class LineWriter(Writer):
    """The base of the writers that turn each row into text."""

    # The header is held back until the first rows, so that a job that fails at once prints nothing.
    header = footer = ""

    @abstractmethod
    def lines(self, rows: Rows) -> pa.LargeStringArray:
        """Returns the text of each row, with its line end."""

    def write(self, rows: Rows) -> None:
        for piece in rows.pieces(rows.numbers("length") if self.needs_sequences else 0):
            lines = self.lines(piece)
            self.file.write(self.header.encode())
            self.file.write(letters_and_offsets(lines)[0])
            self.header = ""

    def finish(self, metadata: dict[str, str]) -> None:
        self.file.write((self.header + self.footer).encode())


def text(column: Any) -> pa.LargeStringArray:
    """Converts a column to text, with its control codes escaped."""
    column = pa.array(column) if isinstance(column, np.ndarray) else column
    if pa.types.is_dictionary(column.type):
        return text(column.dictionary).take(column.indices)
    cells = column.cast(pa.large_string())
    if pa.types.is_primitive(column.type):
        return cells
    letters = bytes(letters_and_offsets(cells)[0])
    is_plain = len(letters.translate(None, _SUSPECTS)) == len(letters)
    if is_plain or not CONTROLS.search(letters.decode()):
        return cells
    return pa.array([cell and escaped(cell) for cell in cells.to_pylist()], pa.large_string())


def words(ids: pa.Array) -> pa.LargeStringArray:
    """Converts ids to single words, for the formats in which a space ends an id."""
    return pc.replace_substring_regex(text(ids), r"\pZ", "_")


def joined(*parts: Any, between: str = "") -> pa.LargeStringArray:
    """Joins columns of text, or strings that stand in every row. A null is left empty."""
    columns = [
        pa.scalar(each, pa.large_string()) if isinstance(each, str) else each
        for each in (*parts, between)
    ]
    return pc.binary_join_element_wise(*columns, null_handling="replace")


def line(*fields: Any, between: str = "\t") -> pa.LargeStringArray:
    return joined(*fields[:-1], joined(fields[-1], "\n"), between=between)


def fixed(values: Any, decimals: int) -> pa.LargeStringArray:
    return text(pa.array(values, pa.float64(), from_pandas=True).cast(pa.decimal128(38, decimals)))


def score_tag(rows: Rows) -> pa.LargeStringArray:
    """Returns the tag AS, which is a float where the score is no whole number of 32 bits."""
    scores = rows.numbers("score")
    kinds = np.where((scores.dtype.kind == "i") & (abs(scores) < 2**31), 0, 1)
    return joined(pa.array(["AS:i:", "AS:f:"], pa.large_string()).take(kinds), text(scores))


def edits_tag(rows: Rows) -> pa.LargeStringArray:
    return joined("NM:i:", text(rows.numbers("mismatches") + rows.numbers("gaps")))
