"""Scores, and the choice among scored rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices, Work


@dataclass(frozen=True)
class Scored:
    """The scores of some of a task's rows."""

    scores: NDArray[np.int64]  # scaled; NO_SCORE where there is no path
    rows: Indices | None = None  # ascending; None for all


@dataclass(frozen=True)
class Keep:
    """A choice of rows: those that score at least `cutoff`, and among them each query's `top`."""

    cutoff: int = NO_SCORE
    top: int | None = None

    @property
    def everything(self) -> bool:
        return self.cutoff == NO_SCORE and self.top is None

    def apply(self, work: Work, scored: Scored) -> Scored:
        if self.everything:
            return scored
        kept = np.flatnonzero(scored.scores >= self.cutoff)
        scores = scored.scores[kept]
        rows = kept if scored.rows is None else scored.rows[kept]
        if self.top is not None:
            best = np.sort(best_first(work.pairs(rows).queries, scores, self.top))
            scores, rows = scores[best], rows[best]
        return Scored(scores, rows)


def best_first(queries: Indices, scores: NDArray[Any], top: int, ties: bool = False) -> Indices:
    """Returns the indices of each query's `top` scores, best first. `queries` must ascend."""
    if not len(queries):
        return np.empty(0, np.int64)
    top = min(top, len(queries))
    starts = np.flatnonzero(np.diff(queries, prepend=-1))
    sizes = np.diff(starts, append=len(queries))
    # Sorting is slow, so first drop what is surely out. Cut each query's rows into `top` runs:
    # the least of the runs' maxima is reached by at least `top` rows.
    if len(starts) * top * 4 < len(queries):
        cuts = starts[:, None] + sizes[:, None] * np.arange(top) // top
        floors = np.maximum.reduceat(scores, cuts.ravel()).reshape(-1, top).min(axis=1)
        indices = np.flatnonzero(
            scores >= np.repeat(np.where(sizes < top, NO_SCORE, floors), sizes)
        )
    else:
        indices = np.arange(len(queries))
    indices = indices[np.lexsort((-scores[indices], queries[indices]))]
    firsts = np.searchsorted(queries[indices], queries[indices])
    wanted = np.arange(len(indices)) - firsts < top
    if ties:
        wanted |= scores[indices] == scores[indices].take(firsts + top - 1, mode="clip")
    return indices[wanted]
