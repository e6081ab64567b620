"""Single linkage: links stream into a union-find, and a pair that is joined is not aligned."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gpualign.errors import counted
from gpualign.graphs import families
from gpualign.graphs.linked_set import LinkedSet
from gpualign.plans.both_orders import share_candidates, share_links
from gpualign.reducers.components import Components, unite
from gpualign.runs.job_warnings import longest_stub, warn_of_stubs
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import NO_GROUP, EncodedSet
from gpualign.sequences.work import Block, Indices, PairList


class SingleLinkage:
    """Finds components. In a link the later in `order` is the query, unless `both_orders` count."""

    def __init__(self, run: LinkedSet, order: Indices, both_orders: bool) -> None:
        self._run, self._order, self._both_orders = run, order, both_orders
        self._rank, self._components = np.argsort(order), Components(len(order))
        self._roots, self._is_shared = self._components.roots, share_candidates(run.context)

    def leaders(self, earlier: Indices | None = None) -> Indices:
        """Returns for each sequence the one of its component that comes first in order.

        `earlier` are the known leaders of the first sequences, which are not compared again.
        """
        run, roots, backwards = self._run, self._roots, self._order[::-1]
        if run.stored is not None:
            for links in run.stored:
                unite(roots, links.queries, links.targets)
        elif earlier is not None:
            roots[: len(earlier)] = earlier
            self._join(backwards, len(roots) - len(earlier))
        else:
            self._join_by_families(backwards)
        run.on_done(len(roots))
        _, firsts, which = np.unique(roots[self._order], return_index=True, return_inverse=True)
        roots[self._order] = self._order[firsts][which]
        self._warn_of_stubs()
        return roots

    def _warn_of_stubs(self) -> None:
        packed, roots = self._run.set.packed, self._roots
        is_stub = packed.lengths <= longest_stub(self._run.context, len(packed.codes))
        others = np.bincount(roots[~is_stub], minlength=len(roots))[roots] * is_stub
        if others.max(initial=0) > 1:
            k = np.lexsort((packed.lengths, -others))[0]
            name, length = self._run.set.names[k].as_py()[:60], int(packed.lengths[k])
            warn_of_stubs(
                f"A component of {(roots == roots[k]).sum():,} sequences holds {name!r}, which has "
                f"{counted(length, 'letter')} and is"
            )

    def _join_by_families(self, backwards: Indices) -> None:
        """Compares the sequences in no family with all, and families only where they may touch."""
        run, finder, roots = self._run, self._run.finder, self._roots
        centres = np.full(len(roots), families.LOOSE)
        if len(roots) >= families.FEWEST_SEQUENCES and run.context.may_screen:
            centres = families.families_of(run, self._rank, roots)
        is_loose = centres[backwards] == families.LOOSE
        # Unless one screen serves both orders, a loose sequence is screened twice against a family.
        if is_loose.sum() >= (0.9 if self._is_shared else 0.25) * len(roots):
            self._join(backwards, len(roots))
            return
        inside, loose = backwards[~is_loose], backwards[is_loose]
        everyone = np.append(loose, inside)
        self._join(everyone, len(loose))
        if not self._is_shared:
            self._align(finder.between(inside, loose))

        numbers = families.neighbourhoods(run, inside, centres)
        # A neighbourhood that is one component already has nothing more to find.
        _, firsts, which = np.unique(numbers, return_index=True, return_inverse=True)
        is_open = np.isin(numbers, numbers[roots[inside] != roots[inside[firsts][which]]])
        if (groups := run.set.groups) is not None:
            is_open &= groups[inside] != NO_GROUP
            numbers = numbers + (groups[inside] << 32)
        inside, groups = inside[is_open], np.unique(numbers[is_open], return_inverse=True)[1]
        self._join(inside, len(inside), groups)

    def _join(self, members: Indices, count: int, groups: Indices | None = None) -> None:
        """Compares the first `count` members with all those that follow them.

        Any `groups` replace their own.
        """
        finder, runs = self._run.finder, self._run.finder.runs(members)
        offset = None if self._both_orders and not self._is_shared else 1

        def subset(run: slice) -> EncodedSet:
            some = finder.subset(members[run])
            return some if groups is None else replace(some, groups=groups[run])

        for k, run in enumerate(runs):
            targets = subset(run)
            others = [e for j, e in enumerate(runs) if j < k or (j > k and offset is None)]
            for own in (each for each in (*others, run) if each.start < count):
                queries = targets if own is run else subset(own)
                block = Block(
                    range(min(count - own.start, len(queries))),
                    range(len(targets)),
                    offset if own is run else None,
                )
                share = k / len(runs), (own is run) / len(runs)
                self._join_block(Batch(queries, targets, block), members[own], members[run], share)

    def _join_block(
        self, pairs: Batch, queries: Indices, targets: Indices, shares: tuple[float, float]
    ) -> None:
        """`shares` are that of the work which is done, and that which this block stands for."""
        # The screen passes over the pairs whose labels agree, and those follow the roots.
        labels = self._roots[queries], self._roots[targets]

        def on_share(share: float) -> None:
            labels[0][:], labels[1][:] = self._roots[queries], self._roots[targets]
            self._run.on_done((shares[0] + share * shares[1]) * len(self._roots))

        pairs = replace(pairs, exclusions=labels)
        self._align(self._run.finder.candidates(pairs, queries, targets, on_share))

    def _align(self, candidates: Iterable[Batch]) -> None:
        needs_turn = self._is_shared and self._both_orders and not share_links(self._run.context)
        self._run.finder.offer(self._oriented(candidates), self._components, needs_turn)

    def _oriented(self, candidates: Iterable[Batch]) -> Iterator[Batch]:
        """Makes the later sequence the query where either may be, and drops pairs of no use."""
        for batch in map(self._components.wanted, candidates):
            ends = np.stack([(pairs := batch.work.pairs()).queries, pairs.targets])
            is_later = self._rank[pairs.queries] > self._rank[pairs.targets]
            if self._is_shared:
                batch = replace(batch, work=PairList(*np.where(is_later, ends, ends[::-1])))
            elif not self._both_orders:
                batch = batch.where(is_later)
            yield batch.take(np.argsort(batch.work.pairs().queries, kind="stable"))
