"""Reads CSV and TSV, with any usual separator. Every cell stays text."""

import csv
from collections.abc import Sequence
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from gpualign.errors import InputError, counted
from gpualign.formats.readers.columns import Column, located
from gpualign.formats.readers.pieces import FAULTS, Piece, decode

_SEPARATORS = "\t,;|"
_LINES_ABOVE = 50  # how far down the header may be
_WIDEST_HEADER = 2**16


class Delimited:
    """A table's parser, made from its first block. Its rows start `start` bytes in."""

    def __init__(self, source: str, head: bytes, wanted: Sequence[Column]) -> None:
        lines = head[: _LINES_ABOVE * _WIDEST_HEADER].split(b"\n", _LINES_ABOVE)[:_LINES_ABOVE]
        texts = [decode(line[:_WIDEST_HEADER]).replace("\0", "") for line in lines]

        def cells(guess: tuple[int, str]) -> list[str]:
            row = csv.reader([texts[guess[0]]], delimiter=guess[1], skipinitialspace=True)
            return next(row, [])

        def merit(guess: tuple[int, str]) -> tuple[int, int]:
            names = cells(guess)
            return sum(bool(column.find(names)) for column in wanted), sum(map(bool, names))

        best = max(product(range(len(lines)), _SEPARATORS), key=merit)
        if merit(best) <= (0, 1):
            raise InputError(
                f"{source} is not FASTA, FASTQ, Parquet or a table with a column "
                f"{wanted[0].name!r}. If it is bare sequence, put a line '>name' above it."
            )
        names, self._separator = cells(best), best[1]
        self._width = len(names)
        found = located(source, names, wanted)
        self._places = {name: names.index(actual) for name, actual in found.items()}
        self.start = sum(len(line) + 1 for line in lines[: best[0] + 1])

    def __call__(self, piece: Piece) -> tuple[pa.Table, int]:
        used = len(piece.text) if piece.final else _end_of_rows(piece.text)
        if not used:
            piece.check_unfinished(copies=2)
        rows, refused = self._read(piece, used)
        columns = [pc.utf8_trim_whitespace(each.combine_chunks()) for each in rows.columns]
        filled = np.any([pc.binary_length(cells).to_numpy() for cells in columns], axis=0)
        table = pa.table({name: columns[place] for name, place in self._places.items()})
        if refused:
            table, filled = _with_refused(table, filled, refused)
        return table if filled.all() else table.filter(filled), used

    def _read(self, piece: Piece, size: int) -> tuple[pa.Table, dict[int, str | None]]:
        """The rows that fit the header. For each other, its fault, or None if it is no record."""
        names = [str(place) for place in range(self._width)]
        refused: dict[int, str | None] = {}

        def on_invalid(row: pyarrow.csv.InvalidRow) -> str:
            fault = f"it has {counted(row.actual_columns, 'cell')}, and the header {self._width}"
            is_record = row.text.strip(self._separator + " \t\x1a") and not row.text.startswith("#")
            refused[row.number - 1] = fault if is_record else None
            return "skip"

        text = piece.text[:size] or b"\n"
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text if text.isascii() else decode(text, piece.source).encode()),
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=min(3 * len(text) + 1, 2**31 - 1),
                    column_names=names,
                ),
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


def _end_of_rows(text: bytes) -> int:
    """Just after the last line end that is outside quotes."""
    end = text.rfind(b"\n")
    quotes = text.count(b'"', 0, max(end, 0))
    while quotes % 2:
        before = text.rfind(b"\n", 0, text.rfind(b'"', 0, end))
        quotes, end = quotes - text.count(b'"', max(before, 0), end), before
    return end + 1
