"""Writes a result as a grid: a matrix in TSV, or PHYLIP's distances."""

from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.writers.delimited import TsvWriter
from gpualign.formats.writers.lines import fixed, joined, text, words
from gpualign.formats.writers.protocol import ResultInfo, Writer
from gpualign.options import has_unbounded_identity
from gpualign.results.rows import Rows
from gpualign.sequences.records import Records, letters_and_offsets

LARGEST_SQUARE = 20_000  # A square of this side takes 3.2 GB.
# What a sequence has with itself, whatever the scoring.
_DIAGONALS = {"identity": 1.0, "query_coverage": 1.0, "target_coverage": 1.0, "distance": 0.0}


class Grid:
    """One column of a search, or of an all-vs-all mirrored. NaN stands for no row, or a null."""

    def __init__(
        self, info: ResultInfo, user: str, commands: Sequence[str] = ("all-vs-all",)
    ) -> None:
        if (command := info.record["command"]) not in commands:
            raise OptionError(f"{user} is for {' and '.join(commands)}, not {command}.")
        self.column = info.value_column()
        self._sizes = info.record["targets"]
        self._user = user
        self._first_rows = info.first_rows()
        self._is_mirrored = command == "all-vs-all"
        size = self._sizes["records"]
        self._has_both = info.request.both_orders
        self._values = np.empty((0, size))
        self._ids = [np.full(0, None), np.full(size, None)]
        if self._is_mirrored:
            self._grow(size)
            self._ids[0] = self._ids[1]
            np.fill_diagonal(self._values, _DIAGONALS.get(self.column, np.nan))
        for targets in info.targets:
            self._name(1, targets)

    def add(self, table: pa.RecordBatch, queries: Records | None = None) -> None:
        """Fills in some rows. `queries` give the names of those that have no row."""
        table = self._first_rows.of(table)
        i, j = table["query_index"].to_numpy(), table["target_index"].to_numpy()
        if queries and not self._is_mirrored:
            self._grow(queries.indices(len(queries) - 1) + 1)
            self._name(0, queries)
        self._grow(i.max(initial=-1) + 1)
        values = table[self.column].to_numpy(zero_copy_only=False)
        if self._is_mirrored and not self._has_both:
            self._values[j, i] = values
        self._values[i, j] = values
        for known, indices, ids in zip(
            self._ids, (i, j), (table["query_id"], table["target_id"]), strict=True
        ):
            unnamed = np.flatnonzero(~known.astype(bool)[indices])
            new, firsts = np.unique(indices[unnamed], return_index=True)
            known[new] = ids.take(unnamed[firsts]).to_pylist()

    def finish(self) -> tuple[pa.Array, pa.Array, NDArray[np.float64]]:
        """Returns the ids down and across, and the values."""
        down, across = (np.flatnonzero(np.not_equal(ids, np.array(None))) for ids in self._ids)
        if lost := max(self._sizes["valid"] - len(across), 0):
            warn(f"Left out {counted(lost, 'sequence')} that no row of the result names.")
        whole = (len(down), len(across)) == self._values.shape
        values = self._values if whole else self._values[np.ix_(down, across)]
        first = pa.array(self._ids[0][down], pa.large_string())
        second = pa.array(self._ids[1][across], pa.large_string())
        return first, second, values

    def _name(self, side: int, records: Records) -> None:
        if not self._ids[side][
            records.indices(np.array([0, len(records) - 1])[: 2 * len(records)])
        ].all():
            self._ids[side][records.indices(np.arange(len(records)))] = records.names().to_pylist()

    def _grow(self, rows: int) -> None:
        (height, width) = self._values.shape
        if rows * width > LARGEST_SQUARE**2:
            raise InputError(
                f"{self._user} takes at most {LARGEST_SQUARE:,} by {LARGEST_SQUARE:,} sequences, "
                f"and this has "
                f"{rows:,} by {width:,} or more. Write abc or Parquet."
            )
        if rows > height:
            more = max(rows - height, height // 4)
            self._values = np.pad(self._values, ((0, more), (0, 0)), constant_values=np.nan)
            self._ids[0] = np.append(self._ids[0], np.full(more, None))


class MatrixWriter(Writer):
    name = "matrix"
    commands: Sequence[str] = ("all-vs-all", "search", "best-hits")

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        self.grid = Grid(info, self.name, self.commands)
        if self.grid.column == "identity" and has_unbounded_identity(info.scheme, info.request):
            warn(
                f"In {info.settings['mode']} mode an identity may be that of a few letters, so "
                f"it makes "
                "a poor distance. Use --mode global, or --identity shorter."
            )

    def write(self, rows: Rows) -> None:
        self.grid.add(rows.table, rows.queries.records if rows.queries else None)

    def finish(self, metadata: dict[str, str]) -> None:
        *ids, values = self.grid.finish()
        down, across = (TsvWriter(self.file, self.info).names(each) for each in ids)
        self.put("id", across, "\t")
        for name, row in zip(down.to_pylist(), values, strict=True):
            self.put(name, text(pa.array(row, from_pandas=True)), "\t")

    def put(self, name: str, cells: pa.LargeStringArray, separator: str) -> None:
        self.file.write(name.encode() + letters_and_offsets(joined(separator, cells))[0] + b"\n")


class PhylipWriter(MatrixWriter):
    name, commands = "phylip", ("all-vs-all",)

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        info.require_paths("phylip")
        if info.request.both_orders:
            raise OptionError("phylip holds one distance for a pair. Drop --both-orders.")
        if info.is_filtered:
            raise OptionError(
                "phylip needs every pair. Drop the filters and --top, or write matrix."
            )
        super().__init__(file, info)
        self._pairs = 0
        self._first_rows = info.first_rows()

    def write(self, rows: Rows) -> None:
        super().write(rows)
        firsts = self._first_rows.of(rows.table)
        self._pairs += pc.not_equal(firsts["query_index"], firsts["target_index"]).true_count

    def finish(self, metadata: dict[str, str]) -> None:
        """Writes the distances. A pair with nothing aligned is at distance 1."""
        ids, _, values = self.grid.finish()
        if (lacking := len(ids) * (len(ids) - 1) // 2 - self._pairs) > 0:
            raise InputError(
                f"phylip needs every pair, and the result lacks {lacking:,}. Write matrix."
            )
        np.fill_diagonal(values, 1)
        self.file.write(f"{len(ids)}\n".encode())
        for name, row in zip(_names_for_trees(ids), values, strict=True):
            self.put(name.ljust(10), fixed(1 - np.nan_to_num(row), 6), " ")


def _names_for_trees(ids: pa.Array) -> list[str]:
    """Returns names that are all different, and free of the marks of Newick's format."""
    safe = pc.replace_substring_regex(words(ids), r"""[][():;,'"]""", "_").to_pylist()
    names: dict[str, None] = {}
    taken = set(safe)
    copies = Counter[str]()
    for name in safe:
        unique = name
        while unique in names or (unique != name and unique in taken):
            copies[name] += 1
            unique = f"{name}_{copies[name] + 1}"
        names[unique] = None
    if changed := [
        (old, new) for old, new in zip(ids.to_pylist(), names, strict=True) if old != new
    ]:
        warn(
            f"Changed {counted(len(changed), 'name')} for tree programs, such as "
            f"{changed[0][0][:60]!r} to "
            f"{changed[0][1][:60]!r}. To keep them as they are, write matrix."
        )
    return list(names)
