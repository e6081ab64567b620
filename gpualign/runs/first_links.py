"""Finds, for each of many sequences, the first of a fixed set that it is linked to."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from gpualign.context import Context
from gpualign.plans.candidates.screened import Screened
from gpualign.plans.planner import Planner
from gpualign.plans.steps import Candidates, Tally
from gpualign.runs.pipeline import Planned, run_plans
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices, PairList

NO_LINK = 2**62
# So few pairs take less time to align than another round of choosing among them would.
_FEW_PAIRS = 256


def screens_both_orders(context: Context) -> bool:
    """Says whether the pairs that a screen leaves in one order hold the links of the other too.

    A path with its two sequences swapped then has the same score and identity. The other order may
    still break a tie otherwise, so it has to be aligned.
    """
    scheme, request = context.scheme, context.request
    is_even = request.min_coverage is None or request.coverage_of in ("both", "shorter")
    is_mutual = np.array_equal(scheme.matching, scheme.matching.T)
    return scheme.is_symmetric and is_mutual and is_even and request.max_evalue is None


def turns(keys: Indices) -> Indices:
    """Returns for each key how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty_like(keys)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def rations() -> Iterator[Callable[[Indices], NDArray[np.bool_]]]:
    """Yields for each round a function that marks the pairs that are due, given their keys.

    One link settles a key, so each key gets one pair at first, and then four times as many a round.
    """
    for ration in (4**k for k in count()):
        yield partial(_is_due, ration)


def _is_due(ration: int, keys: Indices) -> NDArray[np.bool_]:
    return (turns(keys) < ration) | (len(keys) < _FEW_PAIRS)


class FirstLinks:
    """The links of one chunk. `targets` has each sequence's first, and `identities` that link's."""

    def __init__(self, planner: Planner, pairs: Batch) -> None:
        self._planner, self._sides = planner, (pairs.queries, pairs.targets)
        self.targets = np.full(len(pairs.queries.packed), NO_LINK)
        self.identities = np.full(len(self.targets), -1.0)
        self.tally = Tally()
        context = planner.context
        is_shared = screens_both_orders(context)
        # A score alone is then the same in both orders.
        needs_turn = is_shared and context.request.filters_paths
        orders = (False, True)[: 1 + needs_turn]
        candidates = planner.plan(pairs).candidates
        if is_shared and _scans_few_targets(candidates, pairs):
            self._try_turned(orders, is_counted=True)
            return
        for batch, tally in candidates.batches(pairs):
            self.tally.add(tally)
            self._try(batch.work, orders)
        if not is_shared:
            self._try_turned((True,), is_counted=False)

    def _try_turned(self, orders: tuple[bool, ...], is_counted: bool) -> None:
        """Screens with the fixed set as the queries."""
        turned = Batch.whole(*self._sides[::-1])
        for batch, tally in Planner(self._planner.context).plan(turned).candidates.batches(turned):
            self.tally.ruled_out += tally.ruled_out * is_counted
            found = batch.work.pairs()
            self._try(PairList(found.targets, found.queries), orders)

    def _try(self, work: Block | PairList, orders: tuple[bool, ...]) -> None:
        """Aligns a few of each sequence's pairs at a time, since its first link ends its search."""
        if isinstance(work, Block):  # No screen has chosen these, so few of them are links.
            self._align(work, is_turned=False)
            work, orders = work.pairs(), orders[1:]
        rounds = rations()
        while orders and len(work := self._open(work)):
            is_due = next(rounds)(work.queries)
            for is_turned in orders:
                self._align(self._open(work.pairs(np.flatnonzero(is_due))), is_turned)
            work = work.pairs(np.flatnonzero(~is_due))

    def _open(self, pairs: PairList) -> PairList:
        return pairs.pairs(np.flatnonzero(pairs.targets < self.targets[pairs.queries]))

    def _align(self, work: Block | PairList, is_turned: bool) -> None:
        batch, context = Batch(*self._sides, work), self._planner.context
        if is_turned:
            order = np.argsort((pairs := work.pairs()).targets, kind="stable")
            batch = Batch(*self._sides[::-1], PairList(pairs.targets[order], pairs.queries[order]))
        planned = [Planned(self._planner.plan_unscreened(batch), batch)] * bool(len(work))
        for some, hits, tally, *_ in run_plans(context, planned):
            assert hits is not None
            self.tally.add(replace(tally, done=0, rows=0))
            ours, theirs = (hits.pairs.queries, hits.pairs.targets)[:: -1 if is_turned else 1]
            np.minimum.at(self.targets, ours, theirs)
            is_first = theirs == self.targets[ours]
            identities = hits.measures(some, context.scheme)["identity"].values()
            self.identities[ours[is_first]] = identities[is_first]


def _scans_few_targets(candidates: Candidates, pairs: Batch) -> bool:
    """A scan has its targets in the lanes of a vector, so the larger set is better put there."""
    if not isinstance(candidates, Screened) or len(pairs.queries.packed) <= len(
        pairs.targets.packed
    ):
        return False
    return candidates.screen.keys_for(candidates.screen.sample_thresholds(pairs.queries)) is None
