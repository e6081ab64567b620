"""Aligns pairs in both orders, and does only once what the two orders provably share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from gpualign.context import Context
from gpualign.plans.candidates.screened import Screened
from gpualign.plans.driver import Alignments
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.plans.scoring.scores import Scores
from gpualign.plans.steps import BatchRun
from gpualign.reducers.protocol import Reducer
from gpualign.results.hits import Hits
from gpualign.sequences.batch import Batch


def share_candidates(context: Context) -> bool:
    """Says whether the pairs that a screen leaves in one order hold the links of the other too.

    A path with its two sequences swapped then has the same score and identity.
    """
    scheme, request = context.scheme, context.request
    is_even = request.min_coverage is None or request.coverage_of in ("both", "shorter")
    is_mutual = np.array_equal(scheme.matching, scheme.matching.T)
    return scheme.is_symmetric and is_mutual and is_even and request.max_evalue is None


def share_links(context: Context) -> bool:
    """Says whether a pair passes in both orders or in neither.

    With a filter on paths it may not, since the other order may break a tie otherwise.
    """
    return share_candidates(context) and not context.request.filters_paths


@dataclass(frozen=True)
class BothOrders(Alignments):
    """After each round, the pairs that are still wanted go turned round through another plan."""

    turned: Plan

    def hits(self, run: BatchRun, reducer: Reducer) -> Iterator[tuple[Reducer, Hits]]:
        given, other = reducer.orders()
        shared = self._with_shared_scores()
        scored = (shared or self.plan).scored(run)
        yield from zip(repeat(given), self.plan.passing(given.promising(scored), run))
        run = BatchRun(self.turned.context, run.batch.turned(), run.tally)
        if not shared and not len((run := replace(run, batch=other.wanted(run.batch))).batch.work):
            return
        scored = scored.turned() if shared else self.turned.scored(run)
        yield from zip(repeat(other), self.turned.passing(other.promising(scored), run))

    def _with_shared_scores(self) -> Plan | None:
        """Returns a plan whose scores serve both orders, if a pair has the same score in each."""
        ours, theirs, scheme = self.plan.scoring, self.turned.scoring, self.plan.context.scheme
        if not (isinstance(ours, Scores) and isinstance(theirs, Scores) and scheme.is_symmetric):
            return None
        return replace(self.plan, scoring=Scores(ours.keep.either_way(theirs.keep)))


def in_both_orders(given: Plan, turned: Plan, reducer: Reducer) -> list[Alignments]:
    """Offers the reducer the pairs of two plans, of which one has the other's sets swapped."""
    plans = given, turned
    batches = given.candidates.batches(given.pairs)
    # Where a screen skips most pairs, two searches take less time than scoring every pair once.
    if given.context.scheme.is_symmetric and all(e.candidates.takes_every_pair for e in plans):
        return [BothOrders(given, batches, reducer, turned)]
    again = ((batch, replace(e, done=0)) for batch, e in turned.candidates.batches(turned.pairs))
    return list(map(Alignments, plans, (batches, again), reducer.orders()))


def in_either_order(context: Context, pairs: Batch, reducer: Reducer) -> list[Alignments]:
    """Offers the reducer the links between two sets, which may hold in one order alone."""
    given, is_shared = plan_for(context, pairs).for_links(), share_candidates(context)
    is_better_turned = is_shared and _scans_few_targets(given)
    turned = plan_for(context, pairs.turned(), is_better_turned or not is_shared).for_links()
    if not is_shared:
        return in_both_orders(given, turned, reducer)
    batches = given.candidates.batches(pairs)
    if is_better_turned:
        batches = ((batch.turned(), e) for batch, e in turned.candidates.batches(turned.pairs))
    if share_links(context):
        return [Alignments(given, batches, reducer)]
    return [BothOrders(given, batches, reducer, turned)]


def _scans_few_targets(plan: Plan) -> bool:
    """A scan has its targets in the lanes of a vector, so the larger set is better put there."""
    candidates, is_few = plan.candidates, len(plan.pairs.targets) < len(plan.pairs.queries)
    return is_few and isinstance(candidates, Screened) and candidates.screen.usual_keys is None
