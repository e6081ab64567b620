"""What every back end offers."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from gpualign.models.frameshifts import translated
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Indices, Work

Poll = Callable[[], None]  # Long work calls it now and then, and it raises to stop that work.


def never_stop() -> None:
    """The poll of work that nobody will interrupt."""


@dataclass(frozen=True)
class Task:
    scheme: Scheme
    queries: Packed
    targets: Packed
    work: Work
    poll: Poll = never_stop

    @property
    def cells(self) -> int:
        return self.work.cells(self.queries, self.targets)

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


def joined_scores(task: Task, keep: Keep, parts: Sequence[tuple[int, Scored]]) -> Scored:
    """From consecutive parts of a task, each with its number of pairs."""
    if len(parts) == 1:
        return parts[0][1]
    none, firsts = np.empty(0, np.int64), np.cumsum([0, *(size for size, _ in parts)])
    scores = np.concatenate([none, *(part.scores for _, part in parts)])
    if keep.everything:
        return Scored(scores)
    rows = [first + part.rows for first, (_, part) in zip(firsts, parts, strict=False)]
    return keep.apply(task.work, Scored(scores, np.concatenate([none, *rows])))


def joined_traces(parts: Sequence[tuple[int, Traces]]) -> Traces:
    return parts[0][1] if len(parts) == 1 else Traces.joined([part for _, part in parts])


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
        """In a block, the row and the end of each place where a query is within `limit` edits."""


# The fields of Sieve in kernels/cuda/bits.cu.
SCAN_BOUNDS = np.dtype(
    [(name, "i4") for name in ("query", "matches", "edits", "share", "of_most", "identity")]
)


@dataclass(frozen=True)
class Scan:
    """What some queries of a block demand of their targets."""

    queries: Indices  # ascending
    shortest: Indices  # of the targets that each could pass with
    longest: Indices
    bounds: NDArray[Any]
    free_ends: Collection[str]  # of the edit distance
    most: int  # survivors; after one more the scan may stop


@runtime_checkable
class Scanner(Protocol):
    """What a back end offers that is quicker at the screens' scans than the host."""

    def scans(self, task: Task) -> bool:
        """Whether it would take this block's."""

    def scan(self, task: Task, scan: Scan) -> NDArray[np.int32] | None:
        """For each pair that may pass, in any order: its sieve's query, target and distance. None
        if it has failed, and scans no more.
        """
