"""Paths, as a back end returns them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.packed import offsets_of
from gpualign.sequences.records import array_of, letters_and_offsets
from gpualign.sequences.work import Indices

# The fields of Path in kernels/walk.h.
_COORDINATES = ("query_start", "query_end", "target_start", "target_end")
PATH_FIELDS = (*_COORDINATES, "matches", "mismatches", "gap_opens", "cigar_size")


class Path(NamedTuple):
    """One alignment, with a letter for each column."""

    score: int
    start: tuple[int, int]
    end: tuple[int, int]
    columns: str  # each one of = X I D

    def cells(self, step: int) -> list[tuple[int, int]]:
        """Returns its cells from start to end, where a pair takes `step` query letters."""
        moves = {"=": (step, 1), "X": (step, 1), "I": (1, 0), "D": (0, 1)}
        cells = [self.start]
        for down, right in map(moves.__getitem__, self.columns):
            cells.append((cells[-1][0] + down, cells[-1][1] + right))
        return cells


@dataclass(frozen=True, eq=False)
class Traces:
    """The scores, coordinates and CIGARs of some pairs."""

    scores: NDArray[np.int64]
    paths: NDArray[np.int32]  # a row of PATH_FIELDS for each pair
    text: bytes  # the CIGARs, end to end

    @cached_property
    def cigars(self) -> pa.LargeStringArray:
        return array_of(self.text, offsets_of(self.paths[:, -1]), pa.large_string())

    def take(self, rows: Indices | slice) -> "Traces":
        rows = np.arange(len(self.paths))[rows] if isinstance(rows, slice) else rows
        paths = self.paths[rows]
        text = self.cigars.take(rows).buffers()[2] or b""
        return Traces(self.scores[rows], paths, bytes(text[: int(paths[:, -1].sum())]))

    def paired_cells(self, steps: tuple[int, int] = (1, 1)) -> tuple[Indices, Indices]:
        """Returns the row and i * 2^32 + j of each cell (i, j) where a path pairs two letters."""
        operations, paths = expand_cigars(self.cigars), self.paths.astype(np.int64)
        is_pair = (operations == ord("=")) | (operations == ord("X"))
        rows = np.repeat(np.arange(len(paths)), paths[:, 4] + paths[:, 5])
        i, j = (
            np.cumsum(np.where(is_pair, step, operations == ord(gap)))[is_pair]
            + (stops - np.cumsum(stops - starts))[rows]
            for step, gap, (starts, stops) in zip(
                steps, "ID", paths.T[:4].reshape(2, 2, -1), strict=True
            )
        )
        return rows, i << 32 | j

    def with_longer_runs(self, operation: str, factor: int) -> "Traces":
        """Multiplies the size of each run of one operation."""
        sizes, operations, firsts = runs_of(self.cigars)
        numbers = pa.array(np.where(operations == ord(operation), factor * sizes, sizes))
        digits, offsets = letters_and_offsets(numbers.cast(pa.large_string()))
        text = np.insert(np.frombuffer(digits, np.uint8), offsets[1:], operations)
        paths = self.paths.copy()
        paths[:, -1] = np.diff(offsets[firsts] + firsts)
        return Traces(self.scores, paths, text.tobytes())

    @staticmethod
    def spelled(paths: Sequence[Path | None]) -> "Traces":
        """Converts paths to traces. None stands for a pair with no path."""
        scores = np.full(len(paths), NO_SCORE)
        rows = np.zeros((len(paths), 8), np.int32)
        cigars: list[str] = []
        for k, path in enumerate(paths):
            if path is not None:
                scores[k], (first_i, first_j), (i, j), columns = path
                runs = [(len(list(run)), operation) for operation, run in groupby(columns)]
                cigars.append("".join(f"{size}{operation}" for size, operation in runs))
                gap_opens = sum(operation in "ID" for _, operation in runs)
                counts = columns.count("="), columns.count("X"), gap_opens
                rows[k] = first_i, i, first_j, j, *counts, len(cigars[-1])
        return Traces(scores, rows, "".join(cigars).encode())

    @staticmethod
    def joined(parts: Sequence["Traces"]) -> "Traces":
        return Traces(
            np.concatenate([np.empty(0, np.int64), *(part.scores for part in parts)]),
            np.concatenate([np.empty((0, 8), np.int32), *(part.paths for part in parts)]),
            b"".join(part.text for part in parts),
        )

    @staticmethod
    def gathered(parts: list[tuple[Indices, "Traces"]]) -> "Traces":
        """Merges parts, each of which comes with the rows that it fills."""
        rows = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in parts)])
        order = np.empty_like(rows)
        order[rows] = np.arange(len(rows))
        return Traces.joined([part for _, part in parts]).take(order)


def runs_of(cigars: pa.Array) -> tuple[Indices, NDArray[np.uint8], Indices]:
    """Returns the size and the operation of each run, and where each CIGAR's runs start and end."""
    letters, offsets = letters_and_offsets(cigars.cast(pa.large_binary()))
    text = np.frombuffer(letters, np.uint8)
    ends = np.flatnonzero(text > ord("9"))
    digits = np.diff(ends, prepend=-1) - 1
    sizes = np.zeros_like(ends)
    for power in range(digits.max(initial=0)):
        runs = np.flatnonzero(digits > power)
        sizes[runs] += (text[ends[runs] - 1 - power].astype(np.int64) - ord("0")) * 10**power
    return sizes, text[ends], np.searchsorted(ends, offsets)


def expand_cigars(cigars: pa.Array) -> NDArray[np.uint8]:
    """Returns the CIGARs end to end, with one of = X I D for each column."""
    sizes, operations, _ = runs_of(cigars)
    return np.repeat(operations, sizes)
