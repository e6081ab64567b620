"""The `search` and `find` jobs: a stream of queries against a set."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pyarrow.compute as pc

from gpualign.backends.machine import FOR_ROWS, share_of_memory, threads_for
from gpualign.errors import OptionError, warn
from gpualign.formats.reader import Reader
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.options import SAMPLE_RECORDS, Options
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_to_find
from gpualign.plans.steps import Tally
from gpualign.results.query_sites import BestAtSites
from gpualign.results.schema import QUERIES_KEY
from gpualign.runs.comparisons import Planned, blocks_of
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor
from gpualign.runs.passes import InPasses, Pass
from gpualign.runs.run import ROWS, Piece, Recipe
from gpualign.runs.summary import Outcome
from gpualign.runs.survey import Digest, RunningTotal, Survey, grid_work
from gpualign.scoring.alphabets import DNA, guess_alphabet
from gpualign.scoring.scheme import Scheme
from gpualign.scoring.settings import given_settings, known_alphabet
from gpualign.screens.forecast import Forecast
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import Profiles, rows_of
from gpualign.sequences.records import Records
from gpualign.sequences.work import runs_that_fit
from gpualign.workers import Workers

if TYPE_CHECKING:
    from gpualign.runs.rounds import Rounds

# So few queries go through the set once. It is then quicker to reuse this much memory for each
# thread than to have the system clear new pages for all of it.
_FEW_QUERIES, _QUICKEST_RUN = 16, 2**28
# A round takes profiles with so many positions at once, which is some 400 proteins at most.
_FEWEST_POSITIONS, _MOST_POSITIONS, _BYTES_A_POSITION = 2**12, 2**17, 2000
_FIND_SETTINGS = {"alphabet", "strand", "identity", "mode", "preset", "ambiguity"}


class Search(InPasses):
    """A stream of queries, each against one set of targets."""

    command, may_translate = "search", True
    has_query_sites = True  # If so, `--sites` is about the places of a query.
    takes_profiles = True
    _counted: dict[str, str]
    _digest = Digest  # This tells the queries of a dataset from others.

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        if cls.has_query_sites and recipe.request.sites and recipe.request.report == "score":
            raise OptionError("--sites needs the alignments. Drop it, or --report score.")
        return super().checked(recipe)

    @property
    def takes_whole_queries(self) -> bool:
        request = self.recipe.request
        is_by_query = (self.has_query_sites and request.sites) or (request.iterations or 1) > 1
        return super().takes_whole_queries or is_by_query

    @property
    def digests(self) -> dict[str, str]:
        return self._counted

    def survey(self) -> Survey:
        queries, targets, letters = self._digest(), Digest(), RunningTotal()
        for (chunk,) in self._cursor.between(EVERYTHING, self.context.workers.for_reading()):
            letters.add(queries.add(chunk))
            self._as_queries(chunk)
        work = grid_work(letters.knots(), np.concatenate(list(map(targets.add, self._set.slabs))))
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, work)

    def forecast(self) -> Forecast:
        chunks = (self._as_queries(chunk) for (chunk,) in self._cursor.between(EVERYTHING))
        queries = next(filter(len, chunks), None)
        if queries is None or self._has_profiles:
            return Forecast(pays=False)
        return self._forecast_of(self._pairs_of(queries, self._set.sample()))

    def first_plan(self) -> Plan | None:
        if not self._has_profiles:
            return super().first_plan()
        queries = self._as_queries(self._cursor.sample[0])  # Its rounds would have to be aligned.
        plain = Profiles.of(queries.packed, rows_of(queries.packed, self.scheme), self.scheme)
        return self._plan(self._pairs_of(replace(queries, packed=plain), self._set.sample()))

    def info(self) -> ResultInfo:
        return replace(super().info(), fewest_queries=len(self._cursor.sample[0].without_invalid()))

    def expected_work(self) -> float | None:
        return (queries := self._cursor.expected_size) and queries * self._set.count

    def examples(self) -> list[Records]:
        return [*next(self._cursor.between(EVERYTHING)), self._set.spread()]

    def _open(self) -> None:
        given, self._cursor = self.recipe.inputs[1:], Cursor(self._pass)
        are_few = len(self._cursor.sample[0]) <= _FEW_QUERIES
        most = _QUICKEST_RUN * threads_for(self.recipe.options) if are_few else math.inf
        slabs = self._slabs(self._sequences(self._reader(given[0])), given, most)
        self.numbering = Numbering(slabs.count)
        self._counted, self._streams_several_files = {}, self._cursor.has_several_files
        self._begin(*self._cursor.sample, slabs.head(SAMPLE_RECORDS))
        self._set = self._hold(slabs, given)
        self.facts |= {"profiles": True} if self._has_profiles else {}
        if (rounds := self.recipe.request.iterations or 1) > 1:
            self.last_step = f"do all that in up to {rounds:,} rounds"

    def conclude(self) -> Outcome:
        line = "Profiles took the matrix's place for the queries that have one."
        return Outcome([line] * self._has_profiles)

    @property
    def _has_profiles(self) -> bool:
        """Whether that is known from the start. A later file of the queries may have some too."""
        is_given = self._cursor.sample[0].profiles is not None and self.takes_profiles
        return is_given or (self.recipe.request.iterations or 1) > 1

    def _scheme_for(self, options: Options, *samples: list[bytes]) -> Scheme:
        if not (self._has_profiles or self.recipe.request.iterations):
            return super()._scheme_for(options, *samples)
        from gpualign.profiles.given import scale_of
        from gpualign.runs.rounds import check_for_profiles

        is_given = self._cursor.sample[0].profiles is not None
        if is_given and known_alphabet(options) is None:
            options = replace(options, alphabet="protein")
        scheme = super()._scheme_for(options, *samples)
        check_for_profiles(scheme, "A profile" if is_given else "--iterations")
        if is_given and samples[1] and guess_alphabet(b"".join(samples[1])) is DNA:
            warn("The targets look like DNA, and a profile reads them as protein. Give proteins.")
        in_memory = (each for each in self.recipe.inputs[0].origins if isinstance(each, Records))
        return scheme.finer(math.lcm(*map(scale_of, in_memory)))

    @cached_property
    def _rounds(self) -> "Rounds":
        from gpualign.runs.rounds import Rounds, check_for_profiles

        def report(tally: Tally) -> None:
            self.tally.add(tally)
            self.progress(self.tally.done, self.expected_work())

        check_for_profiles(self.scheme, "A profile")
        return Rounds(self.context, self._set, self._pairs_of, report)

    def _selected(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        if not (self.has_query_sites and self.recipe.request.sites):
            yield from pieces
            return
        for part, own in groupby(pieces, lambda each: each.part):
            sites = BestAtSites()
            for piece in own:
                yield Piece(part, replace(piece.tally, rows=0))
                kept = sites.add(piece.tables[ROWS]) if ROWS in piece.tables else []
                yield from (Piece(part, Tally(rows=len(each)), {ROWS: each}) for each in kept)
            yield from (Piece(part, Tally(rows=len(each)), {ROWS: each}) for each in sites.finish())

    def _pass(self) -> tuple[list[Reader], Iterator[Chunk]]:
        reader = self._reader(self.recipe.inputs[0])
        return [reader], ((chunk,) for chunk in self._sequences(reader))

    def _passes(self, pairs: range, workers: Workers) -> Iterator[Pass]:
        count = 0
        for chunk, queries in self._last_rounds(self._chunks(pairs, workers)):
            for some in self._in_passes(range(chunk.first, chunk.first + len(chunk)), pairs):
                stages = [self._against(run, queries, some) for run in self._runs(some)]
                yield Pass([queries.records], stages)
            count += len(chunk)
        self._counted = {QUERIES_KEY: str(count)} if pairs == EVERYTHING else {}

    def _last_rounds(
        self, chunks: Iterator[tuple[Records, Packed]]
    ) -> Iterator[tuple[Records, EncodedSet]]:
        """Yields the queries as their last rounds take them. Profiles come in smaller parts."""
        room = share_of_memory(self.recipe.options, FOR_ROWS) / _BYTES_A_POSITION
        most = min(max(room, _FEWEST_POSITIONS), _MOST_POSITIONS)
        for chunk, codes in chunks:
            if chunk.profiles is None and self.recipe.request.iterations is None:
                yield chunk, self._as_queries(chunk, codes)
                continue
            for run in runs_that_fit(codes.lengths / most):
                queries = self._as_queries(some := chunk.slice(run.start, run.stop))
                rows = queries.records.indices(np.arange(len(queries))) - some.first
                yield (
                    some,
                    self._rounds.last_of(queries, some.profiles and some.profiles.take(rows)),
                )

    def _against(self, run: range, queries: EncodedSet, pairs: range) -> Planned:
        if len(queries):
            plan = self._plan(self._pairs_of(queries, self._set.run(run)))
            yield from ((plan, each) for each in blocks_of(plan.pairs, self.numbering, pairs))

    def _chunks(self, pairs: range, workers: Workers) -> Iterator[tuple[Records, Packed]]:
        """Yields the queries of these pairs, with their codes."""
        queries = pairs if pairs == EVERYTHING else self.numbering.queries(pairs)
        encoded = self._encoded(self._cursor, queries, workers)
        return ((chunk, codes) for (chunk,), (codes,) in encoded)

    def _as_queries(self, records: Records, codes: Packed | None = None) -> EncodedSet:
        records = replace(records, profiles=None) if self.takes_profiles else records
        return self._within_limit(self.encoder.prepared(records, is_query=True, codes=codes))

    def _within_limit(self, queries: EncodedSet) -> EncodedSet:
        limit = self.size_limit
        for slab in self._set.with_length(partial(limit.is_past, queries.packed.longest)):
            limit.check(Batch.whole(queries, slab))
        return queries

    def _pairs_of(self, queries: EncodedSet, targets: EncodedSet) -> Batch:
        whole = Batch.whole(queries.grouped_as(targets), targets)
        if not self.recipe.request.no_self:
            return whole
        namesakes = pc.index_in(queries.names, targets.names).fill_null(-1).cast("int64")
        return replace(whole, exclusions=(namesakes.to_numpy(), targets.first_namesakes))


class Find(Search):
    """A search that lists the occurrences of each query, and not its one best alignment."""

    command, may_translate = "find", False
    runs_on_host, has_query_sites, takes_profiles = True, False, False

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
