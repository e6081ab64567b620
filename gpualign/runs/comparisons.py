"""What every kind of job does: it opens its inputs, and says which pairs they make, in order."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, cast

import numpy as np
import pyarrow as pa

import gpualign.compute as pc
from gpualign.backends.machine import threads_for
from gpualign.errors import warn
from gpualign.formats.inputs import Input
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.folders import FileStamps
from gpualign.formats.readers.parquet import FEWEST_AHEAD_FOR_COLUMNS
from gpualign.native import release_free_memory
from gpualign.options import SAMPLE_LETTERS, SAMPLE_RECORDS, Options, Request, scheme_for
from gpualign.plans.planner import Planner
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor, merged_chunks
from gpualign.runs.job_warnings import warn_of_mixed_letters, warn_of_short_identities
from gpualign.runs.parallel import Prefetch, in_order
from gpualign.runs.pipeline import Found, Planned, run_plans
from gpualign.runs.survey import Survey
from gpualign.scoring.scoring_warnings import warn_of_odd_scoring
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.numbering import AnyNumbering, Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, concatenated, letters_and_offsets
from gpualign.sequences.work import Block, Indices

NO_PREFETCH = Prefetch()
_LARGE_SET_BYTES = 2**26
COMMON_KEYWORDS = {
    "report",
    "max_distance",
    "aligned",
    "skip_invalid",
    "plain_ids",
    "positives",
    "evalue_model",
}
SET_KEYWORDS = {"rank_by", "keep_ties", "group_by"}
FILTER_KEYWORDS = {
    "min_score",
    "min_identity",
    "min_coverage",
    "coverage_of",
    "evalue",
    "max_evalue",
}


class Comparison(ABC):
    """A job's opened inputs. A set that is needed whole is held in memory, and the rest stream."""

    command: ClassVar[str]
    # These are the fields of Request that the job takes.
    keywords: ClassVar[set[str]] = COMMON_KEYWORDS | FILTER_KEYWORDS | {"top", "per_pair"}
    planner: ClassVar[type[Planner]] = Planner
    runs_on_host: ClassVar[bool] = False  # If so, `--backend auto` uses no GPU.

    numbering: AnyNumbering
    targets: Side | None = None  # Every query is compared with this set.
    carried: pa.Schema | None = None  # columns that go into the result as they are
    facts: dict[str, Any]  # for the result's metadata

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        self.inputs, self.options, self.request = inputs, options, request
        self.stamps = FileStamps(location for each in inputs for location in each.files)

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        """Refuses what is wrong before any reading, and returns the options to run with."""
        for each in inputs:
            each.check_use(as_pairs=False)
        return options

    @property
    def digests(self) -> dict[str, str]:
        """Further metadata, by which a later run can recognise the sequences."""
        return {}

    @abstractmethod
    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        """Yields the pairs that have these numbers, in order, and not yet cut to size."""

    def found(
        self, planner: Planner, parts: Iterable[range], prefetch: Prefetch
    ) -> Generator[Found, None, None]:
        """Yields the rows of these ranges of pair numbers, in order."""
        planned = (
            Planned(planner.plan(block), block, part)
            for part, pairs in enumerate(parts)
            for block in self.pair_blocks(pairs, prefetch)
        )
        with closing(planned):
            yield from run_plans(planner.context, planned)

    def schema(self) -> pa.Schema:
        return result_schema(self.scheme, self.request, self.targets is not None, self.carried)

    def tabulated(self, found: Found, schema: pa.Schema) -> Rows:
        """Turns what `found` has yielded into rows. Any thread may call this."""
        if (hits := found.hits) is None:
            return Rows(pa.RecordBatch.from_pylist([], schema), self.scheme)
        if self.request.report == "score":
            hits = replace(hits, traces=None)
        return tabulate(schema, self.scheme, found.batch, hits)

    def conclude(self, tally: Tally) -> None:  # noqa: B027
        """Warns of an outcome that was probably not meant, once a whole run has ended."""

    @property
    def takes_whole_queries(self) -> bool:
        """Whether a query's rows depend on all its pairs, so that a part cannot end within them."""
        return self.request.top is not None

    @property
    def rows_a_query(self) -> int | None:
        """The most rows that a query usually gets, if there is such a limit."""
        return self.request.top and self.request.top * self.request.per_pair

    @abstractmethod
    def survey(self) -> Survey:
        """Reads and checks all the inputs, and adds up their work."""

    @abstractmethod
    def expected_pairs(self) -> float | None:
        """Estimates the number of pairs from the part that has been read so far."""

    @abstractmethod
    def examples(self) -> list[Records]:
        """Returns some records of each input, for a smaller job like this one."""

    def _reader(self, given: Input) -> Reader:
        reader = Reader(given, known_alphabet(self.options), self.request.skip_invalid, self.stamps)
        reader.read_state.threads = threads_for(self.options)
        return reader

    def _sequences(self, reader: Reader) -> Iterator[Records]:
        names = self.request.group_columns
        for chunk in reader.sequences(Column.of(names, "--group-by") if names else None):
            if chunk.groups is not None and _ungrouped(chunk).true_count:
                warn(
                    f"{chunk.source} has records with nothing in column "
                    f"{' or '.join(map(repr, names))}. They are in no pair."
                )
            yield chunk

    def _begin(self, *sides: Records) -> None:
        """Chooses the scheme from the first records of each input, and warns of likely mistakes."""
        samples = [(side.source, _first_letters(side)) for side in sides]
        self.scheme = scheme_for(self.options, (each for _, sample in samples for each in sample))
        self.request.cutoff(self.scheme)
        warn_of_odd_scoring(self.scheme)
        warn_of_mixed_letters(self.options, self.scheme, samples)
        warn_of_short_identities(self.scheme, self.request)
        self.encoder = Encoder(self.scheme, self.request.skip_invalid, threads_for(self.options))
        self.facts = {"inputs": [side.source for side in sides]}

    def _side_of(self, records: Records, is_query: bool, codes: Packed | None = None) -> Side:
        return self.encoder.side(records, is_query, codes=codes)

    def _held_set(self, records: Records, is_query: bool = False) -> Side:
        """Encodes the set that stays in memory, and notes its size for the metadata."""
        if records.letters.nbytes > _LARGE_SET_BYTES:  # Its chunks are freed, but still held.
            release_free_memory()
        side = self._side_of(records, is_query)
        sizes = {"valid": len(side.packed), "letters": len(side.packed.codes)}
        self.facts["targets"] = {"records": len(records)} | sizes
        return self._with_groups(side, side, -1)

    def _with_groups(self, side: Side, targets: Side, none: int) -> Side:
        """Numbers a set's groups and exclusions as the targets' are. `none` is for no match."""

        def positions(values: pa.Array, known: pa.Array) -> Indices:
            return np.asarray(pc.index_in(values, known).fill_null(none), np.int64)

        if (groups := side.records.groups) is not None:
            numbers = positions(groups, targets.records.groups)
            side = replace(side, groups=np.where(_ungrouped(side.records), none, numbers))
        if self.request.no_self:
            side = replace(side, exclusions=positions(side.names, targets.names))
        elif self.request.both_orders and not self.request.include_self:
            side = replace(side, exclusions=np.arange(len(side.packed)))
        return side

    def _encoded(
        self, cursor: Cursor, wanted: range, prefetch: Prefetch
    ) -> Iterator[tuple[Chunk, list[Packed]]]:
        """Yields a stream's chunks with their codes, merged to the size that the back end wants."""

        def encode(merged: list[Chunk]) -> tuple[Chunk, list[Packed]]:
            chunk = tuple(map(concatenated, zip(*merged, strict=True)))
            return chunk, [self.encoder.codes(side, is_query=not k) for k, side in enumerate(chunk)]

        chunks = cursor.between(wanted, prefetch.chunks_ahead)
        return in_order(encode, merged_chunks(chunks, prefetch.merged_share), prefetch.helpers)

    def _surveyed(self, cursor: Cursor) -> Iterator[Chunk]:
        """Yields all of a stream's chunks.

        Nothing is aligned, so any further threads decode them.
        """
        ahead = FEWEST_AHEAD_FOR_COLUMNS if threads_for(self.options) > 1 else 0
        return cursor.between(EVERYTHING, lambda: ahead)

    def _blocks(self, queries: Side, targets: Side, pairs: range) -> Iterator[Batch]:
        for block in cast(Numbering, self.numbering).blocks(pairs):
            # Pair numbers count skipped records too, and a side leaves those out.
            rows = queries.records.rows_of(block.queries), targets.records.rows_of(block.targets)
            yield Batch(queries, targets, Block(*rows, block.offset))


def _first_letters(records: Records) -> list[bytes]:
    """Returns the start of each of the first records, from which their alphabet is guessed."""
    letters, offsets = letters_and_offsets(records.letters[:SAMPLE_RECORDS])
    return [bytes(letters[a:b][:SAMPLE_LETTERS]) for a, b in pairwise(offsets.tolist())]


def _ungrouped(records: Records) -> pa.BooleanArray:
    return pc.equal(records.groups, "").fill_null(True)
