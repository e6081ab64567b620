"""Aligns each pair of sequences once in a job, however many copies of it there are.

A sequence goes by the index of its first copy. The results of a query that has copies are kept for
the later batches of the same two sets.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.backends.protocol import Backend, Task
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.packed import Packed, ranges
from gpualign.sequences.work import Block, Indices, PairList

FEWEST_CELLS = 4000  # A pair with fewer cells is aligned in less time than it takes to sort it.
# Sets with fewer cells are aligned in the time that a look for copies takes.
_FEWEST_IN_ALL = 10**6
# Finding the copies must leave no more than this share of the work. A list of pairs runs at about
# 0.7 of a block's speed, so a block that becomes a list must save that too.
_MOST_LEFT, _LIST_SPEED = 0.9, 0.7
_MOST_REMEMBERED = 2**20  # With their paths, so many rows take about 100 MB.
_MOST_KINDS = 8  # This allows for scores and paths, of blocks and of lists, on two strands.


class WithoutCopies:
    """Wraps a back end, which then gets only the distinct pairs that it has not had before.

    Unless it `takes_lists`, a list of pairs goes through as it is.
    """

    def __init__(self, backend: Backend, takes_lists: bool) -> None:
        self._backend, self._takes_lists = backend, takes_lists
        self._memories: dict[object, _Memory] = {}
        self._distinct = WeakKeyDictionary[Packed, _Distinct]()
        self._lock = threading.Lock()

    def score(self, task: Task, keep: Keep) -> Scored:
        def scored(some: Task) -> Hits:
            found = self._backend.score(some, replace(keep, top=None))
            scores = np.full(len(some.work), NO_SCORE)
            scores[slice(None) if found.rows is None else found.rows] = found.scores
            return Hits(some.work.pairs(), scores)

        found = None
        if self._may_have_copies(task) and isinstance(task.work, Block):
            found = self._block_scores(task, task.work, keep)
        if found is None and (hits := self._each_once(task, keep, scored)):
            found = Scored(hits.scores)
        return self._backend.score(task, keep) if found is None else keep.apply(task.work, found)

    def trace(self, task: Task) -> Traces:
        def traced(some: Task) -> Hits:
            traces = self._backend.trace(self._in_distinct_sets(some))
            return Hits(some.work.pairs(), traces.scores, None, traces)

        hits = self._each_once(task, None, traced)
        return hits.traces if hits and hits.traces else self._backend.trace(task)

    def _may_have_copies(self, task: Task) -> bool:
        queries, targets = task.queries, task.targets
        is_allowed = self._takes_lists or isinstance(task.work, Block)
        is_large = len(task.work) > 1 and queries.mean_length * targets.mean_length >= FEWEST_CELLS
        is_large &= len(queries.codes) * len(targets.codes) >= _FEWEST_IN_ALL
        if not (is_allowed and is_large):
            return False
        return queries.distinct_share * targets.distinct_share <= _MOST_LEFT

    def _memory(self, task: Task, keep: Keep | None, kind: type) -> "_Memory":
        """Returns what is known of the task's two sets. Scores depend on what `keep` lets go."""
        key = task.queries, task.targets, keep and (keep.cutoff, keep.floors), kind
        with self._lock:
            memory = self._memories.pop(key, None)
            if memory is None or len(memory.known[0]) > _MOST_REMEMBERED:
                memory = _Memory(task)
            self._memories = dict([*self._memories.items(), (key, memory)][-_MOST_KINDS:])
            return memory

    def _each_once(
        self, task: Task, keep: Keep | None, align: Callable[[Task], Hits]
    ) -> Hits | None:
        """Aligns the new pairs as a list. Returns every row, or None if that would save little."""
        if not self._may_have_copies(task):
            return None
        pairs, memory = task.work.pairs(), self._memory(task, keep, PairList)
        firsts = task.queries.first_copies[pairs.queries], task.targets.first_copies[pairs.targets]
        keys, which = np.unique(PairList(*firsts).keys, return_inverse=True)
        known_keys, known = memory.known
        places = np.searchsorted(known_keys, keys)
        is_new = np.append(known_keys, -1)[places] != keys
        if isinstance(task.work, Block):
            later = memory.copies[task.queries.first_copies[pairs.queries]].mean()
            if is_new.sum() / later > _LIST_SPEED * _MOST_LEFT * len(pairs):
                return None
        new = align(replace(task, work=PairList(keys[is_new] >> 32, keys[is_new] & 2**32 - 1)))
        memory.add(new)
        whole = Hits.concatenated([new, known.take(places[~is_new])]) if known else new
        return whole.take(np.argsort(np.argsort(~is_new, kind="stable"))[which])

    def _block_scores(self, task: Task, block: Block, keep: Keep) -> Scored | None:
        """Scores the new queries against the distinct targets, as a smaller block."""
        first, stop = int(block.first_targets[0]), block.targets.stop
        queries, rows = np.unique(
            task.queries.first_copies[block.queries.start : block.queries.stop], return_inverse=True
        )
        distinct = self._distinct_among(task.targets, range(first, stop))
        targets = range(np.searchsorted(distinct.lasts, first), len(distinct.lasts))
        memory = self._memory(task, keep, Block)
        is_new = (memory.spans[queries, 0] > first) | (memory.spans[queries, 1] < stop)
        if is_new.sum() * len(targets) > len(block) / _MOST_LEFT:  # as in a small triangle
            return None

        parts = list(filter(None, [memory.rows_of(queries[~is_new])]))
        if len(new := queries[is_new]):
            work, sides = Block(range(len(new)), targets), (task.queries.take(new), distinct.packed)
            kept = Keep(keep.cutoff, None, keep.floors and keep.floors.take(new, distinct.firsts))
            found = self._backend.score(Task(task.scheme, *sides, work), kept)
            pairs = work.pairs(found.rows)
            pairs = PairList(new[pairs.queries], distinct.firsts[pairs.targets])
            parts.append(Hits(pairs, found.scores))
            memory.add(parts[-1])
            memory.spans[new[memory.copies[new] > 1]] = first, stop
        return _for_every_copy(task, block, parts, queries, rows)

    def _distinct_among(self, packed: Packed, span: range) -> "_Distinct":
        """A span that reaches the end of its set shares one result, which a GPU can then keep."""
        if span.stop < len(packed):
            return _Distinct.of(packed, span)
        with self._lock:
            if packed not in self._distinct:
                self._distinct[packed] = _Distinct.of(packed, range(len(packed)))
            return self._distinct[packed]

    def _in_distinct_sets(self, task: Task) -> Task:
        """Moves a list of first copies to any such sets, so that a GPU need not hold both."""

        def moved(packed: Packed, firsts: Indices) -> tuple[Packed, Indices]:
            known = self._distinct.get(packed)
            return (known.packed, known.places[firsts]) if known else (packed, firsts)

        pairs = task.work.pairs()
        (queries, i), (targets, j) = (
            moved(task.queries, pairs.queries),
            moved(task.targets, pairs.targets),
        )
        return replace(task, queries=queries, targets=targets, work=PairList(i, j))


