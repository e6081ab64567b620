"""Lowers the scores that repeats and biased composition explain, before they become E-values.

A pair is scored again with every column that has a marked letter capped at 0, which Frith (2011)
calls gentle masking. That score is then scaled for the pair's composition. Neither step can raise
a score, so an adjusted E-value is never below the plain one.
"""

import threading
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Backend, Task
from gpualign.evalues.composition import Composition
from gpualign.evalues.repeats import Marker, Marks, mark_in_numpy, mark_natively
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Indices, PairList


class Adjustment:
    """Adjusts the scores of one job. A sequence is marked once, when a pair first needs it."""

    def __init__(
        self, scheme: Scheme, gapped_lambda: float, backend: Backend, threads: int
    ) -> None:
        """With 0 `threads`, repeats are marked in NumPy."""
        self._backend, self._composition = backend, Composition(scheme, gapped_lambda)
        self._mark: Marker = partial(mark_natively, threads=threads) if threads else mark_in_numpy
        # A marked letter has a code of its own, after those of the alphabet.
        capped = np.minimum(scheme.matrix, 0)
        matrix = np.block([[scheme.matrix, capped], [capped, capped]])
        self._masking = replace(scheme, matrix=matrix, matching=np.tile(scheme.matching, (2, 2)))
        # For each set and way of reading it: the marks of all letters, and which sequences have
        # theirs.
        self._known: WeakKeyDictionary[Packed, dict[object, tuple[Marks, Marks]]] = (
            WeakKeyDictionary()
        )
        self._lock = threading.Lock()

    def scores(self, task: Task, hits: Hits, of_stretches: bool = False) -> NDArray[np.float64]:
        """Returns the adjusted scores of some rows of the task, each on its own strand.

        A row is judged by its whole pair, or else by just the two stretches that it aligns.
        """
        adjusted = np.zeros(len(hits.scores))
        for minus in (False, True):
            if len(rows := np.flatnonzero((hits.is_minus == minus) & (hits.scores > 0))):
                some = hits if of_stretches else replace(hits, traces=None)
                adjusted[rows] = self._on_strand(task, some.take(rows), minus)
        return adjusted

    def _on_strand(self, task: Task, hits: Hits, minus: bool) -> NDArray[np.float64]:
        """Rows that have their paths are cut down to the stretches that those align."""
        query_indices, i = np.unique(hits.pairs.queries, return_inverse=True)
        target_indices, j = np.unique(hits.pairs.targets, return_inverse=True)
        plain = replace(task, queries=task.queries.take(query_indices)).on_strand(minus).queries
        queries = self._marked(task, task.queries, query_indices, plain, (minus, task.scheme.step))
        plain = task.targets.take(target_indices)
        targets = self._marked(task, task.targets, target_indices, plain, (False, 1))
        if hits.traces is not None:
            ends = hits.traces.paths.T.astype(np.int64)
            queries, targets = queries.stretches(i, *ends[:2]), targets.stretches(j, *ends[2:4])
            i = j = np.arange(len(i))

        letters, pairs, scores = len(task.scheme.matrix), PairList(i, j), hits.scores.copy()
        is_marked = np.arange(2 * letters) // letters
        again = (queries.sums(is_marked)[i] > 0) | (targets.sums(is_marked)[j] > 0)
        if again.any():
            masked = Task(
                self._masking, queries, targets, pairs.pairs(np.flatnonzero(again)), task.poll
            )
            scores[again] = np.minimum(self._backend.score(masked, Keep()).scores, scores[again])
        queries, targets = (
            replace(e, codes=e.codes % np.uint8(letters)) for e in (queries, targets)
        )
        return scores * self._composition.factors(queries, targets, pairs)

    def _marked(
        self, task: Task, whole: Packed, indices: Indices, some: Packed, reading: tuple[bool, int]
    ) -> Packed:
        """Gives marked codes to `some`: these sequences of `whole`, on a strand and in a step."""
        with self._lock:
            readings = self._known.setdefault(whole, {})
            if reading not in readings:
                readings[reading] = np.zeros(len(whole.codes), bool), np.zeros(len(whole), bool)
            marks, is_done = readings[reading]
            if len(new := np.flatnonzero(~is_done[indices])):
                fresh, step = some.take(new), reading[1]
                positions = whole.positions(indices[new])
                for k, frame in enumerate(fresh.frames(step)):
                    found = self._mark(frame, task.scheme.alphabet, task.poll)
                    marks[positions[fresh.frame_positions(k, step)]] = found
                is_done[indices] = True
        shifts = marks[whole.positions(indices)] * np.uint8(len(task.scheme.matrix))
        return Packed(some.codes + shifts, some.offsets)
