"""The cpu back end: hands tasks to the compiled SIMD module that suits this processor."""

import os
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Task
from gpualign.batches.results import Keep, Scored, Traces
from gpualign.batches.work import Block
from gpualign.errors import BackendError
from gpualign.scoring.scheme import NO_SCORE


class Strategy(IntEnum):
    """As in kernels/cpu/job.h. Only tests ask for another than AUTO."""

    AUTO, LANES, WAVE, CHECKPOINTS, WIDENING_BAND, BIT_VECTORS, BIT_SLICES, DIAGONALS = range(8)


@cache
def _module(instruction_set: str) -> ModuleType:
    suffix = instruction_set if instruction_set.startswith("avx") else "baseline"
    try:
        return import_module(f"gpualign.backends._simd_{suffix}")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError)
        cause = (
            "was not compiled when gpualign was installed" if missing else f"is broken ({error})"
        )
        raise BackendError(
            f"The cpu back end {cause}. Install a C++17 compiler (GCC or Clang) and "
            "Python's headers, then reinstall gpualign."
        ) from None


def instruction_sets() -> list[str]:
    """Those that this processor has, best first."""
    return list(_module("baseline").instruction_sets())


def chosen_instruction_set() -> str:
    available = instruction_sets()
    chosen = os.environ.get("GPUALIGN_SIMD") or available[0]
    if chosen not in available:
        raise BackendError(
            f"GPUALIGN_SIMD is {chosen}, and this processor has {', '.join(available)}. Unset it."
        )
    _module(chosen)
    return chosen


@dataclass(frozen=True)
class CpuBackend:
    instruction_set: str
    threads: int
    memory: int
    strategy: Strategy = Strategy.AUTO
    name = "cpu"

    @property
    def detail(self) -> str:
        return f"{self.instruction_set}, {self.threads} thread{'s' * (self.threads > 1)}"

    @property
    def slots(self) -> int:
        return int(self.threads > 1)

    @property
    def batch_cells(self) -> int:
        return 2 * 10**10 * self.threads

    def score(self, task: Task, keep: Keep) -> Scored:
        scores = np.empty(len(task.work), np.int64)
        self._run(task, keep.cutoff, scores, np.empty(0, np.int32))
        return keep.apply(task.work, Scored(scores))

    def trace(self, task: Task) -> Traces:
        scores = np.empty(len(task.work), np.int64)
        paths = np.empty((len(scores), 8), np.int32)
        return Traces(scores, paths, self._run(task, NO_SCORE, scores, paths))

    @property
    def _native(self) -> Any:
        return _module(self.instruction_set).run

    def _run(
        self, task: Task, cutoff: int, scores: NDArray[np.int64], paths: NDArray[np.int32]
    ) -> bytes:
        work = task.work
        if isinstance(work, Block):
            shape = (True, work.starts, np.array([work.queries.start, work.targets.stop]))
        else:
            shape = (False, work.queries, work.targets)
        scoring = (task.scheme.rules, task.scheme.matrix)
        letters = (
            task.queries.codes,
            task.queries.offsets,
            task.targets.codes,
            task.targets.offsets,
        )
        limits = (cutoff, min(self.threads, 2**16), min(self.memory, 2**62), int(self.strategy))
        try:
            return bytes(
                self._native(*scoring, *letters, *shape, *limits, task.poll, scores, paths)
            )
        except MemoryError:
            raise BackendError(
                "Out of memory while aligning. Lower --memory or --threads."
            ) from None
