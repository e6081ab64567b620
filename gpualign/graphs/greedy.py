"""Greedy clusters: a sequence is a representative unless it is linked to an earlier one.

The order is halved. The first half's representatives take their members from the second, and
what is left of that is a smaller problem of the same kind. So a sequence meets each earlier
representative once, in batches that grow with the set.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from gpualign.graphs.links import Linker, Links
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Indices, PairList

_MOST_AT_ONCE = 2**15  # sequences that are screened against each other, or as queries
_PAIRS_EACH, _FEW_PAIRS = 16, 4096  # with more surviving pairs than this, halving is the cheaper
_MOST_ROUNDS, _FEWEST_IN_A_ROUND = 12, 256
_MOST_HELD = 2**24  # stored links in memory
_NO_LINK = -2


class Greedy:
    def __init__(self, order: Indices, on_done: Callable[[float], None]) -> None:
        self._order, self._rank, self._on_done = order, np.argsort(order), on_done
        self.representatives = np.arange(len(order))
        self.identities = np.full(len(order), float(_NO_LINK))
        self._at_once, self._done = _MOST_AT_ONCE, 0

    def align(self, linker: Linker, members: Indices | None = None) -> None:
        """`members` are in order, and linked to no representative before the first of them."""
        members = self._order if members is None else members
        if len(members) <= self._at_once and self._among_themselves(linker, members):
            return
        first, second = np.array_split(members, 2)
        self.align(linker, first)
        self._offer_to(linker, second, first)
        left = self._is_free(second)
        self.align(linker, second[left])
        self._offer_to(linker, second[~left], second[left])

    def read(self, stored: Iterable[Links]) -> None:
        """In as many passes as it takes to hold a bounded number of links."""

        def forwards() -> Iterator[Links]:
            for queries, targets, identities in stored:
                is_turned = self._rank[queries] < self._rank[targets]
                yield Links(
                    np.where(is_turned, targets, queries),
                    np.where(is_turned, queries, targets),
                    identities,
                )

        counts = np.zeros(len(self._order), np.int64)
        for links in forwards():
            np.add.at(counts, links.queries, 1)
        windows = (np.cumsum(counts[self._order]) // _MOST_HELD)[self._rank]
        for window in np.unique(windows):
            self._settle(
                Links.joined(
                    each.take((windows[each.queries] == window) & self._is_free(each.targets))
                    for each in forwards()
                )
            )
            self._on_done((windows <= window).sum())

    def _is_free(self, members: Indices) -> NDArray[np.bool_]:
        """Whether each has joined nobody so far."""
        return np.asarray(self.identities[members] == _NO_LINK)

    def _offer_to(self, linker: Linker, members: Indices, earlier: Indices) -> None:
        """Each member meets those representatives among `earlier` that do come before it."""

        def forwards(batch: Batch) -> Batch:
            pairs = batch.work.pairs()
            return batch.take(np.flatnonzero(self._rank[pairs.queries] > self._rank[pairs.targets]))

        if not len(among := earlier[self._is_free(earlier)]):
            return
        targets, members = linker.side(among), members[self._rank[members] > self._rank[among[0]]]
        for start in range(0, len(members), _MOST_AT_ONCE):
            for links in linker.links(
                map(
                    forwards,
                    linker.candidates(members[start : start + _MOST_AT_ONCE], targets, among),
                )
            ):
                self._done += len(np.unique(links.queries[self._is_free(links.queries)]))
                self._join(links)
                self._on_done(self._done)

    def _among_themselves(self, linker: Linker, members: Indices) -> bool:
        """False, with nothing done, if too many of their pairs may be links."""
        backwards, found, count = members[::-1], [np.empty((2, 0), np.int64)], 0
        on_share = lambda share: self._on_done(self._done + share * len(members))  # noqa: E731
        for batch in linker.candidates(backwards, linker.side(backwards), backwards, 1, on_share):
            pairs = batch.work.pairs()
            found.append(np.stack([pairs.queries, pairs.targets]))
            count += len(pairs)
            behind = (
                (self._rank[members] >= self._rank[pairs.queries[-1]]).sum()
                if len(pairs)
                else len(members)
            )
            if count > _PAIRS_EACH * behind + _FEW_PAIRS:
                self._at_once = len(members) // 4
                return False
        if 4 * count < _PAIRS_EACH * len(members) + _FEW_PAIRS:
            self._at_once = min(max(self._at_once, 2 * len(members)), _MOST_AT_ONCE)
        self._in_rounds(linker, PairList(*np.concatenate(found, axis=1)))
        self._done += len(members)
        self._on_done(self._done)
        return True

    def _in_rounds(self, linker: Linker, pairs: PairList) -> None:
        """A free sequence with no open pair of its own is a representative, so its pairs go next.

        The last few go together, since a chain of sequences would take a round for each.
        """
        for _ in range(_MOST_ROUNDS):
            if len(pairs) < _FEWEST_IN_A_ROUND:
                break
            is_due = ~np.isin(pairs.targets, pairs.queries)
            self._join(
                Links.joined(linker.links([linker.batch(pairs.pairs(np.flatnonzero(is_due)))]))
            )
            pairs = pairs.pairs(np.flatnonzero(~is_due & self._is_free(pairs.targets)))
        self._settle(Links.joined(linker.links([linker.batch(pairs)])))

    def _settle(self, links: Links) -> None:
        """They are all that their queries still have, and lead to free sequences."""
        links = links.take(np.argsort(self._rank[links.queries], kind="stable"))
        taken: set[int] = set()
        for query, target in zip(links.queries.data, links.targets.data, strict=True):
            if target not in taken:
                taken.add(query)
        self._join(links.take(~np.isin(links.targets, list(taken))))

    def _join(self, links: Links) -> None:
        """Links to representatives: the highest identity wins, and then the first."""
        ranked = np.lexsort((self._rank[links.targets], -links.identities, links.queries))
        queries, targets, identities = links.take(
            ranked[np.diff(links.queries[ranked], prepend=-1) > 0]
        )
        known, is_earlier = (
            self.identities[queries],
            self._rank[targets] < self._rank[self.representatives[queries]],
        )
        wins = (identities > known) | ((identities == known) & is_earlier)
        self.representatives[queries[wins]], self.identities[queries[wins]] = (
            targets[wins],
            identities[wins],
        )
