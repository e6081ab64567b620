"""Profiles as the back ends take them: sequences with a row of scores for each position."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.scheme import ProfileScores, Scheme
from gpualign.sequences.packed import Packed, ranges
from gpualign.sequences.work import Indices


@dataclass(frozen=True, eq=False)
class Profiles(Packed):
    """Their codes are their own letters, to which identity and the CIGAR refer."""

    scores: NDArray[np.int32]  # Each code has a row of scaled scores, by the target's code.
    is_plain: NDArray[np.bool_]  # These have just the matrix's rows for their letters.
    worth: NDArray[np.float64]  # A point of each one's score is as rare as so many of the matrix's.

    @staticmethod
    def of(packed: Packed, scores: Any, scheme: Scheme) -> "Profiles":
        differs = (scores != scheme.matrix[packed.codes]).any(axis=1)
        is_plain = np.diff(np.append(0, np.cumsum(differs))[packed.offsets]) == 0
        rows = np.ascontiguousarray(scores, np.int32)
        return Profiles(packed.codes, packed.offsets, rows, is_plain, np.ones(len(packed)))

    def slice(self, indices: range) -> "Profiles":
        return self.take(np.array(indices, np.int64))

    def take(self, rows: Indices) -> "Profiles":
        return self.stretches(rows, 0, self.lengths[rows])

    def stretches(self, rows: Indices, starts: Any, ends: Any) -> "Profiles":
        letters = super().stretches(rows, starts, ends)
        scores = self.scores[ranges(self.offsets[rows] + starts, letters.lengths)]
        own = scores, self.is_plain[rows], self.worth[rows]
        return Profiles(letters.codes, letters.offsets, *own)

    def scored_by(self, scheme: Scheme) -> Scheme:
        """Returns the scheme under which these are the queries."""
        extremes = int(self.scores.min(initial=0)), int(self.scores.max(initial=0))
        return replace(scheme, profiles=ProfileScores(0, *extremes))

    @cached_property
    def first_copies(self) -> Indices:
        """Equal letters may have other scores, so each profile stands for itself."""
        return np.arange(len(self))


def rows_of(queries: Packed, scheme: Scheme) -> NDArray[Any]:
    """Returns the row of scores of each code, whether or not the queries are profiles."""
    return queries.scores if isinstance(queries, Profiles) else scheme.matrix[queries.codes]


def worth_of(queries: Packed, indices: Indices) -> Any:
    return queries.worth[indices] if isinstance(queries, Profiles) else 1
