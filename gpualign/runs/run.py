"""One execution of a job. Tables, streams, files, shards and Dask tasks all get their rows here."""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import pyarrow as pa

from gpualign.backends.dispatch import choose_backend
from gpualign.backends.machine import FOR_CHUNKS, FOR_ROWS, memory_for, share_of_memory, threads_for
from gpualign.backends.protocol import Backend
from gpualign.context import Context
from gpualign.errors import GpualignError, OptionError, counted
from gpualign.formats.inputs import Input
from gpualign.formats.job_reading import JobReading
from gpualign.formats.storage.location import Location
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.native import release_free_memory
from gpualign.options import Options, Request
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.results.schema import FORMAT_VERSION
from gpualign.runs.cursor import EVERYTHING
from gpualign.runs.held_set import HeldSet
from gpualign.runs.summary import Outcome, Progress, Summary, work_done
from gpualign.scoring.alphabets import DNA
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.encoder import Encoder
from gpualign.version import VERSION
from gpualign.workers import Workers

ROWS = "rows"  # Every job has a table of this name, which is its result.
_KEPT_BY_A_THREAD, _SECONDS_BETWEEN_RELEASES = 2**25, 0.25
_BYTES_A_WRITER = 2**25  # A thread that encodes a row group holds it twice.


@dataclass(frozen=True)
class Recipe:
    """All that describes a job. It can be pickled, and reads nothing until a run is made of it."""

    kind: type["Run"]
    inputs: Sequence[Input]
    request: Request
    options: Options
    own: Any = None  # These are the settings that only this kind of job has.
    stored: tuple[Location, ...] = ()  # It builds on these earlier results.
    takes_any_evalues: bool = False  # If so, E-values are added where the scoring has them.
    shows_letters: bool = False  # If so, its output needs the sequences of each row.

    @property
    def files(self) -> list[Location]:
        return [*(location for each in self.inputs for location in each.files), *self.stored]

    @property
    def kept_names(self) -> list[str]:
        """The columns that `--keep` names for any input."""
        first, *others = (each.layout.keep for each in self.inputs)
        return [*first, *dict.fromkeys(e for keep in others for e in keep if e not in first)]

    def run(self, backend: Backend | None = None, progress: Progress | None = None) -> "Run":
        return self.kind(self, backend, progress or (lambda done, total: None))


class Piece(NamedTuple):
    """The next rows of some of a job's named tables, and the work that has been done meanwhile."""

    part: int
    tally: Tally
    tables: Mapping[str, Rows] = {}


