"""The interface of a reducer, and the rationing that those for links share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import count, pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpualign.results.hits import Hits
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices, PairList, turns

# So few pairs take less time to align than another round of choosing among them would.
FEW_PAIRS = 256
_FIRST_SHARES = 1024, 128, 16


class Reducer(ABC):
    """Keeps what matters of the hits that it is given, in whatever order they come.

    Each batch goes to a `branch` of its own on a worker, and the branches are merged in turn.
    """

    @abstractmethod
    def add(self, hits: Hits) -> None:
        """Takes rows that have passed the filters, in order of query and then of target."""

    @abstractmethod
    def branch(self) -> Self:
        """Returns a reducer for another thread, which knows what this one no longer wants."""

    @abstractmethod
    def merge(self, other: Self) -> None:
        """Takes over what another has kept, as if its hits had been added here."""

    @property
    def is_full(self) -> bool:
        """Whether it holds so much that it should be merged before it gets more."""
        return False

    def wanted(self, pairs: Batch) -> Batch:
        """Returns the pairs that could still change what is kept."""
        return pairs

    def lowest_scores(self, queries: Indices) -> Indices:
        """Returns for each query a score below which no row would be kept, or else NO_SCORE."""
        return np.full(len(queries), NO_SCORE)

    def promising(self, scored: Hits) -> Iterator[Hits]:
        """Yields the scored rows that are worth the filters. Each part is added before the next."""
        yield scored

    def rounds(self, pairs: Batch) -> Iterator[Batch]:
        """Yields the pairs to align next. Each round's hits are added before the next is chosen."""
        yield pairs

    def orders(self) -> tuple["Reducer", "Reducer"]:
        """Returns the reducers for pairs as they are given, and for pairs that are turned round."""
        return self, self


class LinkReducer(Reducer):
    """The base of the reducers for which one link settles many pairs."""

    @abstractmethod
    def is_open(self, pairs: PairList) -> NDArray[np.bool_]:
        """Says for each pair whether a link would change anything."""

    @abstractmethod
    def owners(self, pairs: PairList) -> Indices:
        """Returns numbers that are the same for the pairs which one link may settle together."""

    def branch(self) -> Self:
        return deepcopy(self)

    def wanted(self, pairs: Batch) -> Batch:
        return pairs.where(self.is_open(pairs.work.pairs()))

    def promising(self, scored: Hits) -> Iterator[Hits]:
        yield scored.where(self.is_open(scored.pairs))

    def rounds(self, pairs: Batch) -> Iterator[Batch]:
        """Gives each owner one pair at first, and then four times as many in each round."""
        if isinstance(pairs.work, Block):  # No screen has chosen these, so few may be links.
            for block in _widening(pairs.work):
                yield self.wanted(replace(pairs, work=block))
            return
        for ration in (4**k for k in count()):
            if not len(listed := (pairs := self.wanted(pairs)).work.pairs()):
                return
            is_due = (turns(self.owners(listed)) < ration) | (len(listed) < FEW_PAIRS)
            yield pairs.where(is_due)
            pairs = pairs.where(~is_due)


def _widening(block: Block) -> Iterator[Block]:
    """Cuts off a few first targets, and then some more, in case those settle most of the pairs.

    They are so small a share that it hardly matters how well they fill a vector's lanes.
    """
    size = len(block.targets) * (len(block) > _FIRST_SHARES[-1] * FEW_PAIRS)
    cuts = sorted({0, len(block.targets), *(-(-size // share) for share in _FIRST_SHARES)})
    return (replace(block, targets=block.targets[a:b]) for a, b in pairwise(cuts))
