"""Chooses a job's plan from its options and a sample of its pairs, without aligning any.

The larger steps are imported when they are chosen, so that a small job starts quickly.
"""

import threading
from itertools import chain
from typing import TYPE_CHECKING

from gpualign.backends.copies import FEWEST_CELLS
from gpualign.context import Context
from gpualign.plans.batching import Batching
from gpualign.plans.candidates.every_pair import EveryPair
from gpualign.plans.candidates.similar_lengths import SimilarLengths
from gpualign.plans.candidates.within_groups import WithinGroups
from gpualign.plans.filtering.adjusted_evalues import AdjustedEvalueFilter
from gpualign.plans.filtering.evalues import EvalueFilter
from gpualign.plans.filtering.excluded import ExcludedPairs
from gpualign.plans.filtering.paths import PathFilters
from gpualign.plans.plan import Plan
from gpualign.plans.refining.evalues import Evalues
from gpualign.plans.refining.paths import Paths
from gpualign.plans.refining.positives import Positives
from gpualign.plans.scoring.both_orders import BothOrders
from gpualign.plans.scoring.one_pass import OnePass
from gpualign.plans.scoring.scores import Scores
from gpualign.plans.selecting.all_rows import AllRows
from gpualign.plans.selecting.top_rows import TopRows
from gpualign.plans.steps import Candidates, RowStep, Scoring
from gpualign.results.selection import Keep
from gpualign.scoring.scheme import NO_SCORE
from gpualign.screens.forecast import forecast_of, is_worth_sampling
from gpualign.screens.lengths import lengths_bound_identity
from gpualign.sequences.batch import Batch

if TYPE_CHECKING:
    from gpualign.screens.screen import Screen


class Planner:
    """Plans the pairs of one job, and keeps the screen of its targets from one plan to the next.

    A plan is chosen once for two sets of sequences. An input that streams arrives as one set after
    another, and each gets a plan of its own, since its first records may not be typical.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        request = context.request
        self._cutoff = request.cutoff(context.scheme)
        drops_by_score = self._cutoff != NO_SCORE or request.max_evalue is not None
        drops_by_score |= request.top is not None and not request.chooses_by_paths
        # A score costs a third of a traceback, so scores go first wherever they alone drop rows.
        self._is_one_pass = request.wants_paths and not drops_by_score
        self._batching = Batching(context, with_paths=self._is_one_pass)
        self._screen: Screen | None = None
        self._latest: dict[object, Plan] = {}
        self._lock = threading.Lock()

    def plan(self, pairs: Batch) -> Plan:
        """Returns the plan for these pairs, and for any others between the same two sets."""
        with self._lock:
            if (key := (pairs.queries.packed, pairs.targets.packed)) not in self._latest:
                self._latest = {key: self._plan_with(self._candidates(pairs), pairs)}
            return self._latest[key]

    def plan_unscreened(self, pairs: Batch) -> Plan:
        """Returns a plan that aligns all of these pairs, for those that a screen has let pass."""
        return self._plan_with(EveryPair(self._batching), pairs)

    def _candidates(self, pairs: Batch) -> Candidates:
        context, batching = self.context, self._batching
        if context.may_screen and is_worth_sampling(context, pairs):
            from gpualign.plans.candidates.best_first import BestFirst
            from gpualign.plans.candidates.screened import Screened
            from gpualign.screens.screen import Screen

            if self._screen is None or self._screen.targets.packed is not pairs.targets.packed:
                self._screen = Screen(context, pairs.targets)
            forecast = forecast_of(self._screen, pairs)
            if (best_first := BestFirst(batching, self._screen, forecast)).suits(pairs):
                return best_first
            if forecast.pays:
                return Screened(batching, self._screen, forecast)
        chosen = EveryPair(batching) if pairs.queries.groups is None else WithinGroups(batching)
        if context.request.min_identity and lengths_bound_identity(context.scheme):
            return SimilarLengths(chosen, context.scheme, context.request.min_identity)
        return chosen

    def _plan_with(self, candidates: Candidates, pairs: Batch) -> Plan:
        request = self.context.request
        filtering: list[RowStep] = []
        refining: list[RowStep] = []
        if pairs.queries.exclusions is not None or (request.filters and pairs.has_invalid):
            filtering.append(ExcludedPairs())
        if request.max_evalue is not None:
            filtering.append(EvalueFilter(request.max_evalue))
        if request.wants_paths and not self._is_one_pass:
            paths = Paths(Batching(self.context, with_paths=True))
            (filtering if request.chooses_by_paths else refining).append(paths)
        last_filters, evalues = self._last_steps(is_further=False)
        filtering += last_filters
        refining += evalues
        if request.per_pair > 1:
            from gpualign.plans.refining.further import FurtherAlignments

            steps = chain(*self._last_steps(is_further=True))
            refining.append(FurtherAlignments(request.per_pair, self._cutoff, tuple(steps)))
        if request.positives:
            refining.append(Positives())
        return Plan(
            candidates,
            self._scoring(candidates, pairs, is_filtered=bool(filtering)),
            tuple(filtering),
            TopRows(request.top, request.rank_by, request.keep_ties) if request.top else AllRows(),
            tuple(refining),
        )

    def _scoring(self, candidates: Candidates, pairs: Batch, is_filtered: bool) -> Scoring:
        if self._is_one_pass:
            return OnePass()
        context, request = self.context, self.context.request
        queries, targets = pairs.queries.packed, pairs.targets.packed
        # The back end can choose each query's best scores only if no later step could drop one.
        keep = Keep(self._cutoff, None if is_filtered or request.keep_ties else request.top)
        if floors := context.floors(queries, targets):
            keep = keep.with_floors(floors)
        is_mirrored = request.both_orders and context.scheme.is_symmetric
        # Edit distances, like the scores of short pairs, take less time than turning rows round.
        is_costly = queries.mean_length**2 >= FEWEST_CELLS and not context.scheme.counts_edits
        if is_mirrored and is_costly and isinstance(candidates, EveryPair):
            return BothOrders(Scores(keep), len(queries))
        return Scores(keep)

    def _last_steps(self, is_further: bool) -> tuple[list[RowStep], list[RowStep]]:
        """Returns the filters that come after any traceback, and the step that then
        adds E-values.
        """
        request, limit = self.context.request, self.context.request.max_evalue
        filters: list[RowStep] = [PathFilters.of(request)] * request.filters_paths
        # The adjustment is the last filter, so the summary can count the pairs that it alone drops.
        if limit is not None and request.adjusts_evalues:
            return [*filters, AdjustedEvalueFilter(limit, is_further)], []
        if limit is not None and is_further:
            filters.append(EvalueFilter(limit))
        return filters, [Evalues(request.adjusts_evalues, is_further)] * request.evalue


class FindPlanner(Planner):
    """Plans `find`, which gives any number of rows for a pair and searches each text in full."""

    def plan(self, pairs: Batch) -> Plan:
        from gpualign.plans.scoring.occurrences import Occurrences
        from gpualign.plans.selecting.sites import Sites

        request = self.context.request
        return Plan(
            EveryPair(Batching(self.context, with_paths=False)),
            Occurrences(int(request.max_distance or 0)),
            (),
            Sites() if request.sites else AllRows(),
            (Positives(),) if request.positives else (),
        )
