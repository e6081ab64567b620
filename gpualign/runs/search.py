"""The `search` and `find` jobs: a stream of queries against a set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gpualign.errors import OptionError
from gpualign.formats.inputs import Input
from gpualign.formats.reader import Reader
from gpualign.options import Options, Request
from gpualign.plans.planner import FindPlanner
from gpualign.results.schema import QUERIES_KEY
from gpualign.runs.comparisons import COMMON_KEYWORDS, NO_PREFETCH, SET_KEYWORDS, Comparison
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor
from gpualign.runs.parallel import Prefetch
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, RunningTotal, Survey, grid_work
from gpualign.scoring.settings import given_settings
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, concatenated

_FIND_SETTINGS = {"alphabet", "strand", "identity", "mode", "preset", "ambiguity"}


class Search(Comparison):
    """A stream of queries, each against one set of targets."""

    command = "search"
    numbering: Numbering
    keywords = Comparison.keywords | SET_KEYWORDS | {"no_self"}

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
        return self._checked(self._side_of(records, True, codes))

    def _checked(self, queries: Side) -> Side:
        """Gives some queries their groups, and refuses them if a pair would be too large."""
        side = self._with_groups(queries, self._side, -2)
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
