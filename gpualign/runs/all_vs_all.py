"""The `all-vs-all` job: the pairs within one set."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from gpualign.errors import OptionError, warn
from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY
from gpualign.formats.readers.ids import old_and_new
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.results.schema import LETTERS_KEY
from gpualign.runs.comparisons import Comparison, blocks_of
from gpualign.runs.outputs import PairRows
from gpualign.runs.run import ROWS, Recipe
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, Survey, set_work
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.prepared import PreparedSet
from gpualign.sequences.records import Records, concatenated
from gpualign.workers import Workers


class _RowsWithNodes(PairRows):
    """A graph's format also takes the other columns of a table of sequences."""

    def adapted(self, recipe: Recipe) -> Recipe:
        if self.file.kind.shows_columns:
            inputs = [each.carrying(EVERY, BUT_THE_MAIN) for each in recipe.inputs]
            recipe = replace(recipe, inputs=inputs)
        return super().adapted(recipe)


class AllVsAll(Comparison):
    """`records` are all of the set's, and `set` has the valid ones."""

    command = "all-vs-all"
    outputs: ClassVar[Mapping[str, type]] = {ROWS: _RowsWithNodes}
    numbering: Numbering

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        if recipe.options.translate:
            raise OptionError(
                "--translate aligns DNA with protein, so it needs two sets. Use search."
            )
        return super().checked(recipe)

    @property
    def digests(self) -> dict[str, str]:
        return {LETTERS_KEY: self.set.packed.digest}

    def planned(self, pairs: range, workers: Workers) -> Iterator[tuple[Plan, Batch]]:
        pairs = pairs[: self._pair_count - pairs.start]
        return ((self._plan, each) for each in blocks_of(self._whole, self.numbering, pairs))

    def survey(self) -> Survey:
        work = set_work((digest := Digest()).add(self.records), self.numbering)
        return Survey({"sequences": digest.summary()}, work)

    def expected_work(self) -> int:
        return self._pair_count

    def examples(self) -> list[Records]:
        return [self.records]

    def _open(self) -> None:
        request = self.recipe.request
        sets = [concatenated(self._sequences(self._reader(each))) for each in self.recipe.inputs]
        self.records, old = old_and_new(sets), len(sets[0]) * (len(sets) > 1)
        self._begin(self.records)
        self.facts = {"include_self": bool(request.include_self)}
        self.facts["inputs"] = [each.source for each in sets]
        self.facts |= {"added_to": old} if len(sets) > 1 else {}
        prepared = self._prepared(self.records)
        self.set = self._note_targets(self.records, prepared.grouped_as(prepared))
        if request.top is not None and not request.both_orders:
            warn(
                "In all-vs-all, --top looks only at the later sequences of the set. "
                "For each one's nearest neighbours, add --both-orders."
            )
        triangle = Batch.whole(self.set, self.set, int(not request.include_self))
        check_largest(triangle, self.scheme, self.recipe.options.max_cells)
        offset = None if request.both_orders else int(not request.include_self)
        self._whole = Batch.whole(self.set, self.set, offset)
        if request.both_orders and not request.include_self:
            self._whole = replace(self._whole, exclusions=(own := np.arange(len(self.set)), own))
        self.numbering = Numbering(len(self.records), offset, old)
        self._pair_count = int(self.numbering.first_pair(len(self.records)))

    def _prepared(self, records: Records) -> PreparedSet:
        return self.encoder.prepared(records, is_query=True)

    @cached_property
    def _plan(self) -> Plan:
        return plan_for(self.context, self._whole)
