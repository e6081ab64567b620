"""Aligns each pair of sequences once, however many copies of it a batch has."""

from dataclasses import replace

import numpy as np

from gpualign.backends.protocol import Backend, Task
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Block, Indices, PairList

_FEWEST_CELLS = 4000  # A pair with fewer cells is aligned in less time than it takes to sort it.
# A list of pairs runs at about this share of a block's speed, so more would not pay.
_MOST_DISTINCT = 0.7


class WithoutCopies:
    """Wraps a back end. A task with many equal pairs goes to it as a list of the distinct ones."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def score(self, task: Task, keep: Keep) -> Scored:
        if (found := _distinct(task)) is None:
            return self._backend.score(task, keep)
        scored = self._backend.score(found[0], Keep(keep.cutoff))
        scores = np.full(len(found[0].work), NO_SCORE)
        scores[slice(None) if scored.rows is None else scored.rows] = scored.scores
        return keep.apply(task.work, Scored(scores[found[1]]))

    def trace(self, task: Task) -> Traces:
        if (found := _distinct(task)) is None:
            return self._backend.trace(task)
        return self._backend.trace(found[0]).take(found[1])


def _distinct(task: Task) -> tuple[Task, Indices] | None:
    """Returns the distinct pairs and each row's index among them, or None if they save little."""
    work = task.work
    sides = (task.queries, task.targets)
    if (
        len(work) < 2
        or task.queries.mean_length * task.targets.mean_length < _FEWEST_CELLS
        or task.scheme.translation
    ):
        return None
    queries, targets = (side.first_copies for side in sides)
    if isinstance(work, Block):
        spans = (
            queries[work.queries.start : work.queries.stop],
            targets[work.targets.start : work.targets.stop],
        )
        # A target counts as a copy by its first, which is cheap and errs only towards sorting.
        shares = (
            len(np.unique(spans[0])) / len(spans[0]),
            np.mean(spans[1] == np.arange(work.targets.start, work.targets.stop)),
        )
        if shares[0] * shares[1] > _MOST_DISTINCT:
            return None
    pairs = work.pairs()
    keys, indices = np.unique(
        queries[pairs.queries] << 32 | targets[pairs.targets], return_inverse=True
    )
    if len(keys) > len(work) * (_MOST_DISTINCT if isinstance(work, Block) else 0.95):
        return None
    return replace(task, work=PairList(keys >> 32, keys & 2**32 - 1)), indices
