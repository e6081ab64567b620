"""The kinds of job. Each opens its inputs, and says which pairs they make and in what order."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.machine import threads_for
from gpualign.errors import OptionError, warn
from gpualign.formats.inputs import Input
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.folders import FileStamps
from gpualign.formats.readers.ids import IdLookup, old_and_new
from gpualign.native import release_free_memory
from gpualign.options import SAMPLE_LETTERS, SAMPLE_RECORDS, Options, Request, scheme_for
from gpualign.plans.planner import FindPlanner, Planner
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.results.schema import LETTERS_KEY, QUERIES_KEY, result_schema, tabulate
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor, merged_chunks
from gpualign.runs.job_warnings import warn_of_mixed_letters, warn_of_short_identities
from gpualign.runs.parallel import Prefetch, in_order
from gpualign.runs.pipeline import Found, Planned, run_plans
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, RunningTotal, Survey, grid_work, set_work
from gpualign.scoring.scoring_warnings import warn_of_odd_scoring
from gpualign.scoring.settings import given_settings, known_alphabet
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.numbering import AnyNumbering, Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, concatenated, in_step, letters_and_offsets
from gpualign.sequences.work import Block, Indices, PairList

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
_SET_KEYWORDS = {"rank_by", "keep_ties", "group_by"}
_FIND_SETTINGS = {"alphabet", "strand", "identity", "mode", "preset", "ambiguity"}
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
    keywords: ClassVar[set[str]] = (
        COMMON_KEYWORDS | FILTER_KEYWORDS | {"top", "per_pair"}
    )  # the fields of Request that it takes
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
        name = self.request.group_by
        for chunk in reader.sequences(None if name is None else Column(name, "--group-by")):
            if chunk.groups is not None and _ungrouped(chunk).true_count:
                warn(
                    f"{chunk.source} has records with nothing in column {name!r}. They are in no "
                    f"pair."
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

        def encode(merged: list[Chunk], _: object) -> tuple[Chunk, list[Packed]]:
            chunk = tuple(map(concatenated, zip(*merged, strict=True)))
            return chunk, [self.encoder.codes(side, is_query=not k) for k, side in enumerate(chunk)]

        chunks = cursor.between(wanted, prefetch.chunks_ahead)
        return in_order(encode, merged_chunks(chunks, prefetch.merged_share), prefetch.helpers)

    def _surveyed(self, cursor: Cursor) -> Iterator[Chunk]:
        """Yields all of a stream's chunks.

        Nothing is aligned meanwhile, so any threads read ahead.
        """
        return cursor.between(EVERYTHING, lambda: 2 * (threads_for(self.options) > 1))

    def _blocks(self, queries: Side, targets: Side, pairs: range) -> Iterator[Batch]:
        for block in cast(Numbering, self.numbering).blocks(pairs):
            # Pair numbers count skipped records too, and a side leaves those out.
            rows = queries.records.rows_of(block.queries), targets.records.rows_of(block.targets)
            yield Batch(queries, targets, Block(*rows, block.offset))


class Pairs(Comparison):
    """Query i against target i, from a table of pairs or from two inputs."""

    command = "pairs"

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        super().__init__(inputs, options, request)
        self._cursor = Cursor(self._open)
        self.numbering = Numbering(1)
        self._begin(*self._cursor.sample)
        carried = self._cursor.sample[0].carried
        self.carried = None if carried is None else carried.schema

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        for each in inputs:
            each.check_use(as_pairs=len(inputs) == 1)
        return options

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        return (self._batch(*each) for each in self._encoded(self._cursor, pairs, prefetch))

    def survey(self) -> Survey:
        queries = Digest()
        targets = Digest()
        cells = RunningTotal()
        for chunk in self._surveyed(self._cursor):
            cells.add(queries.add(chunk[0]) * targets.add(chunk[1]))
            self._batch(chunk, [self.encoder.codes(chunk[k], is_query=not k) for k in (0, 1)])
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, cells.knots())

    def expected_pairs(self) -> float | None:
        return self._cursor.expected_size

    def examples(self) -> list[Records]:
        return list(next(self._cursor.between(EVERYTHING)))

    def _batch(self, chunk: Chunk, codes: list[Packed]) -> Batch:
        queries, targets = (
            self.encoder.side(chunk[k], is_query=not k, keep_invalid=True, codes=codes[k])
            for k in (0, 1)
        )
        rows = np.arange(len(chunk[0]))
        batch = Batch(queries, targets, PairList(rows, rows))
        check_largest(batch, self.scheme, self.options.max_cells)
        return batch

    def _open(self) -> tuple[list[Reader], Iterator[Chunk]]:
        first, *second = readers = list(map(self._reader, self.inputs))
        if second:
            return readers, in_step(first.sequences(), second[0].sequences())
        return readers, first.pairs(self._lookup)

    @cached_property
    def _lookup(self) -> IdLookup | None:
        if (named := self.inputs[0].sequences) is None:
            return None
        # Only the records that a pair names need be valid.
        lenient = Reader(named, known_alphabet(self.options), True, self.stamps)
        return IdLookup(concatenated(lenient.sequences()))


class AllVsAll(Comparison):
    """The pairs within one set."""

    command = "all-vs-all"
    numbering: Numbering
    keywords = Comparison.keywords | _SET_KEYWORDS | {"include_self", "both_orders"}

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        super().__init__(inputs, options, request)
        sets = [concatenated(self._sequences(self._reader(each))) for each in inputs]
        self.records = old_and_new(sets)
        old = len(sets[0]) * (len(sets) > 1)
        self._begin(self.records)
        self.facts = {
            "include_self": bool(request.include_self),
            "inputs": [each.source for each in sets],
        }
        self.facts |= {"added_to": old} if len(sets) > 1 else {}
        self.targets = self.side = self._held_set(self.records, is_query=True)
        self._queries = (
            self.side if request.group_by is None else self._with_groups(self.side, self.side, -2)
        )
        if request.top is not None and not request.both_orders:
            warn(
                "In all-vs-all, --top looks only at the later sequences of the set. "
                "For each one's nearest neighbours, add --both-orders."
            )
        offset = None if request.both_orders else int(not request.include_self)
        rows = range(len(self.side.packed))
        self.numbering = Numbering(len(self.records), offset, old)
        whole = Batch(self.side, self.side, Block(rows, rows, int(not request.include_self)))
        check_largest(whole, self.scheme, options.max_cells)

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        if options.translate:
            raise OptionError(
                "--translate aligns DNA with protein, so it needs two sets. Use search."
            )
        return super().checked(inputs, options, request)

    @property
    def digests(self) -> dict[str, str]:
        return {LETTERS_KEY: self.side.packed.digest}

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        return self._blocks(self._queries, self.side, pairs[: self.expected_pairs() - pairs.start])

    def survey(self) -> Survey:
        digest = Digest()
        work = set_work(digest.add(self.records), self.numbering)
        return Survey({"sequences": digest.summary()}, work)

    def expected_pairs(self) -> int:
        return int(self.numbering.first_pair(len(self.records)))

    def examples(self) -> list[Records]:
        return [self.records]


class Search(Comparison):
    """A stream of queries, each against one set of targets."""

    command = "search"
    numbering: Numbering
    keywords = Comparison.keywords | _SET_KEYWORDS | {"no_self"}

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        super().__init__(inputs, options, request)
        self._set = concatenated(self._sequences(self._reader(inputs[1])))
        self._cursor = Cursor(self._open)
        self._counted: dict[str, str] = {}
        self.numbering = Numbering(len(self._set))
        self._begin(*self._cursor.sample, self._set)
        self.targets = self._side = self._held_set(self._set)

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        queries, count = pairs if pairs == EVERYTHING else self.numbering.queries(pairs), 0
        for (chunk,), (codes,) in self._encoded(self._cursor, queries, prefetch):
            yield from self._blocks(self._queries(chunk, codes), self._side, pairs)
            count += len(chunk)
        self._counted = {QUERIES_KEY: str(count)} if pairs == EVERYTHING else {}

    @property
    def digests(self) -> dict[str, str]:
        return self._counted

    def survey(self) -> Survey:
        queries = Digest()
        targets = Digest()
        letters = RunningTotal()
        for (chunk,) in self._surveyed(self._cursor):
            letters.add(queries.add(chunk))
            self._queries(chunk)
        work = grid_work(letters.knots(), targets.add(self._set))
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, work)

    def expected_pairs(self) -> float | None:
        return (queries := self._cursor.expected_size) and queries * len(self._set)

    def examples(self) -> list[Records]:
        return [*next(self._cursor.between(EVERYTHING)), self._set]

    def _queries(self, records: Records, codes: Packed | None = None) -> Side:
        side = self._with_groups(self._side_of(records, True, codes), self._side, -2)
        check_largest(Batch.whole(side, self._side), self.scheme, self.options.max_cells)
        return side

    def _open(self) -> tuple[list[Reader], Iterator[Chunk]]:
        reader = self._reader(self.inputs[0])
        return [reader], ((chunk,) for chunk in self._sequences(reader))


class Find(Search):
    """A search that lists the occurrences of each query, and not its one best alignment."""

    command = "find"
    keywords = COMMON_KEYWORDS | {"sites"}
    planner = FindPlanner
    runs_on_host = True

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        if request.max_distance is None:
            raise OptionError("find needs --max-distance.")
        super().checked(inputs, options, request)
        has_scoring = given_settings(options) - _FIND_SETTINGS or options.preset not in (
            None,
            "edit",
        )
        if has_scoring or options.mode not in ("global", "infix"):
            raise OptionError(
                "find counts edits of the whole pattern, so it takes no other scoring or mode."
            )
        if options.backend == "cuda" or options.gpus is not None:
            raise OptionError("The cuda back end has no find. Use --backend auto or cpu.")
        return replace(options, preset="edit", mode="global", free_ends=("target-start",))


def _first_letters(records: Records) -> list[bytes]:
    """Returns the start of each of the first records, from which their alphabet is guessed."""
    letters, offsets = letters_and_offsets(records.letters[:SAMPLE_RECORDS])
    return [bytes(letters[a:b][:SAMPLE_LETTERS]) for a, b in pairwise(offsets.tolist())]


def _ungrouped(records: Records) -> pa.BooleanArray:
    return pc.equal(records.groups, "").fill_null(True)
