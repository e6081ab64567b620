"""The `all-vs-all` job: the pairs within one set."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import ClassVar

import numpy as np

from gpualign.errors import OptionError, warn
from gpualign.formats.kept_columns import with_same_columns
from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY
from gpualign.formats.readers.ids import old_and_new
from gpualign.options import SAMPLE_RECORDS
from gpualign.plans.plan import Plan
from gpualign.results.schema import LETTERS_KEY
from gpualign.runs.comparisons import Planned, blocks_of
from gpualign.runs.outputs import PairRows
from gpualign.runs.passes import InPasses, Pass
from gpualign.runs.run import ROWS, Recipe
from gpualign.runs.survey import Digest, Survey, set_work
from gpualign.screens.forecast import Forecast
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.records import Records
from gpualign.sequences.slabs import overlap
from gpualign.workers import Workers


class _RowsWithNodes(PairRows):
    """A graph's format also takes the other columns of a table of sequences."""

    def adapted(self, recipe: Recipe) -> Recipe:
        if self.file.kind.shows_columns:
            inputs = [each.carrying(EVERY, BUT_THE_MAIN) for each in recipe.inputs]
            recipe = replace(recipe, inputs=inputs)
        return super().adapted(recipe)


class AllVsAll(InPasses):
    """Each run of slabs is in turn the targets, of the other slabs and of itself."""

    command = "all-vs-all"
    outputs: ClassVar[Mapping[str, type]] = {ROWS: _RowsWithNodes}
    _of_whole: Plan | None = None

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        if recipe.options.translate:
            raise OptionError(
                "--translate aligns DNA with protein, so it needs two sets. Use search."
            )
        return super().checked(recipe)

    @property
    def digests(self) -> dict[str, str]:
        return {LETTERS_KEY: self.held.digest}

    def survey(self) -> Survey:
        lengths = np.concatenate(list(map((digest := Digest()).add, self.held.slabs)))
        return Survey({"sequences": digest.summary()}, set_work(lengths, self.numbering))

    def forecast(self) -> Forecast:
        return self._forecast_of(self._within(self.held.sample()))

    def expected_work(self) -> int:
        return self._pair_count

    def examples(self) -> list[Records]:
        return [self.held.spread()]

    def _open(self) -> None:
        request, readers = self.recipe.request, list(map(self._reader, self.recipe.inputs))
        old, *new = map(self._sequences, readers)
        if new and (self.recipe.kept_names or self.recipe.inputs[0].layout.has_titles):
            old, new[0] = with_same_columns(old, new[0])
        slabs = self._slabs(old_and_new(old, *new) if new else old, self.recipe.inputs)
        self._begin(slabs.head(SAMPLE_RECORDS))
        self.facts = {"include_self": bool(request.include_self)}
        self.facts["inputs"] = [each.name for each in readers]
        self.facts |= {"added_to": readers[0].read_state.position} if new else {}
        self.meets_every_target = not new  # Under --add an old query meets only the new targets.
        self.held = self._hold(slabs, self.recipe.inputs)
        if request.top is not None and not request.both_orders:
            warn(
                "In all-vs-all, --top looks only at the later sequences of the set. "
                "For each one's nearest neighbours, add --both-orders."
            )
        self._check_sizes()
        offset = None if request.both_orders else int(not request.include_self)
        self.numbering = Numbering(slabs.count, offset, self.facts.get("added_to", 0))
        self._pair_count = int(self.numbering.first_pair(slabs.count))

    def _check_sizes(self) -> None:
        limit, longest = self.size_limit, self.held.extremes[1]
        for k, slab in enumerate(self.held) if limit.is_past(longest, longest) else ():
            if limit.is_past(slab.packed.longest, longest):
                limit.check(Batch.whole(slab, slab, int(not self.recipe.request.include_self)))
                for later in islice(self.held, k + 1, None):
                    limit.check(Batch.whole(slab, later))

    def _as_targets(self, records: Records, encoder: Encoder) -> EncodedSet:
        return encoder.prepared(records, is_query=True)

    def _passes(self, pairs: range, workers: Workers) -> Iterator[Pass]:
        pairs = pairs[: self._pair_count - pairs.start]
        for some in self._in_passes(self.numbering.queries(pairs), pairs):
            queries = self.numbering.queries(some)
            runs = self._runs(some, 0 if self.numbering.offset is None else queries.start)
            stages = [self._against(run, queries, some) for run in runs]
            yield Pass((each.records for each in self.held.among(queries)), stages)

    def _against(self, run: range, queries: range, pairs: range) -> Planned:
        """Plans the pairs of some queries with a run of slabs, which may hold some of them."""
        targets = self.held.run(run)
        before = range(queries.start, min(queries.stop, run.start))
        after = range(max(queries.start, run.stop), queries.stop)
        others = chain(
            self.held.among(before), self.held.among(after) if self.numbering.offset is None else ()
        )
        plans = (self._plan(Batch.whole(each.grouped_as(targets), targets)) for each in others)
        is_among = bool(overlap(queries, run))
        for plan in chain(plans, map(self._plan_within, [targets] * is_among)):
            yield from ((plan, each) for each in blocks_of(plan.pairs, self.numbering, pairs))

    def _plan_within(self, one: EncodedSet) -> Plan:
        """Keeps a whole set's plan from one part to the next, with its scores in both orders."""
        plan = self._of_whole or self._plan(self._within(one))
        self._of_whole = plan if one is self.held.whole else None
        return plan

    def _within(self, one: EncodedSet) -> Batch:
        """Returns the job's pairs within one part of the set."""
        whole, request = Batch.whole(one, one, self.numbering.offset), self.recipe.request
        if request.both_orders and not request.include_self:
            return replace(whole, exclusions=(own := np.arange(len(one)), own))
        return whole
