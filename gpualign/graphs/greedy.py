"""Greedy clusters: a sequence is a representative unless it is linked to an earlier one.

The order is halved. The first half's representatives take their members from the second, and
what is left of that is a smaller problem of the same kind. So a sequence is compared with each
earlier representative once, in batches that grow with the set.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.graphs.links import MOST_AT_ONCE, LinkFinder, Links
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Indices, PairList

# With more candidates than so many for each sequence, and a few thousand to spare, most are pairs
# between members, and halving the set is the cheaper.
_PAIRS_EACH, _FEW_PAIRS = 16, 4096
# A round costs a call of the back end, which fewer pairs than these do not repay.
_MOST_ROUNDS, _FEWEST_IN_A_ROUND = 12, 256
_MOST_HELD = 2**24  # This many stored links take 400 MB.
_NO_LINK = -2


class Greedy:
    """Finds each sequence's representative, by aligning or from stored links."""

    def __init__(self, order: Indices, on_done: Callable[[float], None]) -> None:
        self._order = order
        self._rank = np.argsort(order)
        self._on_done = on_done
        self.representatives = np.arange(len(order))
        self.identities = np.full(len(order), float(_NO_LINK))
        self._at_once = MOST_AT_ONCE
        self._done = 0
        self._fixed = 0  # So many of the first sequences keep the clusters that they came with.

    def align(self, finder: LinkFinder, members: Indices | None = None) -> None:
        """Clusters `members`, which are in order, and linked to no earlier representative."""
        members = self._order if members is None else members
        is_few = len(members) <= self._at_once and len(finder.runs(members)) <= 1
        if is_few and self._among_themselves(finder, members):
            return
        first, second = np.array_split(members, 2)
        self.align(finder, first)
        self._extend(finder, first, second)

    def grow(self, finder: LinkFinder, representatives: Indices, identities: Any) -> None:
        """Clusters the sequences that follow some first ones, whose clusters are known."""
        self._done = self._fixed = count = len(representatives)
        self.representatives[:count] = representatives
        is_own = representatives == np.arange(count)
        self.identities[:count] = np.where(is_own, _NO_LINK, identities)
        self._extend(finder, self._order[:count], self._order[count:])

    def _extend(self, finder: LinkFinder, first: Indices, second: Indices) -> None:
        self._offer_to(finder, second, first)
        left = self._is_free(second)
        self.align(finder, second[left])
        self._offer_to(finder, second[~left], second[left])

    def read(self, stored: Iterable[Links]) -> None:
        """Clusters from stored links, in enough passes to hold a bounded number of them."""

        def forwards() -> Iterator[Links]:
            for queries, targets, identities in stored:
                is_turned = self._rank[queries] < self._rank[targets]
                later, earlier = np.where(is_turned, [targets, queries], [queries, targets])
                yield Links(later, earlier, identities)

        counts = np.zeros(len(self._order), np.int64)
        for links in forwards():
            np.add.at(counts, links.queries, 1)
        windows = (np.cumsum(counts[self._order]) // _MOST_HELD)[self._rank]
        for window in np.unique(windows):
            is_due = windows == window
            due = (e.take(is_due[e.queries] & self._is_free(e.targets)) for e in forwards())
            self._settle(Links.joined(due))
            self._on_done((windows <= window).sum())

    def keep_together(self, kinds: Indices) -> None:
        """Moves each member to the cluster of the first member that is of its kind.

        A later copy may have chosen a closer representative that stands between the two.
        """
        members = self._order[~self._is_free(self._order)]
        _, firsts, which = np.unique(kinds[members], return_index=True, return_inverse=True)
        is_new = members >= self._fixed
        for column in (self.representatives, self.identities):
            column[members[is_new]] = column[members[firsts][which][is_new]]

    def _is_free(self, members: Indices) -> NDArray[np.bool_]:
        """Says for each whether it has joined no cluster so far."""
        return np.asarray(self.identities[members] == _NO_LINK)

    def _offer_to(self, finder: LinkFinder, members: Indices, earlier: Indices) -> None:
        """Compares each member with those representatives among `earlier` that come before it."""

        def forwards(batch: Batch) -> Batch:
            pairs = batch.work.pairs()
            return batch.where(self._rank[pairs.queries] > self._rank[pairs.targets])

        among = earlier[self._is_free(earlier)]
        for run in (among[each] for each in finder.runs(among)):
            later = members[self._rank[members] > self._rank[run[0]]]
            for links in finder.links(map(forwards, finder.between(later, run))):
                self._done += len(np.unique(links.queries[self._is_free(links.queries)]))
                self._join(links)
                self._on_done(self._done)

    def _among_themselves(self, finder: LinkFinder, members: Indices) -> bool:
        """Clusters these directly. Returns False, with nothing done, if too many may be links."""
        backwards = members[::-1]
        found = [np.empty((2, 0), np.int64)]
        count = 0
        on_share = lambda share: self._on_done(self._done + share * len(members))  # noqa: E731
        triangle = Batch.whole(subset := finder.subset(backwards), subset, offset=1)
        for batch in finder.candidates(triangle, backwards, backwards, on_share):
            pairs = batch.work.pairs()
            found.append(np.stack([pairs.queries, pairs.targets]))
            count += len(pairs)
            reached = self._rank[pairs.queries[-1]] if len(pairs) else 0
            behind = (self._rank[members] >= reached).sum()
            if count > _PAIRS_EACH * behind + _FEW_PAIRS:
                self._at_once = len(members) // 4
                return False
        if 4 * count < _PAIRS_EACH * len(members) + _FEW_PAIRS:
            self._at_once = min(max(self._at_once, 2 * len(members)), MOST_AT_ONCE)
        self._in_rounds(finder, PairList(*np.concatenate(found, axis=1)))
        self._done += len(members)
        self._on_done(self._done)
        return True

    def _in_rounds(self, finder: LinkFinder, pairs: PairList) -> None:
        """Aligns candidates in an order that leaves out most pairs between two members.

        A free sequence with no open pair of its own is a representative, so its pairs go next.

        The last few go together, since a chain of sequences would take a round for each.
        """
        for _ in range(_MOST_ROUNDS):
            if len(pairs) < _FEWEST_IN_A_ROUND:
                break
            is_due = ~np.isin(pairs.targets, pairs.queries)
            self._join(finder.links_of(pairs.pairs(np.flatnonzero(is_due))))
            pairs = pairs.pairs(np.flatnonzero(~is_due & self._is_free(pairs.targets)))
        self._settle(finder.links_of(pairs))

    def _settle(self, links: Links) -> None:
        """Resolves the last links of their queries, which all lead to free sequences."""
        links = links.take(np.argsort(self._rank[links.queries], kind="stable"))
        taken: set[int] = set()
        for query, target in zip(links.queries.data, links.targets.data, strict=True):
            if target not in taken:
                taken.add(query)
        self._join(links.take(~np.isin(links.targets, list(taken))))

    def _join(self, links: Links) -> None:
        """Assigns queries to representatives.

        The highest identity wins, and then the first in order.
        """
        ranked = np.lexsort((self._rank[links.targets], -links.identities, links.queries))
        is_first = np.diff(links.queries[ranked], prepend=-1) > 0
        queries, targets, identities = links.take(ranked[is_first])
        known = self.identities[queries]
        is_earlier = self._rank[targets] < self._rank[self.representatives[queries]]
        wins = (identities > known) | ((identities == known) & is_earlier)
        self.representatives[queries[wins]] = targets[wins]
        self.identities[queries[wins]] = identities[wins]
