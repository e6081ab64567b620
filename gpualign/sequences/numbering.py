"""Pairs numbered in the order of their rows, and the work that comes before each number."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.sequences.work import Block


class Numbering(NamedTuple):
    """Numbers a job's pairs in the order of their rows."""

    targets: int  # A query has this many targets, which in `pairs` is 1.
    offset: int | None = None  # of the triangle, as in Block
    old: int = 0  # Under --add, so many of the first are not compared with each other.

    def first_pair(self, query: Any) -> Any:
        # The first queries have just the new targets.
        few = np.minimum(query, max(self.old - (self.offset or 0), 0)) if self.old else 0 * query
        return few * (self.targets - self.old) + self._before(query) - self._before(few)

    def query_of(self, pair: int) -> int:
        if self.offset is None and not self.old:
            return pair // max(self.targets, 1)
        return bisect_right(range(self.targets), pair, key=self.first_pair) - 1

    def _before(self, query: Any) -> Any:
        if self.offset is None:
            return query * self.targets
        return query * (self.targets - self.offset) - query * (query - 1) // 2

    def queries(self, pairs: range) -> range:
        return range(self.query_of(pairs[0]), self.query_of(pairs[-1]) + 1) if pairs else range(0)

    def blocks(self, pairs: range) -> list[Block]:
        """Returns these pairs as blocks of whole queries, with part of one at either end."""

        def piece(query: int) -> Block:
            shift = self.targets - self.first_pair(query + 1)
            start = max(pairs.start, self.first_pair(query))
            stop = self.first_pair(query + 1)
            targets = range(start + shift, min(pairs.stop, stop) + shift)
            return Block(range(query, query + 1), targets)

        queries = self.queries(pairs)
        if not queries:
            return []
        head = bool(self.first_pair(queries.start) < pairs.start)
        tail = bool(self.first_pair(queries.stop) > pairs.stop and len(queries) > head)
        whole = queries[head : len(queries) - tail]
        cut = max(self.old - whole.start, 0)
        parts = ((whole[:cut], self.old), (whole[cut:], 0))
        blocks = [Block(some, range(k, self.targets), self.offset) for some, k in parts if some]
        return [piece(queries[0])] * head + blocks + [piece(queries[-1])] * tail


@dataclass(frozen=True, eq=False)
class GenomeNumbering:
    """Numbers the pairs of `best-hits`, in which two whole genomes take the place of a query."""

    starts: NDArray[np.int64]  # These are the first pair of each two genomes, and then the total.

    def first_pair(self, query: Any) -> Any:
        return self.starts[query]

    def query_of(self, pair: int) -> int:
        return int(np.searchsorted(self.starts, pair, "right")) - 1


AnyNumbering = Numbering | GenomeNumbering


class Workload(NamedTuple):
    """The cells that come before some of the pair numbers. In between it is interpolated."""

    pairs: NDArray[np.float64]
    cells: NDArray[np.float64]

    def cells_before(self, pair: Any) -> Any:
        return np.interp(pair, self.pairs, self.cells)
