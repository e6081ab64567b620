"""Reads CSV and TSV, with any usual separator. Every cell stays text."""

import csv
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from gpualign.errors import InputError, counted
from gpualign.formats.readers.columns import TableSpec, located
from gpualign.formats.readers.headerless import names_without_header
from gpualign.formats.readers.pieces import FAULTS, Piece, decode
from gpualign.formats.readers.quotes import Quotes

_SEPARATORS = "\t,;|"
# The header may be this far down, which leaves room for any usual title and notes.
_LINES_ABOVE = 50
# Only so many bytes of a line are searched for names, since a row may hold a genome.
_WIDEST_HEADER = 2**16


class Delimited:
    """The parser of a table, which is made from its first block. Its rows begin at byte `start`."""

    def __init__(self, source: str, head: bytes, wanted: TableSpec) -> None:
        lines = head[: _LINES_ABOVE * _WIDEST_HEADER].split(b"\n", _LINES_ABOVE)[:_LINES_ABOVE]
        texts = [decode(line[:_WIDEST_HEADER]).replace("\0", "") for line in lines]

        def cells(guess: tuple[int, str]) -> list[str]:
            row = csv.reader([texts[guess[0]]], delimiter=guess[1], skipinitialspace=True)
            return next(row, [])

        def rank_value(guess: tuple[int, str]) -> tuple[int, int]:
            names = cells(guess)
            named = [each for each in wanted.columns if not each.name.isdecimal()]
            is_remark = texts[guess[0]].startswith("#")
            found = sum(bool(column.find(names)) for column in named)
            return found, 0 if is_remark and not found else sum(map(bool, names))

        best = max(product(range(len(lines)), _SEPARATORS), key=rank_value)
        if not rank_value(best)[0]:  # bars are more often in ids than between them
            best = max(
                product(range(len(lines)), _SEPARATORS),
                key=lambda g: (min(rank_value(g)[1], 2), -_SEPARATORS.index(g[1]), rank_value(g)),
            )
        names = cells(best)
        self._separator = best[1]
        self.start = best[0] + 1
        if not wanted.columns[0].find(names) or wanted.columns[0].name.isdecimal():
            uncommented = ("" if text.startswith("#") else text for text in texts)
            filled = [k for k, text in enumerate(uncommented) if text.strip(" " + best[1])]
            rows = {k: [cell.strip() for cell in cells((k, best[1]))] for k in filled}
            below = [k for k in filled if len(names) < 2 or sum(map(bool, rows[k])) > 1]
            start = head[:_WIDEST_HEADER]
            is_table = below and b"\0" not in start and b"\n>" not in start
            if is_table and (
                guessed := names_without_header(source, [rows[k] for k in below], wanted)
            ):
                names = guessed
                self.start = below[0]
            elif not rank_value(best)[0] and not (
                is_table and (len(names) > 1 or len(names[0]) < 30)
            ):
                raise InputError(
                    f"{source} is in no known format, such as FASTA, FASTQ, Parquet or a table "
                    f"with a column "
                    f"{wanted.columns[0].name!r}. If it is bare sequence, put a line '>name' above "
                    f"it."
                )
        self._width = len(names)
        self._quotes = Quotes(self._separator, self._width)
        found = located(source, names, wanted.columns)
        self._indices = {name: names.index(actual) for name, actual in found.items()}
        self.start = sum(len(line) + 1 for line in lines[: self.start])

    def __call__(self, piece: Piece) -> tuple[pa.Table, int]:
        text, used = self._quotes.regular(piece)
        if not used:
            piece.check_unfinished(copies=2)
        rows, refused = self._read(piece, text or b"\n")
        columns = [pc.utf8_trim_whitespace(each.combine_chunks()) for each in rows.columns]
        filled = np.any([pc.binary_length(cells).to_numpy() for cells in columns], axis=0)
        table = pa.table({name: columns[index] for name, index in self._indices.items()})
        if refused:
            table, filled = _with_refused(table, filled, refused)
        return table if filled.all() else table.filter(filled), used

    def _read(self, piece: Piece, text: bytes) -> tuple[pa.Table, dict[int, str | None]]:
        """Returns the rows that fit the header, and the fault of each other row.

        The fault is None if the row is no record.
        """
        names = [str(index) for index in range(self._width)]
        refused: dict[int, str | None] = {}

        def on_invalid(row: pyarrow.csv.InvalidRow) -> str:
            fault = f"it has {counted(row.actual_columns, 'cell')}, and the header {self._width}"
            is_record = row.text.strip(self._separator + " \t\x1a") and not row.text.startswith("#")
            refused[row.number - 1] = fault if is_record else None
            return "skip"

        try:
            content = text if text.isascii() else decode(text, piece.source).encode()
            size = min(3 * len(text) + 1, 2**31 - 1)
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=size, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=self._separator,
                    newlines_in_values=True,
                    invalid_row_handler=on_invalid,
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            )
        except pa.ArrowInvalid as error:
            raise piece.error(0, f"the rows from here cannot be read ({error}).") from None
        return table, refused


def _with_refused(
    table: pa.Table, filled: NDArray[np.bool_], refused: dict[int, str | None]
) -> tuple[pa.Table, NDArray[np.bool_]]:
    """Puts the refused rows back in their places, as nulls."""
    size = len(table) + len(refused)
    fits = ~np.isin(np.arange(size), list(refused))
    faults = pa.array(map(refused.get, range(size)), pa.string())
    records = np.array(faults.is_valid())
    records[fits] = filled
    rows = pa.array(np.cumsum(fits) - 1, mask=~fits)
    return table.take(rows).append_column(FAULTS, faults), records
