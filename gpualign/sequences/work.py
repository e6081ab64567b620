"""Sets of pairs, as a list or as a block. Both number their pairs as rows, in input order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpualign.sequences.packed import Packed, offsets_of

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class PairList:
    """Any pairs, as the indices of their queries and their targets."""

    queries: Indices
    targets: Indices

    def __len__(self) -> int:
        return len(self.queries)

    def pairs(self, rows: Indices | slice | None = None) -> "PairList":
        return self if rows is None else PairList(self.queries[rows], self.targets[rows])

    @property
    def keys(self) -> Indices:
        """A number for each pair, by which they sort by query and then by target."""
        return self.queries << 32 | self.targets

    def turned(self) -> "PairList":
        return PairList(self.targets, self.queries)

    def cells(self, queries: Packed, targets: Packed) -> int:
        return _sum_of_products(queries.lengths[self.queries], targets.lengths[self.targets])

    def split_at(self, share: float) -> tuple["Work", "Work"]:
        """Returns about that share of the pairs, and the rest."""
        cut = round(share * len(self))
        first, rest = slice(cut), slice(cut, None)
        return self.pairs(first), self.pairs(rest)

    def compacted(self, queries: Packed, targets: Packed) -> tuple["Work", Packed, Packed]:
        """Returns the same pairs over just the range of sequences that they need."""
        spans = [range(side.min(), side.max() + 1) for side in (self.queries, self.targets)]
        work = PairList(self.queries - spans[0].start, self.targets - spans[1].start)
        return work, queries.slice(spans[0]), targets.slice(spans[1])


@dataclass(frozen=True, eq=False)
class Block:
    """Each query of a range against the targets of a range.

    With an `offset`, query i has only the targets from i + offset on: a triangle.
    """

    queries: range
    targets: range
    offset: int | None = None

    def __len__(self) -> int:
        return (
            len(self.queries) * len(self.targets) if self.offset is None else int(self.starts[-1])
        )

    @cached_property
    def first_targets(self) -> Indices:
        if self.offset is None:
            return np.full(len(self.queries), self.targets.start)
        firsts = np.arange(self.queries.start + self.offset, self.queries.stop + self.offset)
        return np.minimum(np.maximum(firsts, self.targets.start), self.targets.stop)

    @cached_property
    def widths(self) -> Indices:
        return self.targets.stop - self.first_targets

    @cached_property
    def starts(self) -> Indices:
        """The first row of each query, and the number of rows."""
        return offsets_of(self.widths)

    def pairs(self, rows: Indices | None = None) -> PairList:
        """Lists these rows, or all of them."""
        shifts = self.first_targets - self.starts[:-1]
        if rows is not None:
            k = np.searchsorted(self.starts, rows, "right") - 1
            return PairList(k + self.queries.start, rows + shifts[k])
        targets = np.repeat(shifts, self.widths)
        targets += np.arange(len(self))
        queries = np.arange(self.queries.start, self.queries.stop)
        return PairList(np.repeat(queries, self.widths), targets)

    def cells(self, queries: Packed, targets: Packed) -> int:
        letters = targets.offsets[self.targets.stop] - targets.offsets[self.first_targets]
        return _sum_of_products(queries.lengths[self.queries.start : self.queries.stop], letters)

    def split_at(self, share: float) -> tuple["Work", "Work"]:
        """Returns about that share of the pairs, and the rest."""
        if np.count_nonzero(self.widths) > 1:
            cut = int(np.abs(self.starts - share * len(self)).argmin())
            first, rest = self.queries[:cut], self.queries[cut:]
            return replace(self, queries=first), replace(self, queries=rest)
        query = self.queries[:1]
        targets = range(self.targets.stop - len(self), self.targets.stop)
        cut = round(share * len(targets))
        return Block(query, targets[:cut]), Block(query, targets[cut:])

    def compacted(self, queries: Packed, targets: Packed) -> tuple["Work", Packed, Packed]:
        """Returns the same pairs over just the range of sequences that they need."""
        shift = self.queries.start - self.targets.start
        offset = None if self.offset is None else self.offset + shift
        work = Block(range(len(self.queries)), range(len(self.targets)), offset)
        return work, queries.slice(self.queries), targets.slice(self.targets)


Work = PairList | Block


def _sum_of_products(a: Indices, b: Indices) -> int:
    """Sums in floats, which cannot overflow. `@` would leave BLAS's threads spinning."""
    return int(np.multiply(a, b, dtype=float).sum())


def runs_that_fit(loads: NDArray[np.float64]) -> Iterator[slice]:
    """Yields runs of consecutive items whose loads sum to 1 at most, or else single items."""
    totals = np.concatenate([[0], np.cumsum(loads)])
    start = 0
    while start < len(loads):
        stop = max(int(np.searchsorted(totals, totals[start] + 1, "right")) - 1, start + 1)
        stop = start + 1 if loads[start] > 1 else stop
        yield slice(start, stop)
        start = stop


def occurring(numbers: Indices) -> Indices:
    """Returns the distinct ones of some small numbers, in order, without sorting them all."""
    return np.flatnonzero(np.bincount(numbers))


def stable_order(keys: Indices) -> Indices:
    """Returns the indices that sort keys of 0 or more, in linear time if those fit 16 bits."""
    return np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")


def turns(keys: Indices) -> Indices:
    """Returns for each key how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
