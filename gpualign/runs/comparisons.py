"""What the jobs share that compare sets: they open their inputs, and number their pairs."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import ClassVar, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.machine import FOR_SETS, share_of_memory, threads_for
from gpualign.backends.protocol import Backend
from gpualign.errors import warn
from gpualign.formats.inputs import Input
from gpualign.formats.kept_columns import check_kept
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import Column
from gpualign.native import release_free_memory
from gpualign.options import SAMPLE_LETTERS, SAMPLE_RECORDS, Options, scheme_for
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.plan import Plan
from gpualign.plans.steps import Tally
from gpualign.reducers.all_rows import END, AllRows
from gpualign.results.hits import Hits
from gpualign.results.rows import Letters, Rows
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor, merged_chunks
from gpualign.runs.held_set import HeldSet
from gpualign.runs.job_warnings import warn_of_mixed_letters, warn_of_short_identities
from gpualign.runs.outputs import PairRows
from gpualign.runs.run import ROWS, Piece, Recipe, Run
from gpualign.runs.size_limit import SizeLimit
from gpualign.runs.survey import Survey
from gpualign.scoring.scheme import Scheme
from gpualign.scoring.scoring_warnings import warn_of_odd_scoring
from gpualign.scoring.settings import known_alphabet
from gpualign.screens.forecast import Forecast
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.numbering import AnyNumbering, Numbering
from gpualign.sequences.packed import LASTING, Packed
from gpualign.sequences.records import Records, concatenated, letters_and_offsets
from gpualign.sequences.slabs import Slabs
from gpualign.sequences.work import Block
from gpualign.workers import Workers

Planned = Iterator[tuple[Plan, Batch]]
Made = TypeVar("Made")
_LARGE_SET_BYTES = 2**29
_BYTES_A_QUERY_LETTER = 3
_NONE = np.empty(0, np.int64)


class Comparison(Run):
    """A set that every query meets is held, whole or in slabs, and the other inputs stream."""

    outputs: ClassVar[Mapping[str, type]] = {ROWS: PairRows}
    numbering: AnyNumbering
    takes_slabs: ClassVar[bool] = True  # If not, its set is held whole, whatever its size.
    may_translate: ClassVar[bool] = False  # If so, it takes DNA against protein.
    last_step = ""  # This is what it does after its plan, in words.
    carried: pa.Schema | None = None  # These columns go into the result as they are.

    @abstractmethod
    def planned(self, pairs: range, workers: Workers) -> Planned:
        """Yields the pairs that have these numbers, with the plan for their two sets."""

    @abstractmethod
    def survey(self) -> Survey:
        """Reads and checks all the inputs, and adds up their work."""

    @abstractmethod
    def examples(self) -> list[Records]:
        """Returns some records of each input, for a smaller job like this one."""

    @property
    def takes_whole_queries(self) -> bool:
        """Whether a query's rows depend on all its pairs, so that a part cannot end within them."""
        return self.recipe.request.top is not None

    @property
    def rows_a_query(self) -> int | None:
        """The most rows that a query usually gets, if there is such a limit."""
        return self.recipe.request.top and self.recipe.request.top * self.recipe.request.per_pair

    def first_plan(self) -> Plan | None:
        """Returns the plan of the first pairs, or None if there is none. No machine changes it."""
        planned = self.planned(EVERYTHING, Workers())
        return next((plan for plan, pairs in planned if len(pairs.work)), None)

    def forecast(self) -> Forecast:
        """Says what a screen would do. It sizes a dataset's parts, so no slab may change it."""
        plan = self.first_plan()
        return plan.candidates.forecast if plan else Forecast(pays=False)

    def like_this(self, sets: list[Records]) -> Recipe:
        """Returns the recipe of this job for other sequences, with the same scoring and columns."""
        guessed = {k: v for k, v in self.scheme.settings.items() if k in ("alphabet", "translate")}
        options = replace(self.recipe.options, **guessed)
        inputs = [Input((each,)) for each in sets]
        return replace(self.recipe, inputs=inputs, request=self.context.request, options=options)

    def _columns(self) -> pa.Schema:
        has_set = self.targets is not None
        carried = pa.schema([*(self.carried or ()), *self._kept_fields])
        return result_schema(self.scheme, self.context.request, has_set, carried)

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        workers = self.context.workers
        planned = ((k, *each) for k, e in enumerate(parts) for each in self.planned(e, workers))
        return self._found(planned, self.schema)

    def _found(
        self, planned: Iterable[tuple[int, Plan, Batch]], schema: pa.Schema
    ) -> Iterator[Callable[[], Piece]]:
        """Aligns some pairs, each with the number of its part, into rows of these columns."""

        def tasks() -> Iterator[tuple[tuple[int, Plan, AllRows], list[Alignments]]]:
            for part, plan, pairs in planned:
                batches, kept = plan.batches(pairs), plan.reducer()
                yield (part, plan, kept), [Alignments(plan, batches, kept)]

        def refined(part: int, tally: Tally, plan: Plan, kept: Hits) -> Piece:
            return self._tabulated(part, tally, plan.pairs, plan.refined(kept, tally), schema)

        no_rows = pa.record_batch([pa.nulls(0, each.type) for each in schema], schema)
        for (part, plan, kept), batch, tally in drive(self.context.workers, tasks()):
            finished = kept.finished(END if batch is None else batch.first_query)
            for hits in (rows for each in finished for rows in plan.cut(each)):
                yield partial(refined, part, tally.take(), plan, hits)
            if batch and not finished:  # A matrix also names the queries that have no row.
                sides = (Letters(each.records, _NONE) for each in (batch.queries, batch.targets))
                yield partial(Piece, part, tally, {ROWS: Rows(no_rows, self.scheme, *sides)})

    def _tabulated(
        self, part: int, tally: Tally, pairs: Batch, hits: Hits, schema: pa.Schema
    ) -> Piece:
        hits = replace(hits, traces=None) if self.recipe.request.report == "score" else hits
        rows = tabulate(schema, self.scheme, pairs, hits)
        return Piece(part, replace(tally, rows=len(rows)), {ROWS: rows})

    def _reader(self, given: Input) -> Reader:
        options, request = self.recipe.options, self.recipe.request
        reader = Reader(given, known_alphabet(options), request.skip_invalid, self.reading)
        reader.read_state.threads = threads_for(options)
        return reader

    def _sequences(self, reader: Reader) -> Iterator[Records]:
        names = self.recipe.request.group_columns
        has_warned = False
        for chunk in reader.sequences(Column.of(names, "--group-by") if names else None):
            if names and not has_warned and pc.equal(chunk.groups, "").fill_null(True).true_count:
                has_warned = True
                warn(
                    f"{chunk.source} has records with nothing in column "
                    f"{' or '.join(map(repr, names))}. They are in no pair."
                )
            yield chunk

    def _begin(self, *sides: Records) -> None:
        """Chooses the scheme from the first records of each input, and warns of likely mistakes."""
        options, request = self.recipe.options, self.recipe.request
        self.reading.check_columns()
        check_kept(self.recipe.kept_names, sides)
        self._kept_fields = [
            *sides[0].kept_columns("query_").schema,
            *sides[-1].kept_columns("target_").schema,
        ]
        samples = [(side.source, _first_letters(side)) for side in sides]
        self.scheme = self._scheme_for(options, *(sample for _, sample in samples))
        request.cutoff(self.scheme)
        warn_of_odd_scoring(self.scheme)
        warn_of_mixed_letters(options, self.scheme, samples, self.may_translate)
        warn_of_short_identities(self.scheme, request)
        self.encoder = Encoder(self.scheme, request.skip_invalid, threads_for(options))
        self.size_limit = SizeLimit(self.scheme, options, request)
        self.facts = {"inputs": [side.source for side in sides]}

    def _scheme_for(self, options: Options, *samples: list[bytes]) -> Scheme:
        return scheme_for(options, *samples)

    def _slabs(
        self, chunks: Iterable[Records], given: Sequence[Input], most: float = math.inf
    ) -> Slabs:
        """Reads the set that the job holds, unless it is prepared and has been read before.

        A run of its slabs takes at `most` so much, even if there is more memory.
        """

        def read() -> Slabs:
            options, is_bounded = self.recipe.options, self.takes_slabs and given[0].kept is None
            memory = share_of_memory(options, FOR_SETS) if is_bounded else math.inf
            may_spill = is_bounded and not all(each.is_in_memory for each in given)
            run_size = min(memory, most) if is_bounded else memory
            slabs = Slabs(chunks, run_size, memory - run_size if may_spill else math.inf)
            if slabs.size_in_use > _LARGE_SET_BYTES:
                release_free_memory()  # Its chunks have been freed, and would still be held.
            return slabs

        return self._kept(given, Slabs, read)

    def _hold(
        self, slabs: Slabs, given: Sequence[Input] = (), encoder: Encoder | None = None
    ) -> HeldSet:
        """Checks these records, and makes them the targets of the job."""
        encoder = encoder or self.encoder
        check = partial(HeldSet, slabs, self._as_targets, encoder, self.reading.check_mapped)
        self.targets = self._kept(given, encoder.rules, check)
        if given and given[0].kept is not None and self.targets.whole is not None:
            LASTING.add(self.targets.whole.packed)
        letters, valid = self.targets.size
        self.facts["targets"] = {"records": slabs.count, "valid": valid, "letters": letters}
        return self.targets

    def _kept(self, given: Sequence[Input], key: Hashable, make: Callable[[], Made]) -> Made:
        """Returns what `make` makes of the inputs, once for all the jobs of a prepared set."""
        if len(given) != 1 or (kept := given[0].kept) is None or not self.has_parts:
            return make()
        request = self.recipe.request
        key = key, given[0].layout, request.group_columns, request.skip_invalid
        return cast(Made, kept[key] if key in kept else kept.setdefault(key, make()))

    def _as_targets(self, records: Records, encoder: Encoder) -> EncodedSet:
        return encoder.prepared(records)

    def _encoded(
        self, cursor: Cursor, wanted: range, workers: Workers
    ) -> Iterator[tuple[Chunk, list[Packed]]]:
        """Yields a stream's chunks with their codes, merged to the size that the back end wants."""

        def encode(merged: list[Chunk]) -> tuple[Chunk, list[Packed]]:
            chunk = tuple(map(concatenated, zip(*merged, strict=True)))
            return chunk, [self.encoder.codes(side, is_query=not k) for k, side in enumerate(chunk)]

        # A pass over slabs loads and indexes them all, so its queries take as much as a slab.
        slabs = self.targets.slabs if self.targets and self.targets.whole is None else None
        least = slabs.slab_size / _BYTES_A_QUERY_LETTER if slabs else 0
        return workers.map(encode, merged_chunks(cursor.between(wanted, workers), workers, least))


def comparison_of(recipe: Recipe, backend: Backend | None = None) -> Comparison:
    return cast(Comparison, recipe.run(backend))


def blocks_of(whole: Batch, numbering: Numbering, pairs: range) -> Iterator[Batch]:
    """Yields those of some pairs that have these numbers, which count skipped records too."""
    queries, targets = whole.queries.records, whole.targets.records
    for block in numbering.blocks(pairs):
        rows = queries.rows_of(block.queries), targets.rows_of(block.targets)
        offset = block.offset if whole.queries is whole.targets else None
        yield replace(whole, work=Block(*rows, offset))


def _first_letters(records: Records) -> list[bytes]:
    """Returns the start of each of the first records, from which their alphabet is guessed."""
    letters, offsets = letters_and_offsets(records.letters[:SAMPLE_RECORDS])
    return [bytes(letters[a:b][:SAMPLE_LETTERS]) for a, b in pairwise(offsets.tolist())]
