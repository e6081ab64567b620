"""The cuda back end: all chosen GPUs take tasks from one queue, two streams each."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.bits import scan_on
from gpualign.backends.cuda.device import Device, Limits, OutOfMemory, Stream, device_for
from gpualign.backends.cuda.first_use import check_first_use
from gpualign.backends.cuda.probe import DeviceInfo
from gpualign.backends.cuda.routes import score_on, trace_on
from gpualign.backends.cuda.target_lists import LONGEST
from gpualign.backends.protocol import Scan, Task, joined_scores, joined_traces
from gpualign.errors import warn
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces

Result = TypeVar("Result")
# While one stream's kernels run, the other's thread packs, copies and plans.
_STREAMS_PER_DEVICE = 2
_LEAST_MEMORY = 2**14  # With less scratch than this not even one tile fits, so halving stops.
_FULL = 0.01  # A GPU with less than this share of its memory free would only hold up the others.


class CudaBackend:
    """Aligns on some GPUs. One that runs out of memory is dropped, while others remain."""

    name = "cuda"

    def __init__(
        self, devices: Sequence[DeviceInfo], memory: int | None, limits: Limits | None = None
    ) -> None:
        limits = limits or Limits()
        self._devices = list(map(device_for, devices))
        self._idle = deque[Stream]()
        self._change = threading.Condition()
        self._retired = set[Device]()
        for device in self._devices * _STREAMS_PER_DEVICE:
            try:
                # The other half is for sequences, results and whatever else runs there.
                half = device.free_memory() // 2
                share = max(min(memory or half, half) // _STREAMS_PER_DEVICE, 1)
                if 2 * half >= _FULL * device.info.memory or not self._retire(device):
                    self._idle.append(Stream(device, share, limits, check_first_use))
            except OutOfMemory:
                if not self._retire(device):
                    raise
        self.slots = _STREAMS_PER_DEVICE * (len(self._devices) - len(self._retired))
        processors = min(info.processors for info in devices)
        self.batch_cells = limits.launches_per_batch * limits.launch_cells * processors

    @property
    def detail(self) -> str:
        return ", ".join(each.info.name for each in self._devices if each not in self._retired)

    def score(self, task: Task, keep: Keep) -> Scored:
        return joined_scores(
            task, keep, self._run(task, lambda stream, part: score_on(stream, part, keep))
        )

    def trace(self, task: Task) -> Traces:
        return joined_traces(self._run(task, trace_on))

    def scans(self, task: Task) -> bool:
        return all(side.lengths.max(initial=0) <= LONGEST for side in (task.queries, task.targets))

    def scan(self, task: Task, scan: Scan) -> NDArray[np.int32]:
        parts = self._run(task, lambda stream, part: scan_on(stream, part, scan), compacts=False)
        return np.concatenate([np.empty((0, 3), np.int32), *(rows for _, rows in parts)])

    def _run(
        self, task: Task, run: Callable[[Stream, Task], Result], compacts: bool = True
    ) -> list[tuple[int, Result]]:
        """Runs a task on the next idle stream.

        Returns its results, each with its number of rows.
        """
        while len(task.work):
            with self._change:
                stream = self._change.wait_for(self._next_stream)
            assert stream is not None
            try:
                return list(_halved_to_fit(stream, task, run, compacts))
            except OutOfMemory:
                if not self._retire(stream.device):
                    raise
            finally:
                with self._change:
                    self._idle.append(stream)
                    self._change.notify()
        return []

    def _next_stream(self) -> Stream | None:
        while self._idle and self._idle[0].device in self._retired:
            self._idle.popleft()
        return self._idle.popleft() if self._idle else None

    def _retire(self, device: Device) -> bool:
        """Stops using a device unless it is the last, and says whether it has been stopped."""
        with self._change:
            if device not in self._retired and len(self._retired) + 1 < len(self._devices):
                self._retired.add(device)
                warn(f"Going on without {device.info}, which is out of memory.")
            return device in self._retired


def _halved_to_fit(
    stream: Stream,
    task: Task,
    run: Callable[[Stream, Task], Result],
    compacts: bool,
    halvings: int = 0,
) -> Iterator[tuple[int, Result]]:
    """Runs a task, and halves it and its scratch for as long as memory runs out.

    If it `compacts`, each half also uploads only the sequences that it needs.
    """
    try:
        with stream.current(task.poll, halvings):
            result = run(stream, task)
    except OutOfMemory:
        if len(task.work) == 1 and stream.memory <= _LEAST_MEMORY:
            raise
    else:
        yield len(task.work), result
        return
    for half in filter(len, task.work.split_at(0.5)):
        part = replace(task, work=half)
        if compacts:
            work, queries, targets = half.compacted(task.queries, task.targets)
            part = replace(task, queries=queries, targets=targets, work=work)
        yield from _halved_to_fit(stream, part, run, compacts, halvings + 1)
