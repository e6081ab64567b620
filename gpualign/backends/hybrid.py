"""The back end of `auto` where there is a GPU: the host begins, and the GPUs join a large job.

Each task is then cut in two, so that both end together. The shares follow from how long each took
for the last tasks of that kind, so each gets most of the work that it is better at.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cpu.backend import CpuBackend
from gpualign.backends.cuda.probe import first_line
from gpualign.backends.protocol import (
    Backend,
    Scan,
    Scanner,
    Task,
    gathered_scores,
    joined_scores,
    joined_traces,
)
from gpualign.backends.similar import similar_rows
from gpualign.errors import BackendError, warn, with_flags
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.sequences.work import Indices
from gpualign.workers import cancelled_by, poll

Result = TypeVar("Result")
Call = Callable[[Backend, Task], Result]
# These are seconds of the host's work: a job that repays starting the GPUs, a task that repays
# waiting for them, and a block whose scan repays a launch. Loading CuPy, making a context and
# compiling take one or two seconds.
_WORTH_STARTING, _WORTH_WAITING, _WORTH_SCANNING = 2.0, 10.0, 0.2
# These are enough for the GPUs to compile the kernels that a task will need.
_WARMING_CELLS = 10**8
# A side that earns less than 2% of the work rests for 20 times as long as it took, so that trying
# it again delays the job by 5% at most.
_LEAST_SHARE, _REST = 0.02, 20
_GPU, _HOST = 0, 1


@dataclass
class _Balance:
    """How one kind of task is shared between the GPUs and the host."""

    share: float  # the GPUs'
    rests: list[float] = field(default_factory=lambda: [0.0, 0.0])  # when each side is due again

    def now(self) -> float:
        """Returns the GPUs' share of the next task. It is 0 or 1 while one of the two rests."""
        now = time.monotonic()
        return 0 if now < self.rests[_GPU] else 1 if now < self.rests[_HOST] else self.share

    def learn(self, cells: list[int], seconds: list[float]) -> None:
        """Moves the share three quarters of the way to what the last task's speeds suggest."""
        rates = np.add(cells, 1) / np.add(seconds, 1e-9)
        earned = rates / rates.sum()
        share = (self.share + 3 * earned[_GPU]) / 4
        self.share = float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
        for side in np.flatnonzero(earned < _LEAST_SHARE):
            self.rests[side] = time.monotonic() + _REST * seconds[side]


