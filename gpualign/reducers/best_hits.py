"""Keeps each sequence's best hit in another genome, in both directions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpualign.reducers.protocol import Reducer
from gpualign.reducers.top_rows import TopRows
from gpualign.results.hits import Hits
from gpualign.results.selection import ALL_TIES
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices, PairList
from gpualign.vocabulary import RankBy


class BestHit(TopRows):
    """The best row of each query, with all its ties or with just one.

    One is enough to know of a tie, however many copies a gene has.
    """

    def __init__(self, rank_by: RankBy, keeps_ties: bool) -> None:
        super().__init__(1, rank_by, ALL_TIES if keeps_ties else 1)

    def lowest_scores(self, queries: Indices) -> Indices:
        return np.maximum(super().lowest_scores(queries), NO_SCORE + 1)  # No path makes no hit.


class BestHitInEach(BestHit):
    """The same for each of several genomes. `genomes` ascend, and have a number for each target."""

    def __init__(self, rank_by: RankBy, keeps_ties: bool, genomes: Indices) -> None:
        super().__init__(rank_by, keeps_ties)
        self._genomes = genomes

    def owners(self, pairs: PairList) -> Indices:
        return np.asarray(pairs.queries << 32 | self._genomes[pairs.targets])

    def promising(self, scored: Hits) -> Iterator[Hits]:
        yield scored.where(scored.scores > NO_SCORE)

    def _last_of(self, best: Hits, queries: Indices) -> Indices:
        return np.full(len(queries), NO_SCORE)  # A hit in one genome says nothing of another.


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
