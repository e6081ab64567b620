"""Scores, and the choice among scored rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.packed import run_starts
from gpualign.sequences.work import Indices, PairList, Work

ALL_TIES = 2**40
_SMALL_TABLE = 2**16


@dataclass(frozen=True)
class Scored:
    """The scores of some of a task's rows."""

    scores: NDArray[np.int64]  # scaled; NO_SCORE where there is no path
    rows: Indices | None = None  # ascending; None for all


@dataclass(frozen=True, eq=False)
class Floors:
    """The lowest score that can be of use to each pair, by the classes of its two sequences."""

    table: NDArray[np.int64]  # It has a row for each class of query.
    query_classes: Indices
    target_classes: Indices

    @staticmethod
    def none(queries: int, targets: int) -> "Floors":
        """Returns floors that every pair reaches, for sets of these sizes."""
        classes = np.zeros(queries, np.int64), np.zeros(targets, np.int64)
        return Floors(np.full((1, 1), NO_SCORE), *classes)

    @staticmethod
    def of_side(side: int, lowest: Indices, others: int) -> "Floors":
        """Returns floors that go by the query (side 0) or the target (1), whatever the other is."""
        own, other = np.arange(len(lowest)), np.zeros(others, np.int64)
        return Floors(lowest[None], other, own) if side else Floors(lowest[:, None], own, other)

    @staticmethod
    def of_pairs(
        pairs: PairList, lowest: Indices, query_kinds: Indices, target_kinds: Indices
    ) -> "Floors":
        """Returns floors that hold for just these pairs, and are no higher than their `lowest`.

        The kinds are the first copies of each set, since copies must share a floor. If a table of
        all the pairs' sequences would be mostly empty, each query has one floor.
        """

        def classes(kinds: Indices, used: Indices) -> Indices:
            distinct = np.unique(kinds[used])
            return np.searchsorted(distinct, kinds).clip(max=len(distinct) - 1)

        rows, columns = classes(query_kinds, pairs.queries), classes(target_kinds, pairs.targets)
        columns *= (rows.max() + 1) * (columns.max() + 1) <= max(4 * len(pairs), _SMALL_TABLE)
        table = np.full((rows.max() + 1, columns.max() + 1), lowest.max())
        np.minimum.at(table, (rows[pairs.queries], columns[pairs.targets]), lowest)
        return Floors(table, rows, columns)

    def take(self, queries: Indices, targets: Indices) -> "Floors":
        """Returns the floors between two sets that are made of these sequences."""
        return Floors(self.table, self.query_classes[queries], self.target_classes[targets])

    def turned(self) -> "Floors":
        return Floors(np.ascontiguousarray(self.table.T), self.target_classes, self.query_classes)

    def raised(self, kinds: Indices, queries: Indices, lowest: Indices) -> "Floors":
        """Raises the floors of some queries, and of their copies, to their `lowest` scores.

        `kinds` are the first copies of the set. Copies must share a floor, so they get the least.
        """
        distinct, which = np.unique(kinds[queries], return_inverse=True)
        np.minimum.at(least := np.full(len(distinct), -NO_SCORE), which, lowest)
        rows = np.maximum(self.table[self.query_classes[distinct]], least[:, None])
        classes = np.full(len(kinds), -1)
        classes[distinct] = len(self.table) + np.arange(len(distinct))
        classes = np.where(classes[kinds] < 0, self.query_classes, classes[kinds])
        return Floors(np.concatenate([self.table, rows]), classes, self.target_classes)

    def of(self, pairs: PairList) -> NDArray[np.int64]:
        """Returns the floor of each of these pairs."""
        return self.table[self.query_classes[pairs.queries], self.target_classes[pairs.targets]]

    def lowest(self, queries: Indices) -> NDArray[np.int64]:
        """Returns the lowest floor of each of these queries against any target."""
        return np.asarray(self.table.min(axis=1)[self.query_classes[queries]])


@dataclass(frozen=True)
class Keep:
    """A choice of rows: those that score at least `cutoff`, and among them each query's `top`.

    A later step drops the rows below their `floors`, so a back end may leave those out too.
    """

    cutoff: int = NO_SCORE
    top: int | None = None
    floors: Floors | None = None

    def with_floors(self, floors: Floors) -> "Keep":
        lowest = int(floors.table.min())
        return Keep(max(self.cutoff, lowest, NO_SCORE + 1), self.top, floors)

    def either_way(self, turned: "Keep") -> "Keep":
        """Returns a choice of scores that also serves the one for query and target swapped."""
        floors = None
        if self.floors and turned.floors:
            table = np.minimum(self.floors.table, turned.floors.table.T)
            floors = replace(self.floors, table=table)
        return Keep(min(self.cutoff, turned.cutoff), None, floors)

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


def best_first(queries: Indices, scores: NDArray[Any], top: int, ties: int = 0) -> Indices:
    """Returns the indices of each query's `top` scores, best first.

    Up to `ties` more follow, if they tie with the last. `queries` must ascend.
    """
    if not len(queries):
        return np.empty(0, np.int64)
    top = min(top, len(queries))
    starts = run_starts(queries)
    sizes = np.diff(starts, append=len(queries))
    # Sorting is slow, so first drop what is surely out. Cut each query's rows into `top` runs:
    # the least of the runs' maxima is reached by at least `top` rows.
    if len(starts) * top * 4 < len(queries):
        cuts = starts[:, None] + sizes[:, None] * np.arange(top) // top
        floors = np.maximum.reduceat(scores, cuts.ravel()).reshape(-1, top).min(axis=1)
        floors = np.where(sizes < top, NO_SCORE, floors)
        indices = np.flatnonzero(scores >= np.repeat(floors, sizes))
    else:
        indices = np.arange(len(queries))
    indices = indices[np.lexsort((-scores[indices], queries[indices]))]
    firsts = np.searchsorted(queries[indices], queries[indices])
    ranks = np.arange(len(indices)) - firsts
    wanted = ranks < top
    if ties:
        last = scores[indices].take(firsts + top - 1, mode="clip")
        wanted |= (scores[indices] == last) & (ranks < top + ties)
    return indices[wanted]


def last_values(queries: Indices, values: NDArray[Any], top: int, wanted: Indices) -> Any:
    """Returns the value at rank `top` of each `wanted` query, or NO_SCORE if it has fewer rows.

    The rows are in the order that `best_first` gives.
    """
    rows = np.searchsorted(queries, wanted) + min(top, ALL_TIES) - 1
    has_enough = rows < np.searchsorted(queries, wanted, "right")
    found = np.full(len(wanted), NO_SCORE, values.dtype)
    found[has_enough] = values[rows[has_enough]]
    return found
