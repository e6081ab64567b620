"""What every back end offers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from gpualign.models.frameshifts import translated
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Indices, Work


@dataclass(frozen=True)
class Task:
    scheme: Scheme
    queries: Packed
    targets: Packed
    work: Work
    poll: Callable[[], None] = lambda: None  # called now and then; raises to stop the task

    def lengths(self) -> tuple[Indices, Indices]:
        """Of each pair's query and target."""
        pairs = self.work.pairs()
        return self.queries.lengths[pairs.queries], self.targets.lengths[pairs.targets]

    def on_strand(self, minus: bool) -> "Task":
        """As a back end takes it: with the queries turned round, or translated."""
        queries = self.queries.reverse_complement if minus else self.queries
        if self.scheme.translation is not None:
            queries = translated(queries, self.scheme.translation.genetic_code)
        return self if queries is self.queries else replace(self, queries=queries)

    def for_kernels(self) -> "Task":
        """An extension becomes a local alignment whose scores all have a head start."""
        scheme = self.scheme
        if scheme.local or not (scheme.ends_anywhere and scheme.in_kernels):
            return self
        pairs = min(int(side.lengths.max(initial=0)) for side in (self.queries, self.targets))
        return replace(
            self, scheme=replace(scheme, local=True, head_start=pairs * scheme.highest + 1)
        )

    def strands(self) -> list["Task"]:
        """The plus strand, and the minus one if that is tried too."""
        return [self.on_strand(minus) for minus in (False, True)[: self.scheme.strands]]


class Aligning(Protocol):
    def score(self, task: Task, keep: Keep) -> Scored:
        """The scores of just the rows that `keep` chooses."""

    def trace(self, task: Task) -> Traces: ...


class Backend(Aligning, Protocol):
    @property
    def name(self) -> str: ...

    @property
    def detail(self) -> str:
        """What it runs on, for people."""

    @property
    def slots(self) -> int:
        """How many tasks to run at once beside the caller's thread; 0 to run them on it."""

    @property
    def batch_cells(self) -> int:
        """About a second of work."""


class Finder(Protocol):
    """What the host's back ends offer besides."""

    def occurrences(self, task: Task, limit: int) -> tuple[Indices, Indices]:
        """The row and the target end of each place where a whole query is within `limit` edits."""
