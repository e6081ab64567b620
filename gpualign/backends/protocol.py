"""The interface that every back end implements."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from gpualign.models.frameshifts import translated
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import rows_of
from gpualign.sequences.work import Indices, Work
from gpualign.workers import Capacity


class Bans(NamedTuple):
    """For each row of a task, the cells in which it may not pair two letters.

    A cell (i, j) is i * 2^32 + j, and a row's cells ascend. Only the host's back ends take bans.
    """

    cells: Indices
    offsets: Indices


@dataclass(frozen=True)
class Task:
    """Some pairs for a back end to score or trace, with their scoring and their sequences."""

    scheme: Scheme
    queries: Packed
    targets: Packed
    work: Work
    bans: Bans | None = None

    @property
    def cells(self) -> int:
        return self.work.cells(self.queries, self.targets)

    @property
    def profile_rows(self) -> NDArray[np.int32]:
        """The scores of each of the queries' codes, or no rows if the matrix has them."""
        if self.scheme.profiles is None:
            return np.empty((0, len(self.scheme.matrix)), np.int32)
        return rows_of(self.queries, self.scheme).astype(np.int32, copy=False)

    @property
    def tables(self) -> NDArray[np.int32]:
        """The scheme's tables and then those rows, as the kernels read them."""
        own = self.scheme.tables
        return np.concatenate([own, self.profile_rows]) if self.scheme.profiles else own

    def lengths(self) -> tuple[Indices, Indices]:
        """Returns the length of each pair's query and target."""
        pairs = self.work.pairs()
        return self.queries.lengths[pairs.queries], self.targets.lengths[pairs.targets]

    def on_strand(self, minus: bool) -> "Task":
        """Returns the task as a back end takes it, with its DNA reversed or translated."""
        if not (minus or self.scheme.translation):
            return self
        dna = self.targets if self.scheme.translates_targets else self.queries
        dna = dna.reverse_complement if minus else dna
        if self.scheme.translation is not None:
            dna = translated(dna, self.scheme.translation.genetic_code)
        is_target = self.scheme.translates_targets
        return replace(self, targets=dna) if is_target else replace(self, queries=dna)

    def for_kernels(self) -> "Task":
        """Turns an extension into a local alignment whose scores all have a head start."""
        scheme = self.scheme
        if scheme.local or not (scheme.ends_anywhere and scheme.in_kernels):
            return self
        pairs = min(self.queries.longest, self.targets.longest)
        head_start = pairs * scheme.highest + 1
        return replace(self, scheme=replace(scheme, local=True, head_start=head_start))

    def strands(self) -> list["Task"]:
        """Returns the task on the plus strand, and on the minus strand if that is tried too."""
        return [self.on_strand(minus) for minus in (False, True)[: self.scheme.strands]]


def joined_scores(task: Task, keep: Keep, parts: Sequence[tuple[int, Scored]]) -> Scored:
    """Joins the scores of consecutive parts of a task, each with its number of pairs."""
    if len(parts) == 1:
        return parts[0][1]
    none = np.empty(0, np.int64)
    firsts = np.cumsum([0, *(size for size, _ in parts)])
    scores = np.concatenate([none, *(part.scores for _, part in parts)])
    if keep.everything:
        return Scored(scores)
    rows = [first + part.rows for first, (_, part) in zip(firsts, parts, strict=False)]
    return keep.apply(task.work, Scored(scores, np.concatenate([none, *rows])))


def gathered_scores(task: Task, keep: Keep, parts: Sequence[tuple[Indices, Indices]]) -> Scored:
    """Merges the scores of parts of a task, each of which comes with the rows that it fills."""
    rows, scores = np.concatenate([np.empty((2, 0), np.int64), *parts], axis=1)
    order = np.argsort(rows, kind="stable")
    return keep.apply(task.work, Scored(scores[order], None if keep.everything else rows[order]))


def joined_traces(parts: Sequence[tuple[int, Traces]]) -> Traces:
    return parts[0][1] if len(parts) == 1 else Traces.joined([part for _, part in parts])


class Aligning(Protocol):
    """What a plan needs of a back end."""

    def score(self, task: Task, keep: Keep) -> Scored:
        """Returns the scores of just the rows that `keep` chooses."""

    def trace(self, task: Task) -> Traces:
        """Returns the score and the optimal path of every pair."""


class Backend(Aligning, Capacity, Protocol):
    """A way to align, with the facts by which a job sizes and overlaps its batches."""

    @property
    def name(self) -> str: ...

    @property
    def detail(self) -> str:
        """What it runs on, in words for people."""

    def release(self) -> None:
        """Gives back the memory that it keeps between tasks. It may still be used afterwards."""


class Finder(Protocol):
    """The further method that the cpu and numpy back ends have for `find`."""

    def occurrences(self, task: Task, limit: int) -> tuple[Indices, Indices]:
        """Returns the row and the end of each place where a query is within `limit` edits."""


# These are the fields of ScanBounds in kernels/cuda/bits.cu.
SCAN_BOUNDS = np.dtype(
    [(name, "i4") for name in ("query", "matches", "edits", "share", "longest_counted", "identity")]
)


class Scan(NamedTuple):
    """The bounds that the targets of some of a block's queries must pass."""

    queries: Indices  # ascending
    shortest: Indices  # of the targets that each could pass with
    longest: Indices
    bounds: NDArray[Any]
    free_ends: Collection[str]  # of the edit distance
    most: int  # survivors; after one more the scan may stop


@runtime_checkable
class Scanner(Protocol):
    """The further methods of a back end that is faster than the host at the screens' scans."""

    def scans(self, task: Task) -> bool:
        """Says whether it would take the scans of this block."""

    def scan(self, task: Task, scan: Scan) -> NDArray[np.int32] | None:
        """Returns the query, target and distance of each pair that may pass, in any order.

        It returns None if it has failed, and then scans no more.
        """
