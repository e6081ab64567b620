"""Takes the queries of `search` and `all-vs-all` through their set, in passes over its slabs."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple, cast

from gpualign.backends.machine import FOR_ROWS, share_of_memory
from gpualign.plans.later_copies import without_later_copies
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.plans.steps import Tally
from gpualign.reducers.top_rows import TopRows
from gpualign.results.waiting_rows import BYTES_A_ROW, WaitingRows, waiting_schema
from gpualign.runs.comparisons import Comparison, Planned
from gpualign.runs.held_set import HeldSet
from gpualign.runs.run import ROWS, Piece
from gpualign.screens.forecast import Forecast
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.records import Records
from gpualign.sequences.slabs import overlap
from gpualign.sequences.work import Indices
from gpualign.workers import Workers

_FEWEST_QUERIES = 16  # A pass for fewer would spend much of its time on loading the slabs.


class Pass(NamedTuple):
    """Some queries, and their pairs with one run of slabs after another."""

    queries: Iterable[Records]
    stages: Iterable[Planned]  # Each loads its own run, which is freed at its end.


class InPasses(Comparison):
    """Every query meets one held set. A set that is whole is one run, whose rows need not wait."""

    targets: HeldSet
    numbering: Numbering
    meets_every_target = True  # If a query does, the first copies of a target stand for the rest.

    @abstractmethod
    def _passes(self, pairs: range, workers: Workers) -> Iterator[Pass]:
        """Yields the passes that have the pairs of these numbers."""

    def planned(self, pairs: range, workers: Workers) -> Planned:
        stages = (stage for each in self._passes(pairs, workers) for stage in each.stages)
        return chain.from_iterable(stages)

    def _forecast_of(self, sample: Batch) -> Forecast:
        """Forecasts from pairs whose targets are the sample of the held set."""
        if not len(sample.work):
            return Forecast(pays=False)
        forecast = self._plan(sample).candidates.forecast
        share = len(sample.targets.packed.codes) / max(self.targets.size[0], 1)
        return forecast._replace(cost=forecast.cost * (share if forecast.is_indexed else 1))

    def _plan(self, pairs: Batch) -> Plan:
        context = self.context.with_queries(pairs.queries.packed)
        fewer = without_later_copies(context, pairs) if self.meets_every_target else pairs
        return replace(plan_for(context, fewer), left_out=len(pairs.targets) - len(fewer.targets))

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        if self.targets.whole is not None:
            yield from super()._pieces(parts)
            return
        for part, numbers in enumerate(parts):
            for each in self._passes(numbers, self.context.workers):
                yield from self._merged(part, each)

    def _merged(self, part: int, one: Pass) -> Iterator[Callable[[], Piece]]:
        """Takes some queries through all the slabs, and then hands on their rows in order."""
        request, memory = self.context.request, share_of_memory(self.recipe.options, FOR_ROWS)
        waiting = WaitingRows(request, memory, self.recipe.shows_letters)
        schema = waiting_schema(self.schema, request)

        def held_back(finish: Callable[[], Piece]) -> Callable[[], Piece]:
            waiting.add((piece := finish()).tables[ROWS])
            return partial(Piece, part, replace(piece.tally, rows=0))

        for stage in one.stages:
            if request.top and request.rank_by == "score":
                stage = _above(stage, waiting.lowest_scores(self.scheme))
            yield from map(held_back, self._found(((part, *each) for each in stage), schema))
            self.context.forget_sets()
        for rows in waiting.in_order(self.schema, self.scheme, one.queries):
            yield partial(Piece, part, Tally(rows=len(rows)), {ROWS: rows})

    def _in_passes(self, queries: range, pairs: range) -> Iterator[range]:
        """Cuts the pairs that these queries have into passes, whose rows should fit in memory."""
        request, count = self.recipe.request, max(len(queries), 1)
        rows = self.rows_a_query or (0 if request.filters else self.targets.count)
        if self.targets.whole is None and rows:
            fitting = int(share_of_memory(self.recipe.options, FOR_ROWS) / (rows * BYTES_A_ROW))
            count = max(fitting, _FEWEST_QUERIES)
        for some in (queries[k : k + count] for k in range(0, len(queries), count)):
            start, stop = (int(self.numbering.first_pair(e)) for e in (some.start, some.stop))
            if own := overlap(range(start, stop), pairs):
                yield own

    def _runs(self, pairs: range, first: int = 0) -> list[range]:
        """Returns the runs of slabs that have the targets of these pairs, from the `first` on."""
        ends = [each.targets for each in self.numbering.blocks(pairs)]
        first = max(first, min(each.start for each in ends))
        return self.targets.slabs.runs(range(first, max(each.stop for each in ends)))


def _above(planned: Planned, lowest_scores: Callable[[Indices], Indices]) -> Planned:
    """Tells the reducers of `--top` what the earlier slabs have given each query of the input."""

    def reducer(plan: Plan) -> TopRows:
        indices = plan.pairs.queries.records.indices
        return cast(TopRows, plan.reducer()).beside(lambda rows: lowest_scores(indices(rows)))

    return ((replace(plan, reducer=partial(reducer, plan)), pairs) for plan, pairs in planned)
