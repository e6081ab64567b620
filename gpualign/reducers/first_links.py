"""Keeps, for each query, the first target that it is linked to in either order."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpualign.reducers.protocol import LinkReducer
from gpualign.results.hits import Hits
from gpualign.sequences.work import Indices, PairList

NO_LINK = 2**61


class FirstLinks(LinkReducer):
    """The links of so many queries. `targets` has each one's first, and `identities` that link's.

    Links are ranked by their targets. Of a pair's two orders, the one given comes first.
    """

    def __init__(self, queries: int) -> None:
        self.ranks, self.identities = np.full(queries, 2 * NO_LINK), np.full(queries, -1.0)
        self.is_turned = False

    @property
    def targets(self) -> Indices:
        return np.asarray(self.ranks // 2)

    def orders(self) -> tuple[Self, Self]:
        (turned := copy(self)).is_turned = True  # It shares the arrays.
        return self, turned

    def owners(self, pairs: PairList) -> Indices:
        return pairs.targets if self.is_turned else pairs.queries

    def is_open(self, pairs: PairList) -> NDArray[np.bool_]:
        return np.asarray(self._ranks_of(pairs) < self.ranks[self.owners(pairs)])

    def add(self, hits: Hits) -> None:
        owners, ranks = self.owners(hits.pairs), self._ranks_of(hits.pairs)
        np.minimum.at(self.ranks, owners, ranks)
        is_first = ranks == self.ranks[owners]
        self.identities[owners[is_first]] = hits.identities[is_first]

    def merge(self, other: Self) -> None:
        wins = other.ranks < self.ranks
        self.ranks[wins], self.identities[wins] = other.ranks[wins], other.identities[wins]

    def _ranks_of(self, pairs: PairList) -> Indices:
        return 2 * pairs.queries + 1 if self.is_turned else 2 * pairs.targets
