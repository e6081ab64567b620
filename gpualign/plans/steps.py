"""The interface of each step of a plan, and what a step is given to work on.

A step's `str` is a short clause, such as "score them", from which a plan is described.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from gpualign.backends.protocol import Task
from gpualign.context import Context
from gpualign.plans.batching import Batching
from gpualign.reducers.protocol import Reducer
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors
from gpualign.screens.forecast import Forecast
from gpualign.sequences.batch import Batch


@dataclass
class Tally:
    """Counts of the work that has been done."""

    pairs: int = 0  # These pairs were scored or aligned.
    cells: int = 0
    rows: int = 0
    ruled_out: int = 0  # These were proved unable to pass.
    removed_by_adjustment: int = 0  # These passed --max-evalue only by their plain E-value.
    tied: int = 0  # In best-hits, so many best hits scored no better than another.
    left_out: int = 0  # In purge, so many records were left out.
    fragments: int = 0  # In purge, so many that are kept lie within a test sequence, or hold one.
    unlike: int = 0  # In purge, so many that are kept have a length that rules out any link.
    stubs: int = 0  # In purge, so many were left out for a link that chance would give.
    earlier_pairs: int = 0  # Under --iterations, these two are of the rounds before the last.
    earlier_cells: int = 0
    done: int = 0  # These are aligned, ruled out, or left out by --group-by.

    def add(self, other: "Tally") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)

    def take(self) -> "Tally":
        """Returns the counts so far, and starts again from 0."""
        taken = Tally(**vars(self))
        vars(self).update(vars(Tally()))
        return taken


@dataclass(frozen=True)
class BatchRun:
    """One batch on its way through the steps, which count their work in `tally`."""

    context: Context
    batch: Batch
    tally: Tally
    floors: Floors | None = None  # If set, only the rows that reach these can still be selected.

    @property
    def task(self) -> Task:
        """The batch in the form that a back end takes."""
        queries, targets = self.batch.queries.packed, self.batch.targets.packed
        return Task(self.context.scheme, queries, targets, self.batch.work)


class Candidates(ABC):
    """Chooses the pairs that are worth a score, and cuts them into batches."""

    batching: Batching
    forecast = Forecast(pays=False)  # What a screen is expected to leave, where there is one.
    takes_every_pair = False  # If so, the job's time is in proportion to its cells.

    @abstractmethod
    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        """Yields batches in the order of their rows, each with the pairs that it accounts for."""

    def rounds(self, run: BatchRun, reducer: Reducer) -> Iterator[BatchRun]:
        """Yields the candidates of one such batch, given what the reducer has kept so far."""
        yield run

    def _cut(self, kept: Batch, skipped: Tally) -> Iterator[tuple[Batch, Tally]]:
        """Cuts pairs into batches. The first batch also accounts for the `skipped` pairs."""
        for batch in self.batching.batches(kept):
            skipped.done += len(batch.work)
            yield batch, skipped.take()


class Scoring(Protocol):
    """Gives the pairs of a batch their scores. It may leave out those that cannot be kept."""

    def hits(self, run: BatchRun) -> Hits: ...


class RowStep(Protocol):
    """Filters or refines rows. It may return them in several consecutive parts."""

    def apply(self, hits: Hits, run: BatchRun) -> Iterable[Hits]: ...


def through(steps: tuple[RowStep, ...], parts: Iterable[Hits], run: BatchRun) -> Iterator[Hits]:
    """Applies the steps to each part in turn. A later part costs nothing until it is asked for."""
    for hits in parts:
        yield from through(steps[1:], steps[0].apply(hits, run), run) if steps else [hits]
