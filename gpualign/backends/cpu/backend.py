"""The cpu back end: hands tasks to the compiled SIMD module that suits this processor."""

import threading
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cpu.descriptions import ModelKind, described, threads_that_fit
from gpualign.backends.machine import FOR_TRACEBACKS
from gpualign.backends.protocol import Task
from gpualign.errors import BackendError
from gpualign.native import compiled_module
from gpualign.results.selection import Floors, Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Block, Indices
from gpualign.workers import poll

_NONE = np.empty(0, np.int64)
_THREADS_FOR_SLOTS = (2, 4, 24, 48)  # From each of these on, there is one more slot.
_NO_FLOORS = Floors(np.empty((0, 0), np.int64), _NONE, _NONE)


class Strategy(IntEnum):
    """The kernels that kernels/cpu/task.h lists. Only tests ask for another than AUTO."""

    AUTO, LANES, WAVE, CHECKPOINTS, WIDENING_BAND = range(5)
    BIT_VECTORS, BIT_SLICES, DIAGONALS, BANDS, UPPER_BOUNDS, WAVEFRONTS = range(5, 11)


class Likeness(NamedTuple):
    """What a quick look tells of some pairs. Costs are in the time of one cell of a score."""

    scores: Indices  # Some path has each of these, unless it is NO_SCORE.
    costs: NDArray[np.float64]  # of wavefronts, or infinity where a table is the quicker
    table_costs: NDArray[np.float64]  # of the band of the table that such a score proves

    @staticmethod
    def unknown(count: int) -> "Likeness":
        return Likeness(np.full(count, NO_SCORE), np.full(count, np.inf), np.full(count, np.inf))

    @property
    def suits(self) -> NDArray[np.bool_]:
        return np.asarray(self.costs < np.inf)

    def take(self, rows: Any) -> "Likeness":
        return Likeness(self.scores[rows], self.costs[rows], self.table_costs[rows])


@dataclass(frozen=True)
class CpuBackend:
    """Aligns on `threads` threads. Tracebacks get their share of the job's `memory`."""

    instruction_set: str
    threads: int
    memory: int
    strategy: Strategy = Strategy.AUTO
    _turn: threading.Lock = field(default_factory=threading.Lock, repr=False, compare=False)
    name = "cpu"

    @property
    def detail(self) -> str:
        return f"{self.instruction_set}, {self.threads} thread{'s' * (self.threads > 1)}"

    @property
    def slots(self) -> int:
        """One call takes all the threads. With many, Python's share of a batch needs more slots."""
        return bisect_right(_THREADS_FOR_SLOTS, self.threads)

    @property
    def batch_cells(self) -> int:
        return 2 * 10**10 * self.threads

    def score(self, task: Task, keep: Keep) -> Scored:
        return keep.apply(task.work, Scored(self._align(task, keep, traces=False).scores))

    def trace(self, task: Task) -> Traces:
        return self._align(task, Keep(), traces=True)

    def release(self) -> None:
        pass

    def occurrences(self, task: Task, limit: int) -> tuple[Indices, Indices]:
        model = np.array([ModelKind.OCCURRENCES, limit])
        found = np.frombuffer(self._run(task, Keep(), False, model, self.threads).text, np.int64)
        return found[::2], found[1::2]

    def likeness(self, task: Task) -> Likeness:
        """Takes a list of pairs, under a scheme that is `in_kernels`."""
        model = np.array([ModelKind.LIKENESS], np.int64)
        found = self._run(task.for_kernels(), Keep(), False, model, self.threads)
        return Likeness(found.scores, *np.frombuffer(found.text).reshape(-1, 2).T)

    @property
    def _native(self) -> Any:
        return compiled_module(self.instruction_set).run

    def _align(self, task: Task, keep: Keep, traces: bool) -> Traces:
        if not task.scheme.in_kernels:
            threads = min(self.threads, threads_that_fit(task, self.memory, traces))
            return self._run(task, keep, traces, described(task), threads)
        if not (lift := (task := task.for_kernels()).scheme.head_start):
            return self._run(task, keep, traces, _NONE, self.threads)
        lifted = Keep(keep.cutoff + lift * (keep.cutoff != NO_SCORE))
        found = self._run(task, lifted, traces, _NONE, self.threads)
        return replace(found, scores=np.maximum(found.scores - lift, NO_SCORE))

    def _run(
        self, task: Task, keep: Keep, traces: bool, model: NDArray[np.int64], threads: int
    ) -> Traces:
        work, queries, targets = task.work, task.queries, task.targets
        floors = keep.floors or _NO_FLOORS
        if isinstance(work, Block):
            first = work.starts
            second = np.array([work.queries.start, work.targets.stop])
        else:
            first, second = work.queries, work.targets
        scores, paths = np.empty(len(work), np.int64), np.empty((len(work) * traces, 8), np.int32)
        self._turn.acquire()
        try:
            cigars = self._native(
                rules=task.scheme.rules,
                matrix=task.tables,
                model=model,
                query_codes=queries.codes,
                query_offsets=queries.offsets,
                target_codes=targets.codes,
                target_offsets=targets.offsets,
                is_block=isinstance(work, Block),
                first=first,
                second=second,
                banned_cells=task.bans.cells if task.bans else _NONE,
                ban_offsets=task.bans.offsets if task.bans else _NONE,
                floors=floors.table,
                floor_columns=floors.table.shape[1],
                query_classes=floors.query_classes,
                target_classes=floors.target_classes,
                cutoff=keep.cutoff,
                threads=threads,
                memory=int(min(self.memory, 2**62) * FOR_TRACEBACKS),
                strategy=int(self.strategy),
                poll=poll,
                scores=scores,
                paths=paths,
            )
        except MemoryError:
            raise BackendError(
                "Out of memory while aligning. Lower --memory or --threads."
            ) from None
        finally:
            self._turn.release()
        return Traces(scores, paths, cigars)
