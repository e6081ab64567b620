"""What the jobs share that compare sets: they open their inputs, and number their pairs."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import ClassVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.machine import threads_for
from gpualign.backends.protocol import Backend
from gpualign.errors import warn
from gpualign.formats.inputs import Input
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import Column
from gpualign.native import release_free_memory
from gpualign.options import SAMPLE_LETTERS, SAMPLE_RECORDS, scheme_for
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.plan import Plan
from gpualign.plans.steps import Tally
from gpualign.reducers.all_rows import END, AllRows
from gpualign.results.hits import Hits
from gpualign.results.rows import Letters, Rows
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor, merged_chunks
from gpualign.runs.job_warnings import warn_of_mixed_letters, warn_of_short_identities
from gpualign.runs.outputs import PairRows
from gpualign.runs.run import ROWS, Piece, Recipe, Run
from gpualign.runs.survey import Survey
from gpualign.scoring.scoring_warnings import warn_of_odd_scoring
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.numbering import AnyNumbering, Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.prepared import PreparedSet
from gpualign.sequences.records import Records, concatenated, letters_and_offsets
from gpualign.sequences.work import Block
from gpualign.workers import Workers

_LARGE_SET_BYTES = 2**26
_NONE = np.empty(0, np.int64)


class Comparison(Run):
    """A set that is needed whole is held in memory, and the other inputs stream."""

    outputs: ClassVar[Mapping[str, type]] = {ROWS: PairRows}
    numbering: AnyNumbering
    may_translate: ClassVar[bool] = False  # If so, it takes DNA against protein.
    last_step: ClassVar[str] = ""  # This is what it does after its plan, in words.
    carried: pa.Schema | None = None  # These columns go into the result as they are.

    @abstractmethod
    def planned(self, pairs: range, workers: Workers) -> Iterator[tuple[Plan, Batch]]:
        """Yields the pairs that have these numbers, in order, with the plan for their two sets."""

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

    def like_this(self, sets: list[Records]) -> Recipe:
        """Returns the recipe of this job for other sequences, with the same scoring and columns."""
        options = replace(self.recipe.options, alphabet=self.scheme.settings["alphabet"])
        inputs = [Input((each,)) for each in sets]
        return replace(self.recipe, inputs=inputs, request=self.context.request, options=options)

    def _columns(self) -> pa.Schema:
        has_set = self.targets is not None
        return result_schema(self.scheme, self.context.request, has_set, self.carried)

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        def tasks() -> Iterator[tuple[tuple[int, Plan, AllRows], list[Alignments]]]:
            for part, numbers in enumerate(parts):
                for plan, pairs in self.planned(numbers, self.context.workers):
                    batches, kept = plan.candidates.batches(pairs), plan.reducer()
                    yield (part, plan, kept), [Alignments(plan, batches, kept)]

        no_rows = pa.record_batch([pa.nulls(0, each.type) for each in self.schema], self.schema)
        for (part, plan, kept), batch, tally in drive(self.context.workers, tasks()):
            finished = kept.finished(END if batch is None else batch.first_query)
            for hits in (rows for each in finished for rows in plan.cut(each)):
                yield partial(self._refined, part, tally.take(), plan, hits)
            if batch and not finished:  # A matrix also names the queries that have no row.
                sides = (Letters(each.records, _NONE) for each in (batch.queries, batch.targets))
                yield partial(Piece, part, tally, {ROWS: Rows(no_rows, self.scheme, *sides)})

    def _refined(self, part: int, tally: Tally, plan: Plan, kept: Hits) -> Piece:
        return self._tabulated(part, tally, plan.pairs, plan.refined(kept, tally))

    def _tabulated(self, part: int, tally: Tally, pairs: Batch, hits: Hits) -> Piece:
        hits = replace(hits, traces=None) if self.recipe.request.report == "score" else hits
        rows = tabulate(self.schema, self.scheme, pairs, hits)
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
        samples = [(side.source, _first_letters(side)) for side in sides]
        self.scheme = scheme_for(options, (each for _, sample in samples for each in sample))
        request.cutoff(self.scheme)
        warn_of_odd_scoring(self.scheme)
        warn_of_mixed_letters(options, self.scheme, samples, self.may_translate)
        warn_of_short_identities(self.scheme, request)
        self.encoder = Encoder(self.scheme, request.skip_invalid, threads_for(options))
        self.facts = {"inputs": [side.source for side in sides]}
        if max(side.letters.nbytes for side in sides) > _LARGE_SET_BYTES:
            release_free_memory()  # Its chunks have been freed, and would still be held.

    def _note_targets(self, records: Records, targets: PreparedSet) -> PreparedSet:
        """Makes these the targets of the job. `records` has the skipped ones too."""
        letters, valid = targets.size
        self.facts["targets"] = {"records": len(records), "valid": valid, "letters": letters}
        self.targets = targets
        return targets

    def _encoded(
        self, cursor: Cursor, wanted: range, workers: Workers
    ) -> Iterator[tuple[Chunk, list[Packed]]]:
        """Yields a stream's chunks with their codes, merged to the size that the back end wants."""

        def encode(merged: list[Chunk]) -> tuple[Chunk, list[Packed]]:
            chunk = tuple(map(concatenated, zip(*merged, strict=True)))
            return chunk, [self.encoder.codes(side, is_query=not k) for k, side in enumerate(chunk)]

        return workers.map(encode, merged_chunks(cursor.between(wanted, workers), workers))


def comparison_of(recipe: Recipe, backend: Backend | None = None) -> Comparison:
    return cast(Comparison, recipe.run(backend))


def blocks_of(whole: Batch, numbering: Numbering, pairs: range) -> Iterator[Batch]:
    """Yields those of some pairs that have these numbers, which count skipped records too."""
    queries, targets = whole.queries.records, whole.targets.records
    for block in numbering.blocks(pairs):
        rows = queries.rows_of(block.queries), targets.rows_of(block.targets)
        yield replace(whole, work=Block(*rows, block.offset))


def _first_letters(records: Records) -> list[bytes]:
    """Returns the start of each of the first records, from which their alphabet is guessed."""
    letters, offsets = letters_and_offsets(records.letters[:SAMPLE_RECORDS])
    return [bytes(letters[a:b][:SAMPLE_LETTERS]) for a, b in pairwise(offsets.tolist())]
