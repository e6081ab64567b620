"""Single linkage: links stream into a union-find, and a pair that is joined is not aligned."""

from dataclasses import replace

import numpy as np

from gpualign.graphs import families
from gpualign.graphs.linked_set import LinkedSet
from gpualign.graphs.links import Links
from gpualign.graphs.union_find import unite
from gpualign.runs.first_links import rations, screens_both_orders
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.work import Indices, PairList


class Components:
    """Finds components. In a link the later in `order` is the query, unless `both_orders` count."""

    def __init__(self, members: LinkedSet, order: Indices, both_orders: bool) -> None:
        self._members, self._order, self._both_orders = members, order, both_orders
        self._rank, self._roots = np.argsort(order), np.arange(members.count)
        self._is_shared = screens_both_orders(members.run.context)

    def leaders(self, earlier: Indices | None = None) -> Indices:
        """Returns for each sequence the one of its component that comes first in order.

        `earlier` are the known leaders of the first sequences, which are not compared again.
        """
        members, roots, backwards = self._members, self._roots, self._order[::-1]
        if members.stored is not None:
            for links in members.stored:
                unite(roots, links.queries, links.targets)
        elif earlier is not None:
            roots[: len(earlier)] = earlier
            self._join(members.finder.side(backwards), backwards, members.count - len(earlier))
        else:
            self._join_by_families(backwards)
        members.on_done(members.count)
        _, firsts, which = np.unique(roots[self._order], return_index=True, return_inverse=True)
        roots[self._order] = self._order[firsts][which]
        return roots

    def _join_by_families(self, backwards: Indices) -> None:
        """Compares the sequences in no family with all, and families only where they may touch."""
        members, finder = self._members, self._members.finder
        centres = np.full(members.count, families.LOOSE)
        if members.count >= families.FEWEST_SEQUENCES and members.run.context.may_screen:
            centres = families.families_of(members, self._rank, self._roots)
        is_loose = centres[backwards] == families.LOOSE
        # Unless one screen serves both orders, a loose sequence is screened twice against a family.
        if is_loose.sum() >= (0.9 if self._is_shared else 0.25) * members.count:
            self._join(finder.side(backwards), backwards, members.count)
            return
        inside, loose = backwards[~is_loose], backwards[is_loose]
        everyone = np.append(loose, inside)
        self._join(finder.side(everyone), everyone, len(loose))
        if not self._is_shared and len(loose):
            for batch in finder.candidates(inside, finder.side(loose), loose):
                self._align(batch)

        numbers = families.neighbourhoods(members, inside, centres)
        # A neighbourhood that is one component already has nothing more to find.
        _, firsts, which = np.unique(numbers, return_index=True, return_inverse=True)
        is_open = np.isin(
            numbers, numbers[self._roots[inside] != self._roots[inside[firsts][which]]]
        )
        side = finder.side(inside := inside[is_open])
        keys = numbers[is_open] + (0 if side.groups is None else side.groups << 32)
        self._join(
            replace(side, groups=np.unique(keys, return_inverse=True)[1]), inside, len(inside)
        )

    def _join(self, side: Side, among: Indices, count: int) -> None:
        """Compares the first `count` sequences of `side` with all those that follow them there."""
        members = self._members
        # The screen passes over the pairs whose exclusions agree, and those follow the roots.
        side = replace(side, exclusions=(exclusions := self._roots[among]))
        offset = None if self._both_orders and not self._is_shared else 1
        for batch in members.finder.candidates(among, side, among, offset, members.on_share, count):
            self._align(batch)
            exclusions[:] = self._roots[among]

    def _align(self, batch: Batch) -> None:
        """One link joins two components, so each tries a few of its pairs first."""
        finder, roots = self._members.finder, self._roots
        ends = np.stack([(pairs := batch.work.pairs()).queries, pairs.targets])
        is_later = self._rank[ends[0]] > self._rank[ends[1]]
        if self._is_shared:
            ends = np.where(is_later, ends, ends[::-1])
        elif not self._both_orders:
            ends = ends[:, is_later]
        needs_turn = (
            self._is_shared
            and self._both_orders
            and self._members.run.context.request.filters_paths
        )
        rounds = rations()
        while (ends := ends[:, roots[ends[0]] != roots[ends[1]]]).size:
            is_due = next(rounds)(roots[ends[0]])
            for due in (ends[:, is_due], ends[::-1, is_due])[: 1 + needs_turn]:
                due = due[:, roots[due[0]] != roots[due[1]]]
                due = due[:, np.argsort(due[0], kind="stable")]
                links = Links.joined(finder.links([finder.batch(PairList(*due.copy()))]))
                unite(roots, links.queries, links.targets)
            ends = ends[:, ~is_due]
