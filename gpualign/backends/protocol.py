"""What every back end offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gpualign.batches.packed import Packed
from gpualign.batches.results import Keep, Scored, Traces
from gpualign.batches.work import Indices, Work
from gpualign.scoring.scheme import Scheme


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


class Backend(Protocol):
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

    def score(self, task: Task, keep: Keep) -> Scored:
        """The scores of just the rows that `keep` chooses."""

    def trace(self, task: Task) -> Traces: ...


class Finder(Protocol):
    """What the host's back ends offer besides."""

    def occurrences(self, task: Task, limit: int) -> tuple[Indices, Indices]:
        """The row and the target end of each place where a whole query is within `limit` edits."""
