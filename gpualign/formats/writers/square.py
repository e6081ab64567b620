"""An all-vs-all as a square: a matrix in TSV, or PHYLIP's distances."""

from typing import BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.writers.delimited import TsvWriter
from gpualign.formats.writers.lines import fixed, joined, text, words
from gpualign.formats.writers.protocol import Heading, Writer
from gpualign.results.rows import Rows
from gpualign.sequences.records import letters_and_offsets

LARGEST_SQUARE = 20_000  # takes 3.2 GB
# What a sequence has with itself, whatever the scoring.
_DIAGONALS = {"identity": 1.0, "query_coverage": 1.0, "target_coverage": 1.0, "distance": 0.0}


class Square:
    """One column of an all-vs-all, mirrored. NaN stands for a pair with no row, or a null."""

    def __init__(self, heading: Heading, user: str) -> None:
        if heading.record["command"] != "all-vs-all":
            raise OptionError(f"{user} is for all-vs-all, not {heading.record['command']}.")
        self.column, self._sizes = heading.value_column(), heading.record["targets"]
        if (size := self._sizes["records"]) > LARGEST_SQUARE:
            raise InputError(
                f"{user} takes at most {LARGEST_SQUARE:,} sequences, and this set has {size:,}. "
                "Write abc or Parquet."
            )
        self._values, self._ids = np.full((size, size), np.nan), np.full(size, None)
        np.fill_diagonal(self._values, _DIAGONALS.get(self.column, np.nan))
        if (known := heading.targets) is not None:
            self._ids[known.indices(np.arange(len(known)))] = known.names().to_pylist()

    def add(self, table: pa.RecordBatch) -> None:
        i, j = table["query_index"].to_numpy(), table["target_index"].to_numpy()
        self._values[i, j] = self._values[j, i] = table[self.column].to_numpy(zero_copy_only=False)
        for indices, ids in ((i, table["query_id"]), (j, table["target_id"])):
            unnamed = np.flatnonzero(~self._ids.astype(bool)[indices])
            new, firsts = np.unique(indices[unnamed], return_index=True)
            self._ids[new] = ids.take(unnamed[firsts]).to_pylist()

    def finish(self) -> tuple[pa.Array, NDArray[np.float64]]:
        known = np.flatnonzero(np.not_equal(self._ids, np.array(None)))
        if lost := max(self._sizes["valid"] - len(known), 0):
            warn(f"Left out {counted(lost, 'sequence')} that no row of the result names.")
        whole = len(known) == len(self._ids)
        values = self._values if whole else self._values[np.ix_(known, known)]
        return pa.array(self._ids[known], pa.large_string()), values


class MatrixWriter(Writer):
    name = "matrix"

    def __init__(self, file: BinaryIO, heading: Heading) -> None:
        super().__init__(file, heading)
        self.square = Square(heading, self.name)

    def write(self, rows: Rows) -> None:
        self.square.add(rows.table)

    def finish(self, metadata: dict[str, str]) -> None:
        ids, values = self.square.finish()
        names = TsvWriter(self.file, self.heading).guarded(text(ids))
        self.put("id", names, "\t")
        for name, row in zip(names.to_pylist(), values, strict=True):
            self.put(name, text(pa.array(row, from_pandas=True)), "\t")

    def put(self, name: str, cells: pa.LargeStringArray, separator: str) -> None:
        self.file.write(name.encode() + letters_and_offsets(joined(separator, cells))[0] + b"\n")


class PhylipWriter(MatrixWriter):
    name = "phylip"

    def __init__(self, file: BinaryIO, heading: Heading) -> None:
        heading.require_paths("phylip")
        if heading.is_filtered:
            raise OptionError(
                "phylip needs every pair. Drop the filters and --top, or write matrix."
            )
        super().__init__(file, heading)

    def finish(self, metadata: dict[str, str]) -> None:
        """A pair with nothing aligned is at distance 1."""
        ids, values = self.square.finish()
        np.fill_diagonal(values, 1)
        self.file.write(f"{len(ids)}\n".encode())
        for name, row in zip(words(ids).to_pylist(), values, strict=True):
            self.put(name.ljust(10), fixed(1 - np.nan_to_num(row), 6), " ")
