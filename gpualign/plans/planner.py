"""Chooses a job's plan from its options and a sample of its pairs, without aligning any.

The larger steps are imported when they are chosen, so that a small job starts quickly.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain

from gpualign.backends.copies import FEWEST_CELLS
from gpualign.backends.protocol import Task
from gpualign.backends.similar import usual_speed
from gpualign.context import Context
from gpualign.plans.batching import Batching
from gpualign.plans.candidates.every_pair import ByWindows, EveryPair
from gpualign.plans.candidates.similar_lengths import SimilarLengths
from gpualign.plans.candidates.within_groups import WithinGroups
from gpualign.plans.filtering.adjusted_evalues import AdjustedEvalueFilter
from gpualign.plans.filtering.evalues import EvalueFilter
from gpualign.plans.filtering.excluded import ExcludedPairs
from gpualign.plans.filtering.identities import Identities
from gpualign.plans.filtering.paths import PathFilters
from gpualign.plans.plan import Plan
from gpualign.plans.refining.evalues import Evalues
from gpualign.plans.refining.paths import Paths
from gpualign.plans.refining.positives import Positives
from gpualign.plans.scoring.in_windows import InWindows
from gpualign.plans.scoring.mirrored import Mirrored
from gpualign.plans.scoring.one_pass import OnePass
from gpualign.plans.scoring.scores import Scores
from gpualign.plans.steps import Candidates, RowStep, Scoring
from gpualign.reducers.all_rows import AllRows
from gpualign.reducers.top_rows import TopRows
from gpualign.results.selection import ALL_TIES, Keep
from gpualign.screens.forecast import forecast_of, is_worth_sampling
from gpualign.screens.lengths import lengths_bound_identity
from gpualign.screens.windows import WindowScreen
from gpualign.sequences.batch import Batch

# Windows must leave less than the first share of the cells, and take as long as the second would.
_MOST_LEFT, _LEAST_LEFT = 1 / 4, 1 / 256


def plan_for(
    context: Context, pairs: Batch, may_screen: bool = True, may_rank: bool = True
) -> Plan:
    """Returns the plan for these pairs, and for any others between the same two sets.

    An input that streams arrives as one set after another, and each gets a plan of its own, since
    its first records may not be typical. Pairs that a screen has chosen need no other. Unless it
    `may_rank`, no query's nearest targets are tried first.
    """
    planner = _Planner(context, pairs)
    return planner.plan(planner.candidates(may_rank) if may_screen else EveryPair(planner.batching))


def plan_to_find(context: Context, pairs: Batch) -> Plan:
    """Plans `find`, which gives any number of rows for a pair and searches each text in full."""
    from gpualign.plans.filtering.sites import Sites
    from gpualign.plans.scoring.occurrences import Occurrences

    request, every_pair = context.request, EveryPair(Batching(context, with_paths=False))
    scoring = Occurrences(int(request.max_distance or 0))
    filtering, refining = (Sites(),) * request.sites, (Positives(),) * request.positives
    return Plan(context, pairs, every_pair, scoring, filtering, AllRows, refining)


class _Planner:
    def __init__(self, context: Context, pairs: Batch) -> None:
        self._context, self._pairs, request = context, pairs, context.request
        self._cutoff = request.cutoff(context.scheme)
        # A score costs a third of a traceback, so scores go first wherever they alone drop rows.
        self._is_one_pass = request.wants_paths and not request.drops_by_score
        self._floors = None  # These are the scores below which a pair fails --max-evalue.
        if context.space and request.max_evalue is not None and context.options.screen != "off":
            sets = pairs.queries.packed, pairs.targets.packed
            self._floors = context.space.floors_of(*sets, request.max_evalue)
        self._windows, speed = self._in_windows()
        self._is_one_pass |= self._windows is not None
        self.batching = Batching(context, self._is_one_pass and not self._windows, speed)

    def _in_windows(self) -> tuple[InWindows | None, float]:
        """Returns that step if it pays, and the speed of the pairs as `Batching` takes it."""
        context, pairs = self._context, self._pairs
        if screen := WindowScreen.suiting(context, pairs, self._floors):
            share = screen.share_left(pairs)
            if share < _MOST_LEFT or context.options.screen == "on":
                return InWindows(screen), 1 / max(share, _LEAST_LEFT)
        task = Task(context.scheme, pairs.queries.packed, pairs.targets.packed, pairs.work)
        return None, usual_speed(task) if context.backend.name == "cpu" else 1

    def candidates(self, may_rank: bool) -> Candidates:
        context, pairs, batching = self._context, self._pairs, self.batching
        if self._windows and pairs.queries.groups is None:
            return ByWindows(batching)
        if context.may_screen and not self._windows and is_worth_sampling(context, pairs):
            from gpualign.plans.candidates.best_first import BestFirst
            from gpualign.plans.candidates.screened import Screened
            from gpualign.screens.screen import Screen

            forecast = forecast_of(screen := Screen(context, pairs, self._floors), pairs)
            if may_rank and (best_first := BestFirst(batching, screen, forecast)).suits(pairs):
                return best_first
            if forecast.pays:
                return Screened(batching, screen, forecast)
        has_groups = pairs.queries.groups is not None
        chosen = WithinGroups(batching) if has_groups else EveryPair(batching, self._floors)
        if context.request.min_identity and lengths_bound_identity(context.scheme):
            return SimilarLengths(chosen, context.request.min_identity)
        return chosen

    def plan(self, candidates: Candidates) -> Plan:
        request, pairs = self._context.request, self._pairs
        filtering: list[RowStep] = []
        refining: list[RowStep] = []
        if pairs.exclusions or (request.filters and pairs.has_invalid):
            filtering.append(ExcludedPairs())
        if request.max_evalue is not None:
            filtering.append(EvalueFilter(request.max_evalue))
        if request.wants_paths and not self._is_one_pass:
            paths = Paths(self.batching._replace(with_paths=True))
            is_judged = self._context.scheme.has_six_frames and request.adjusts_evalues
            is_needed = request.chooses_by_paths or (is_judged and request.max_evalue is not None)
            (filtering if is_needed else refining).append(paths)
        last_filters, evalues = self._last_steps(is_further=False)
        filtering += last_filters
        refining += evalues
        if request.per_pair > 1:
            from gpualign.plans.refining.further import FurtherAlignments

            steps = chain(*self._last_steps(is_further=True))
            keep = Keep(max(self._cutoff, 1), None, self._floors)
            refining.append(FurtherAlignments(request.per_pair, keep, tuple(steps), self._windows))
        if request.positives:
            refining.append(Positives())
        reducer: Callable[[], AllRows] = AllRows
        if request.top:
            reducer = partial(TopRows, request.top, request.rank_by, ALL_TIES * request.keep_ties)
        scoring = self._scoring(candidates, is_filtered=bool(filtering))
        rest = scoring, tuple(filtering), reducer, tuple(refining)
        return Plan(self._context, pairs, candidates, *rest, self.batching.speed)

    def _scoring(self, candidates: Candidates, is_filtered: bool) -> Scoring:
        if self._is_one_pass:
            return self._windows or OnePass()
        context, request = self._context, self._context.request
        queries = self._pairs.queries.packed
        # The back end can choose each query's best scores only if no later step could drop one.
        keep = Keep(self._cutoff, None if is_filtered or request.keep_ties else request.top)
        if self._floors:
            keep = keep.with_floors(self._floors)
        is_one_set = queries is self._pairs.targets.packed
        is_mirrored = request.both_orders and is_one_set and context.scheme.is_symmetric
        # Edit distances, like the scores of short pairs, take less time than turning rows round.
        is_costly = queries.mean_length**2 >= FEWEST_CELLS and not context.scheme.counts_edits
        if is_mirrored and is_costly and isinstance(candidates, EveryPair):
            return Mirrored(Scores(keep), len(queries))
        return Scores(keep)

    def _last_steps(self, is_further: bool) -> tuple[list[RowStep], list[RowStep]]:
        """Returns the filters that come after any traceback, and the step that adds E-values."""
        request, limit = self._context.request, self._context.request.max_evalue
        filters: list[RowStep] = [PathFilters.of(request)] * request.filters_paths
        filters += [Identities()] * (request.rank_by == "identity")
        # The adjustment is the last filter, so the summary can count the pairs that it alone drops.
        if limit is not None and request.adjusts_evalues:
            return [*filters, AdjustedEvalueFilter(limit, self._floors, is_further)], []
        if limit is not None and is_further:
            filters.append(EvalueFilter(limit))
        return filters, [Evalues(request.adjusts_evalues, is_further)] * request.evalue
