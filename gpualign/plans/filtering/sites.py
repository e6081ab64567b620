"""Applies `find --sites`: keeps one occurrence of each group that overlaps."""

import numpy as np

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.sequences.work import Indices


class Sites:
    def __str__(self) -> str:
        return "keep the best at each site"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        return [hits.take(_sites(hits))]


def _sites(hits: Hits) -> Indices:
    """Takes the best occurrence, the first on a tie; drops those that overlap it; and repeats."""
    assert hits.traces is not None
    pairs = hits.pairs
    starts, ends = hits.traces.paths[:, 2:4].T.astype(np.int64)
    # Each pair gets a stretch of one line, and an empty occurrence a letter's width.
    changes = np.diff(pairs.queries, prepend=-1) | np.diff(pairs.targets, prepend=-1)
    shifts = np.cumsum(changes != 0) * (LONGEST_SEQUENCE + 1)
    starts, ends = starts + shifts, np.maximum(ends, starts + 1) + shifts
    taken = np.empty(0, np.int64)
    for score in np.unique(hits.scores)[::-1]:
        rows = np.flatnonzero(hits.scores == score)
        places = np.searchsorted(ends[taken], starts[rows], "right")
        following = np.append(starts[taken], 2**62)[places]
        rows = rows[following >= ends[rows]]
        rows = rows[np.argsort(ends[rows], kind="stable")]
        clear = np.searchsorted(np.maximum.accumulate(starts[rows]), ends[rows]).tolist()
        chosen = [0]
        while chosen[-1] < len(rows):
            chosen.append(clear[chosen[-1]])
        taken = np.append(taken, rows[chosen[:-1]])
        taken = taken[np.argsort(ends[taken])]
    return np.sort(taken)
