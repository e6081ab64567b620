"""Keeps each sequence's best hit in another genome, in both directions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpualign.reducers.protocol import Reducer
from gpualign.reducers.top_rows import TopRows
from gpualign.results.hits import Hits
from gpualign.results.selection import ALL_TIES
from gpualign.scoring.scheme import NO_SCORE
from gpualign.vocabulary import RankBy


class BestHit(TopRows):
    """The best row of each of so many queries, with all its ties or with just one.

    One is enough to know of a tie, however many copies a gene has.
    """

    def __init__(self, queries: int, rank_by: RankBy, keeps_ties: bool) -> None:
        super().__init__(1, rank_by, ALL_TIES if keeps_ties else 1)
        self._floors = np.full(queries, NO_SCORE + 1)  # A pair with no path is no hit.

    def promising(self, scored: Hits) -> Hits:
        return scored.where(scored.scores >= self._floors[scored.pairs.queries])

    def merge(self, other: Self) -> None:
        super().merge(other)
        best = self.best()
        if self.rank_by == "score":
            self._floors = self._floors.copy()  # The branches under way still read the old ones.
            self._floors[best.pairs.queries] = best.scores


@dataclass(frozen=True)
class EachWay(Reducer):
    """Has one reducer for the pairs as they are given, and another for them turned round."""

    given: BestHit
    turned: BestHit

    def add(self, hits: Hits) -> None:
        self.given.add(hits)

    def branch(self) -> Self:
        return type(self)(self.given.branch(), self.turned.branch())

    def merge(self, other: Self) -> None:
        self.given.merge(other.given)
        self.turned.merge(other.turned)

    def orders(self) -> tuple[BestHit, BestHit]:
        return self.given, self.turned
