"""The `search` and `find` jobs: a stream of queries against a set."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow.compute as pc

from gpualign.errors import OptionError
from gpualign.formats.reader import Reader
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for, plan_to_find
from gpualign.results.schema import QUERIES_KEY
from gpualign.runs.comparisons import Comparison, blocks_of
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor
from gpualign.runs.run import Recipe
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, RunningTotal, Survey, grid_work
from gpualign.scoring.settings import given_settings
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.prepared import PreparedSet
from gpualign.sequences.records import Records, concatenated
from gpualign.workers import Workers

_FIND_SETTINGS = {"alphabet", "strand", "identity", "mode", "preset", "ambiguity"}


class Search(Comparison):
    """A stream of queries, each against one set of targets."""

    command, may_translate = "search", True
    numbering: Numbering
    _digest = Digest  # This tells the queries of a dataset from others.

    @property
    def digests(self) -> dict[str, str]:
        return self._counted

    def planned(self, pairs: range, workers: Workers) -> Iterator[tuple[Plan, Batch]]:
        count = 0
        for chunk, codes in self._chunks(pairs, workers):
            plan = self._plan(whole := self._against_set(self._prepared(chunk, True, codes)))
            yield from ((plan, each) for each in blocks_of(whole, self.numbering, pairs))
            count += len(chunk)
        self._counted = {QUERIES_KEY: str(count)} if pairs == EVERYTHING else {}

    def survey(self) -> Survey:
        queries, targets, letters = self._digest(), Digest(), RunningTotal()
        for (chunk,) in self._cursor.between(EVERYTHING, self.context.workers.for_reading()):
            letters.add(queries.add(chunk))
            self._against_set(self._prepared(chunk, is_query=True))
        work = grid_work(letters.knots(), targets.add(self._records))
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, work)

    def expected_work(self) -> float | None:
        return (queries := self._cursor.expected_size) and queries * len(self._records)

    def examples(self) -> list[Records]:
        return [*next(self._cursor.between(EVERYTHING)), self._records]

    def _open(self) -> None:
        self._records = concatenated(self._sequences(self._reader(self.recipe.inputs[1])))
        self._cursor, self.numbering = Cursor(self._pass), Numbering(len(self._records))
        self._counted, self._streams_several_files = {}, self._cursor.has_several_files
        self._begin(*self._cursor.sample, self._records)
        prepared = self._prepared(self._records, is_query=False)
        self._set = self._note_targets(self._records, prepared.grouped_as(prepared))

    def _pass(self) -> tuple[list[Reader], Iterator[Chunk]]:
        reader = self._reader(self.recipe.inputs[0])
        return [reader], ((chunk,) for chunk in self._sequences(reader))

    def _chunks(self, pairs: range, workers: Workers) -> Iterator[tuple[Records, Packed]]:
        """Yields the queries of these pairs, with their codes."""
        queries = pairs if pairs == EVERYTHING else self.numbering.queries(pairs)
        encoded = self._encoded(self._cursor, queries, workers)
        return ((chunk, codes) for (chunk,), (codes,) in encoded)

    def _prepared(
        self, records: Records, is_query: bool, codes: Packed | None = None
    ) -> PreparedSet:
        return self.encoder.prepared(records, is_query, codes=codes)

    def _against_set(self, queries: PreparedSet) -> Batch:
        """Returns all the pairs of some queries, and refuses them if one would be too large."""
        whole = Batch.whole(queries.grouped_as(self._set), self._set)
        check_largest(whole, self.scheme, self.recipe.options.max_cells)
        if not self.recipe.request.no_self:
            return whole
        namesakes = pc.index_in(queries.names, self._set.names).fill_null(-1).cast("int64")
        return replace(whole, exclusions=(namesakes.to_numpy(), self._set.first_namesakes))

    def _plan(self, pairs: Batch) -> Plan:
        return plan_for(self.context, pairs)


class Find(Search):
    """A search that lists the occurrences of each query, and not its one best alignment."""

    command, may_translate = "find", False
    runs_on_host = True

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        if recipe.request.max_distance is None:
            raise OptionError("find needs --max-distance.")
        options = super().checked(recipe).options
        has_preset = options.preset not in (None, "edit")
        has_scoring = has_preset or given_settings(options) - _FIND_SETTINGS
        if has_scoring or options.mode not in ("global", "infix"):
            raise OptionError(
                "find counts edits of the whole pattern, so it takes no other scoring or mode."
            )
        if options.backend == "cuda" or options.gpus is not None:
            raise OptionError("The cuda back end has no find. Use --backend auto or cpu.")
        options = replace(options, preset="edit", mode="global", free_ends=("target-start",))
        return replace(recipe, options=options)

    def _plan(self, pairs: Batch) -> Plan:
        return plan_to_find(self.context, pairs)
