"""Scores, and the choice among scored rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices, Work


@dataclass(frozen=True)
class Scored:
    scores: NDArray[np.int64]  # scaled; NO_SCORE where there is no path
    rows: Indices | None = None  # ascending; None for all


@dataclass(frozen=True)
class Keep:
    """The rows that score at least `cutoff`, and of those each query's `top`."""

    cutoff: int = NO_SCORE
    top: int | None = None

    @property
    def everything(self) -> bool:
        return self.cutoff == NO_SCORE and self.top is None

    def apply(self, work: Work, scored: Scored) -> Scored:
        if self.everything:
            return scored
        kept = np.flatnonzero(scored.scores >= self.cutoff)
        scores, rows = scored.scores[kept], kept if scored.rows is None else scored.rows[kept]
        if self.top is not None:
            best = np.sort(best_first(work.pairs(rows).queries, scores, self.top))
            scores, rows = scores[best], rows[best]
        return Scored(scores, rows)


def best_first(queries: Indices, scores: NDArray[Any], top: int, ties: bool = False) -> Indices:
    """The places of each query's `top` scores, best first and ties in order. `queries` ascend."""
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
        places = np.flatnonzero(scores >= np.repeat(np.where(sizes < top, NO_SCORE, floors), sizes))
    else:
        places = np.arange(len(queries))
    places = places[np.lexsort((-scores[places], queries[places]))]
    firsts = np.searchsorted(queries[places], queries[places])
    wanted = np.arange(len(places)) - firsts < top
    if ties:
        wanted |= scores[places] == scores[places].take(firsts + top - 1, mode="clip")
    return places[wanted]