class _Distinct(NamedTuple):
    """The distinct sequences of a span of a set, in the order of their last copies.

    Those that have a copy from any place on are then the last ones here.
    """

    packed: Packed
    firsts: Indices  # These are the indices of each one's first and last copy.
    lasts: Indices
    places: Indices  # By the index of its first copy, each is at this place here.

    @staticmethod
    def of(packed: Packed, span: range) -> "_Distinct":
        indices, kinds = (
            np.arange(span.start, span.stop),
            packed.first_copies[span.start : span.stop],
        )
        np.maximum.at(places := np.zeros(len(packed), np.int64), kinds, indices)
        lasts = indices[places[kinds] == indices]
        places[firsts := packed.first_copies[lasts]] = np.arange(len(lasts))
        return _Distinct(packed.take(lasts), firsts, lasts, places)


def _for_every_copy(
    task: Task, block: Block, parts: list[Hits], queries: Indices, rows: Indices
) -> Scored:
    """Gives the block the scores of its first copies. Its k-th query is `queries[rows[k]]`.

    Only a target that has a hit gets a column, so few hits take little time.
    """
    first, stop = int(block.first_targets[0]), block.targets.stop
    has_hit = np.zeros(len(task.targets), bool)
    for hits in parts:
        has_hit[hits.pairs.targets] = True
    targets = first + np.flatnonzero(has_hit[task.targets.first_copies[first:stop]])
    columns = np.cumsum(has_hit) - 1
    table = np.full((len(queries), columns[-1] + 1), NO_SCORE)
    for hits in parts:
        table[np.searchsorted(queries, hits.pairs.queries), columns[hits.pairs.targets]] = (
            hits.scores
        )
    is_inside = targets >= block.first_targets[:, None]
    scores = table[rows][:, columns[task.targets.first_copies[targets]]][is_inside]
    if len(targets) == stop - first:
        return Scored(scores)
    return Scored(scores, ((block.starts[:-1] - block.first_targets)[:, None] + targets)[is_inside])


class _Memory:
    """The rows of the queries that have copies. `known` has their keys in order, and the rows."""

    def __init__(self, task: Task) -> None:
        self.copies = np.bincount(task.queries.first_copies, minlength=len(task.queries))
        # Where a query has been scored as a block, this is the range of the targets that it had.
        self.spans = np.zeros((len(task.queries), 2), np.int64)
        self.known: tuple[Indices, Hits | None] = np.empty(0, np.int64), None
        self._lock = threading.Lock()

    def add(self, hits: Hits) -> None:
        if not len((hits := hits.where(self.copies[hits.pairs.queries] > 1)).scores):
            return
        with self._lock:
            whole = Hits.concatenated([*filter(None, self.known[1:]), hits]).in_order()
            self.known = whole.pairs.keys, whole

    def rows_of(self, queries: Indices) -> Hits | None:
        keys, hits = self.known
        first, stop = (np.searchsorted(keys, queries + k << 32) for k in (0, 1))
        return hits and hits.take(ranges(first, stop - first))