class Run(ABC):
    """The base of each kind of job. Making one opens the inputs and picks a back end."""

    command: ClassVar[str]
    outputs: ClassVar[Mapping[str, type]]  # These are the kinds of `NamedOutput` that it has.
    further_tables: ClassVar[Mapping[str, pa.Schema]] = {}  # Its pieces have these beside ROWS.
    has_parts: ClassVar[bool] = True  # If so, it can be written as a dataset.
    runs_on_host: ClassVar[bool] = False  # If so, `--backend auto` uses no GPU.

    scheme: Scheme
    encoder: Encoder
    targets: HeldSet | None = None  # Every query is compared with this set.
    facts: dict[str, Any]  # for the result's metadata
    keeps_memory = False  # If so, more parts will follow, and its owner releases the back end.
    _streams_several_files = False  # If so, the warnings about them wait until all are read.

    def __init__(self, recipe: Recipe, backend: Backend | None, progress: Progress) -> None:
        self.recipe, self.progress, self.tally = recipe, progress, Tally()
        self._started = self._released = time.perf_counter()
        self.reading = JobReading(recipe.inputs)
        try:
            self._open()
        except GpualignError:
            self.reading.check_mapped()
            self.reading.warn()  # A warning may tell the cause.
            raise
        if not self._streams_several_files:
            self.reading.warn()
        self.context = self._context(backend)
        self._bare_schema = self._columns()
        self._given_metadata = self._bare_schema.metadata or {}  # of a table that is written back

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        """Refuses what is wrong before any reading, and returns the recipe to run."""
        for each in recipe.inputs:
            each.check_use(as_pairs=False)
        return recipe

    @abstractmethod
    def _open(self) -> None:
        """Reads the sets that are held, and the start of those that stream."""

    @abstractmethod
    def _columns(self) -> pa.Schema: ...

    @abstractmethod
    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        """Aligns the parts, and yields for each piece a function that any thread may finish."""

    @abstractmethod
    def expected_work(self) -> float | None:
        """Estimates what `tally.done` will come to, from what has been read so far."""

    def _selected(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Makes any last choice among the finished rows."""
        return pieces

    def conclude(self) -> Outcome:
        """Sums up what is this job's own, and warns of an outcome that was probably not meant."""
        return Outcome()

    @property
    def digests(self) -> dict[str, str]:
        """Further metadata, by which a later run can recognise the sequences."""
        return {}

    @cached_property
    def schema(self) -> pa.Schema:
        """The result's columns, with the metadata that is known before the job has run."""
        return self._bare_schema.with_metadata(self._given_metadata | self.metadata())

    def pieces(self, parts: Iterable[range] = (EVERYTHING,)) -> Generator[Piece, None, None]:
        """Aligns these ranges of pair numbers. A piece's `part` is the index of its range."""
        _ = self.schema  # The workers read it.
        with self.releasing():
            found = self.context.workers.map(lambda finish: finish(), self._pieces(parts))
            for piece in self._selected(found):
                self.reading.check_mapped()
                self.tally.add(piece.tally)
                yield piece
                self.progress(self.tally.done, self.expected_work())
                self._stay_within_memory()
        self.reading.check_mapped()
        self.encoder.finish()

    def rows(self, parts: Iterable[range] = (EVERYTHING,)) -> Iterator[Rows]:
        return (each.tables[ROWS] for each in self.pieces(parts) if ROWS in each.tables)

    def batches(self) -> Iterator[pa.RecordBatch]:
        yield from (rows.table for rows in self.rows())
        self.conclude()

    def table(self) -> pa.Table:
        table = pa.Table.from_batches(self.batches(), self.schema)
        return table.replace_schema_metadata(self._given_metadata | self.metadata())

    def close(self) -> None:
        """Frees all that it holds, which refers back to it and would await a collection."""
        vars(self).clear()

    @contextmanager
    def releasing(self) -> Iterator[None]:
        """Encloses some work, after which the threads end and the back end frees its memory."""
        try:
            yield
        except (GpualignError, pa.ArrowException):
            self.reading.check_mapped()  # A change would be the real cause.
            raise
        finally:
            self.context.workers.stop()
            if not self.keeps_memory:
                self.context.backend.release()
            self.reading.warn()

    def info(self) -> ResultInfo:
        targets = (each.records for each in self.targets or ())
        fitting = int(share_of_memory(self.recipe.options, FOR_ROWS) / _BYTES_A_WRITER) + 1
        return ResultInfo(
            self.schema, targets, threads=min(threads_for(self.recipe.options), fitting)
        )

    def record(self) -> dict[str, Any]:
        """Says how to make this result again. The back end is final only once the job has run."""
        backend, request = self.context.backend, self.context.request
        made = {"format_version": FORMAT_VERSION, "version": VERSION, "backend": backend.name}
        options = {"options": self.scheme.settings, "request": request.record()}
        return made | {"command": self.command} | self.facts | options | request.beside_record()

    def metadata(self) -> dict[str, str]:
        return {"gpualign": json.dumps(self.record())} | self.digests

    def summary(self, written: Sequence[str], workers: str = "") -> Summary:
        """Sums up the run. `workers` names the back ends of Dask's workers, if they did it."""
        seconds, tally, own = time.perf_counter() - self._started, self.tally, self.conclude()
        is_search_of_dna = self.scheme.alphabet is DNA and self.targets is not None
        is_plus = is_search_of_dna and self.recipe.options.strand is None
        lines = (
            *(own.work or work_done(self.context, tally, seconds, workers)),
            f"Scoring: {self.scheme.describe()}.",
            *["Only the plus strand was tried. For the other too, pass --strand both."] * is_plus,
            *own.lines,
            *[f"Wrote {self._worded(written)}."] * bool(written),
        )
        work = tally.pairs, tally.cells, tally.rows, seconds, workers or self.context.backend.name
        return Summary(*work, tally.ruled_out, tally.removed_by_adjustment, lines, **own.figures)

    def _stay_within_memory(self) -> None:
        """Allocators keep freed blocks for each thread, which a small `--memory` cannot spare."""
        options, now = self.recipe.options, time.perf_counter()
        is_tight = memory_for(options) < _KEPT_BY_A_THREAD * threads_for(options)
        if is_tight and now - self._released > _SECONDS_BETWEEN_RELEASES:
            self._released = now
            pa.default_memory_pool().release_unused()
            release_free_memory()

    def _worded(self, written: Sequence[str]) -> str:
        return f"{counted(self.tally.rows, 'row')} to {''.join(written[:1])}"

    def _context(self, backend: Backend | None) -> Context:
        request, options, scheme = self.recipe.request, self.recipe.options, self.scheme
        backend = backend or choose_backend(options, scheme, on_host=self.runs_on_host)
        space = None
        # Calibrating E-values for a gap cost that is a function would take minutes.
        if request.evalue or (self.recipe.takes_any_evalues and scheme.gaps.function is None):
            from gpualign.evalues.search_space import search_space

            with suppress(*[OptionError] * (not request.evalue)):
                space = search_space(scheme, backend).under(request.evalue_model, options, backend)
                request = replace(request, evalue=True)
        workers = Workers(backend, share_of_memory(options, FOR_CHUNKS))
        context = Context(scheme, request, options, backend, workers, space)
        return context if self.targets is None else context.against(self.targets.size)
