"""Scores pairs with their repeats masked: a column with a marked letter may cost, but not gain."""

import threading
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Backend, Task
from gpualign.evalues.repeats import Marks, RepeatModel, marks_of
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import Profiles
from gpualign.sequences.work import Indices, PairList


class _KnownMarks:
    """The marks of those sequences of a set that have needed theirs, which are often very few."""

    def __init__(self, count: int) -> None:
        self.places = np.zeros(count, np.int64)  # They count from 1, and 0 is for the unmarked.
        self._marks, self._offsets = np.empty(0, np.uint8), np.zeros(2, np.int64)

    def add(self, indices: Indices, marks: Marks, offsets: Indices) -> None:
        used = self._offsets[-1]
        if used + len(marks) > len(self._marks):
            self._marks = np.resize(self._marks, 2 * used + len(marks))
        self._marks[used : used + len(marks)] = marks
        self.places[indices] = len(self._offsets) - 1 + np.arange(len(indices))
        self._offsets = np.append(self._offsets, used + offsets[1:])

    def of(self, indices: Indices) -> NDArray[np.uint8]:
        return Packed(self._marks, self._offsets).take(self.places[indices]).codes


class Masking:
    """Masks one kind of repeats for one job. A sequence is marked when a pair first needs it.

    A marked letter has a code of its own, after those of the alphabet.
    """

    def __init__(self, scheme: Scheme, model: RepeatModel, backend: Backend, threads: int) -> None:
        """With 0 `threads`, repeats are marked in NumPy."""
        self._model, self._backend, self._threads = model, backend, threads
        capped = np.minimum(scheme.matrix, 0)
        matrix = np.block([[scheme.matrix, capped], [capped, capped]])
        self._scheme = replace(scheme, matrix=matrix, matching=np.tile(scheme.matching, (2, 2)))
        # These are by set, and then by the way of reading it.
        self._known = WeakKeyDictionary[Packed, dict[object, _KnownMarks]]()
        self._lock = threading.Lock()

    def marked(self, task: Task, hits: Hits, minus: bool) -> Task:
        """Returns the pairs of these rows on one strand, with marked codes for their repeats.

        Rows that have their paths are cut down to the stretches that those align.
        """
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
        return Task(task.scheme, queries, targets, PairList(i, j))

    def scores(self, marked: Task, unmasked: Indices | None = None) -> NDArray[np.int64]:
        """Returns the masked scores of a marked task. None is above its `unmasked` score."""
        pairs, letters = marked.work.pairs(), len(marked.scheme.matrix)
        queries, targets = (e.highest_codes() >= letters for e in (marked.queries, marked.targets))
        has_marks = queries[pairs.queries] | targets[pairs.targets]
        scores = np.zeros(len(pairs), np.int64) if unmasked is None else unmasked.copy()
        if len(rows := np.flatnonzero(has_marks)):
            some = replace(self._masked(marked), work=pairs.pairs(rows))
            scores[rows] = self._backend.score(some, Keep()).scores
        if unmasked is not None:
            return np.minimum(scores, unmasked)
        if len(rows := np.flatnonzero(~has_marks)):  # The kernels are faster with fewer codes.
            some = replace(without_marks(marked), work=pairs.pairs(rows))
            scores[rows] = self._backend.score(some, Keep()).scores
        return scores

    def _marked(
        self, task: Task, whole: Packed, indices: Indices, some: Packed, reading: tuple[bool, int]
    ) -> Packed:
        """Gives marked codes to `some`: these sequences of `whole`, on a strand and in a step."""
        with self._lock:
            readings = self._known.setdefault(whole, {})
            if reading not in readings:
                readings[reading] = _KnownMarks(len(whole))
            known = readings[reading]
            if len(new := np.flatnonzero(known.places[indices] == 0)):
                fresh, step = some.take(new), reading[1]
                marks = np.zeros(len(fresh.codes), bool)
                for k, frame in enumerate(fresh.frames(step)):
                    marks[fresh.frame_positions(k, step)] = marks_of(
                        frame, self._model, self._threads
                    )
                known.add(indices[new], marks, fresh.offsets)
            own = known.of(indices)
        return replace(some, codes=some.codes + own * np.uint8(len(task.scheme.matrix)))

    def _masked(self, marked: Task) -> Task:
        """Returns a marked task with the scores for its marked codes."""
        if not isinstance(queries := marked.queries, Profiles):
            return replace(marked, scheme=self._scheme)
        capped = np.minimum(queries.scores, 0)
        is_marked = queries.codes[:, None] >= len(marked.scheme.matrix)
        rows = np.hstack([np.where(is_marked, capped, queries.scores), capped])
        scheme = replace(self._scheme, profiles=marked.scheme.profiles)
        return replace(marked, scheme=scheme, queries=replace(queries, scores=rows))


def without_marks(marked: Task) -> Task:
    """Returns a marked task with the codes that its letters had before."""
    letters = np.uint8(len(marked.scheme.matrix))
    queries, targets = (
        replace(each, codes=each.codes - letters * (each.codes >= letters))
        for each in (marked.queries, marked.targets)
    )
    return replace(marked, queries=queries, targets=targets)
