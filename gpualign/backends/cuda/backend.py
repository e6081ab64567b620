"""The cuda back end: all chosen GPUs take tasks from one queue, two streams each."""

import queue
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpualign.backends.cuda.device import Limits, OutOfMemory, Stream, device_for
from gpualign.backends.cuda.first_use import check_first_use
from gpualign.backends.cuda.probe import DeviceInfo
from gpualign.backends.cuda.routes import score_on, trace_on
from gpualign.backends.protocol import Task
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces

Result = TypeVar("Result")
# While one stream's kernels run, the other's thread packs, copies and plans.
_STREAMS_PER_DEVICE = 2
_LEAST_MEMORY = 2**14


class CudaBackend:
    name = "cuda"

    def __init__(
        self, devices: Sequence[DeviceInfo], memory: int | None, limits: Limits | None = None
    ) -> None:
        limits = limits or Limits()
        self.detail = ", ".join(info.name for info in devices)
        self.slots = _STREAMS_PER_DEVICE * len(devices)
        self.batch_cells = (
            limits.launches_per_batch
            * limits.launch_cells
            * min(info.processors for info in devices)
        )
        self._idle: queue.SimpleQueue[Stream] = queue.SimpleQueue()
        for device in list(map(device_for, devices)) * _STREAMS_PER_DEVICE:
            # The other half is for sequences, results and whatever else runs there.
            half = device.free_memory() // 2
            share = max(min(memory or half, half) // _STREAMS_PER_DEVICE, 1)
            self._idle.put(Stream(device, share, limits, check_first_use))

    def score(self, task: Task, keep: Keep) -> Scored:
        parts = list(self._run(task, lambda stream, part: score_on(stream, part, keep)))
        if len(parts) == 1:
            return parts[0][2]
        scores = np.concatenate([np.empty(0, np.int64), *(part.scores for _, _, part in parts)])
        if keep.everything:
            return Scored(scores)
        rows = [first + part.rows for first, _, part in parts if part.rows is not None]
        return keep.apply(task.work, Scored(scores, np.concatenate([np.empty(0, np.int64), *rows])))

    def trace(self, task: Task) -> Traces:
        parts = list(self._run(task, trace_on))
        if len(parts) == 1:
            return parts[0][2]
        return Traces.gathered([(np.arange(first, stop), part) for first, stop, part in parts])

    def _run(
        self, task: Task, run: Callable[[Stream, Task], Result], first: int = 0, halvings: int = 0
    ) -> Iterator[tuple[int, int, Result]]:
        """Results with the rows that they span. Out of memory, the task and its scratch halve."""
        if not len(task.work):
            return
        stream, result = self._idle.get(), None
        try:
            with stream.current(task.poll, halvings):
                result = run(stream, task)
        except OutOfMemory:
            if len(task.work) == 1 and stream.memory <= _LEAST_MEMORY:
                raise
        finally:
            self._idle.put(stream)
        if result is not None:
            yield first, first + len(task.work), result
            return
        for half in task.work.halves():
            work, queries, targets = half.isolated(task.queries, task.targets)
            yield from self._run(
                replace(task, queries=queries, targets=targets, work=work), run, first, halvings + 1
            )
            first += len(half)