class HybridBackend:
    """Runs each task on the host, on the GPUs or on both. `start` makes the cuda back end."""

    def __init__(self, host: Backend, start: Callable[[], Backend], at_once: bool) -> None:
        self._host, self._start = host, start
        self._gpus: Backend | None = None  # while they work
        self._started: Backend | None = None  # also once they have failed
        self._used: Backend | None = None
        self._starter: threading.Thread | None = None
        self._began: float | None = None
        self._balances: dict[Any, _Balance] = {}
        # The host uses every processor, so it takes one task at a time.
        self._turn, self._lock = threading.Lock(), threading.Lock()
        self.why_not = "The job was too small to repay starting one."
        self._is_due = not at_once
        self._is_resting = threading.Event()  # The job has ended, or awaits its next part.
        if at_once:
            self._join(lambda gpus: None)

    @property
    def name(self) -> str:
        return self._history(lambda backend: backend.name)

    @property
    def detail(self) -> str:
        return self._history(lambda backend: backend.detail)

    @property
    def slots(self) -> int:
        return (self._gpus or self._host).slots

    @property
    def batch_cells(self) -> int:
        return self._host.batch_cells + (gpus.batch_cells if (gpus := self._gpus) else 0)

    def score(self, task: Task, keep: Keep) -> Scored:
        def call(backend: Backend, part: Task) -> Scored:
            return backend.score(part, keep)

        def shared(some: Task) -> Scored:
            return joined_scores(some, keep, self._shared("score", some, call))

        if not (parts := self._by_likeness(task, call, shared)):
            return shared(task)
        found = [(own if e.rows is None else own[e.rows], e.scores) for own, e in parts]
        return gathered_scores(task, keep, found)

    def trace(self, task: Task) -> Traces:
        def call(backend: Backend, part: Task) -> Traces:
            return backend.trace(part)

        def shared(some: Task) -> Traces:
            return joined_traces(self._shared("trace", some, call))

        parts = self._by_likeness(task, call, shared)
        return Traces.gathered(parts) if parts else shared(task)

    def scans(self, task: Task) -> bool:
        self._consider(0, lambda gpus: None)
        is_large = task.cells > _WORTH_SCANNING * self._host.batch_cells
        return is_large and isinstance(gpus := self._gpus, Scanner) and gpus.scans(task)

    def scan(self, task: Task, scan: Scan) -> NDArray[np.int32] | None:
        return self._on_gpus(lambda gpus: cast(Scanner, gpus).scan(task, scan))

    def release(self) -> None:
        """Does not wait for GPUs that are starting.

        They stop warming up, and release themselves.
        """
        self._is_resting.set()
        if self._started is not None:
            self._started.release()

    def _history(self, word: Callable[[Backend], str]) -> str:
        """Words what has been used so far, such as "cuda, then cpu"."""
        if self._used is None:
            return word(self._host)
        return f"{word(self._used)}{' and' if self._gpus else ', then'} {word(self._host)}"

    def _by_likeness(
        self, task: Task, call: Call[Result], shared: Callable[[Task], Result]
    ) -> list[tuple[Indices, Result]]:
        """Gives the host the pairs whose wavefronts it ends before the GPUs would end their tables.

        It returns the rows and the result of those and of the rest, or nothing if there are none.
        """
        if not isinstance(self._host, CpuBackend):
            return []
        rows, found = similar_rows(task, self._host)
        if not len(rows):
            return []
        speed = self._gpus.batch_cells / self._host.batch_cells if self._gpus else 1
        is_quick = np.zeros(len(task.work), bool)
        is_quick[rows] = found.costs * speed < found.table_costs
        if not is_quick.any():
            return []
        quick, rest = np.flatnonzero(is_quick), np.flatnonzero(~is_quick)
        parts = [(quick, self._on(_HOST, replace(task, work=task.work.pairs(quick)), call)[0])]
        if len(rest):
            parts.append((rest, shared(replace(task, work=task.work.pairs(rest)))))
        return parts

    def _shared(self, kind: str, task: Task, call: Call[Result]) -> list[tuple[int, Result]]:
        """Runs a task in one or two parts, and returns each result with its number of pairs."""
        cells = task.cells

        def warm_up(gpus: Backend) -> None:
            some, _ = task.work.split_at(_WARMING_CELLS / max(cells, _WARMING_CELLS))
            with suppress(CancelledError), cancelled_by(self._is_resting):
                poll()
                call(gpus, replace(task, work=some))

        self._consider(cells / self._host.batch_cells, warm_up)
        if (gpus := self._gpus) is None:
            return [(len(task.work), self._on(_HOST, task, call)[0])]
        key = kind, type(task.work), cells.bit_length() // 3
        division = self._balances.setdefault(key, _Balance(gpus.batch_cells / self.batch_cells))
        parts = [replace(task, work=each) for each in task.work.split_at(division.now())]
        if not all(len(part.work) for part in parts):
            side = _GPU if len(parts[_GPU].work) else _HOST
            return [(len(task.work), self._on(side, task, call)[0])]
        with ThreadPoolExecutor(1, thread_name_prefix="gpualign") as helper:
            on_host = helper.submit(copy_context().run, self._on, _HOST, parts[_HOST], call)
            found = [self._on(_GPU, parts[_GPU], call), on_host.result()]
        on_gpus = parts[_GPU].cells
        division.learn([on_gpus, cells - on_gpus], [seconds for _, seconds in found])
        return [(len(part.work), result) for part, (result, _) in zip(parts, found, strict=True)]

    def _on(self, side: int, task: Task, call: Call[Result]) -> tuple[Result, float]:
        """Runs a task on one side, and returns its result and its seconds, waiting included."""
        began = time.monotonic()
        result = self._on_gpus(lambda gpus: call(gpus, task)) if side == _GPU else None
        if result is None:
            with self._turn:
                result = call(self._host, task)
        return result, time.monotonic() - began

    def _on_gpus(self, call: Callable[[Backend], Result]) -> Result | None:
        """Returns None if the GPUs are not working. Once they fail, the host does everything."""
        if (gpus := self._gpus) is None:
            return None
        self._used = gpus
        self.why_not = ""
        try:
            return call(gpus)
        except CancelledError:
            raise
        except Exception as error:
            with self._lock:
                is_first = self._gpus is not None
                self._gpus = None
            if is_first:
                warn(f"Going on with the {self._host.name} back end. {_cause(error)}")
            return None

    def _consider(self, seconds_ahead: float, warm_up: Callable[[Backend], None]) -> None:
        """Starts the GPUs once the job is long enough. They start in the background."""
        with self._lock:
            self._is_resting.clear()
            self._began = self._began or time.monotonic()
            if self._is_due and time.monotonic() - self._began + seconds_ahead >= _WORTH_STARTING:
                self._is_due = False
                self.why_not = "The job ended while they were starting."
                join = partial(copy_context().run, self._join, warm_up)
                self._starter = threading.Thread(target=join, name="gpualign", daemon=True)
                self._starter.start()
        if self._starter and seconds_ahead >= _WORTH_WAITING:
            self._starter.join()

    def _join(self, warm_up: Callable[[Backend], None]) -> None:
        try:
            self._started = self._start()
            warm_up(self._started)
            self._gpus = self._started
        except Exception as error:
            self.why_not = _cause(error)
            if not self._is_resting.is_set():
                warn(f"Using the {self._host.name} back end. {self.why_not}")
        finally:
            if self._is_resting.is_set() and self._started is not None:
                self._started.release()


def _cause(error: Exception) -> str:
    if isinstance(error, BackendError):
        return with_flags(error)
    return (
        f"The cuda back end failed: {type(error).__name__}: {first_line(error)}. "
        "Report what `gpualign devices --check` prints."
    )
