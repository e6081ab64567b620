"""The cuda back end: all chosen GPUs take tasks from one queue, two streams each."""

import threading
from _thread import start_new_thread
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TypeVar
from weakref import finalize

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.bits import scan_on
from gpualign.backends.cuda.device import Device, OutOfMemory, TooLarge, device_for
from gpualign.backends.cuda.first_use import check_first_use
from gpualign.backends.cuda.probe import DeviceInfo
from gpualign.backends.cuda.routes import score_on, trace_on
from gpualign.backends.cuda.slabs import Piece, SlabCutter
from gpualign.backends.cuda.stream import STREAMS_PER_DEVICE, Lease, Limits, Stream, streams_of
from gpualign.backends.cuda.target_lists import LONGEST
from gpualign.backends.protocol import Scan, Task, gathered_scores, joined_scores, joined_traces
from gpualign.errors import BackendError, warn
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.sequences.work import Indices
from gpualign.workers import Workers

Result = TypeVar("Result")
_LEAST_MEMORY = 2**14  # With less scratch than this not even one tile fits, so halving stops.
_FOR_RESULTS = 1 / 8  # of the memory for a job's work, of which the rest is scratch
_NO_ROWS = np.empty((0, 3), np.int32)
_FULL = 0.01  # A GPU with less than this share of its memory free would only hold up the others.


# The jobs of a process share the streams. This guards which are busy, and each job's retired GPUs.
_change = threading.Condition()
_busy, _last_used, _turns = set[Stream](), dict[Stream, int](), count(1)


class CudaBackend:
    """Aligns on some GPUs. One that runs out of memory is dropped, while others remain."""

    name = "cuda"

    def __init__(
        self, devices: Sequence[DeviceInfo], memory: int | None, limits: Limits | None = None
    ) -> None:
        limits = limits or Limits()
        self._devices = list(map(device_for, devices))
        self._retired = set[Device]()
        self._leases: dict[Device, Lease] = {}
        for device in self._devices:
            try:
                free = device.free_memory()
                if free >= _FULL * device.info.memory or not self._retire(device):
                    self._leases[device] = _lease(free, memory, limits)
            except OutOfMemory:
                if not self._retire(device):
                    raise
        # With a slot to spare, a batch can be at its steps on the host while both streams have
        # work.
        self.slots = (STREAMS_PER_DEVICE + 1) * len(self._leases)
        self._cutter = SlabCutter(max(min(each.room for each in self._leases.values()), 1))
        processors = min(info.processors for info in devices)
        self.batch_cells = limits.launches_per_batch * limits.launch_cells * processors
        self._in_use: dict[Device, Lease] = {}  # These have had a task since they were released.
        # This serves a job that is dropped before its end. A finalizer may run while its thread
        # holds any lock, so it leaves the work to another and waits for nothing.
        finalize(self, _release_later, self._in_use).atexit = False

    @property
    def detail(self) -> str:
        return ", ".join(each.info.name for each in self._devices if each not in self._retired)

    def score(self, task: Task, keep: Keep) -> Scored:
        if self._cutter.fits(task):
            return self._score(task, keep)

        def scored(piece: Piece) -> tuple[Indices, Indices]:
            floors = keep.floors and keep.floors.take(piece.queries, piece.targets)
            found = self._score(piece.task, replace(keep, floors=floors), piece.slab)
            return piece.rows_in(task.work, found.rows), found.scores

        return gathered_scores(task, keep, self._each(task, scored))

    def trace(self, task: Task) -> Traces:
        def traced(piece: Piece) -> tuple[Indices, Traces]:
            found = joined_traces(self._run(piece.task, trace_on, piece.slab))
            return piece.rows_in(task.work), found

        if self._cutter.fits(task):
            return joined_traces(self._run(task, trace_on))
        return Traces.gathered(self._each(task, traced))

    def scans(self, task: Task) -> bool:
        return all(side.longest <= LONGEST for side in (task.queries, task.targets))

    def scan(self, task: Task, scan: Scan) -> NDArray[np.int32]:
        def scanned(piece: Piece) -> NDArray[np.int32]:
            own = scan._replace(queries=scan.queries - piece.queries[0])
            rows = self._scan(piece.task, own, piece.slab)
            rows[:, 1] = piece.targets[rows[:, 1]]
            return rows

        if self._cutter.fits(task):
            return self._scan(task, scan)
        return np.concatenate([_NO_ROWS, *self._each(task, scanned)])

    def release(self) -> None:
        _release(self._in_use)

    def _each(self, task: Task, run: Callable[[Piece], Result]) -> list[Result]:
        """Runs a task's pieces on all the streams, so one uploads while the other's kernels run."""
        return list(Workers(self).map(run, self._cutter.pieces(task)))

    def _score(self, task: Task, keep: Keep, slab: int | None = None) -> Scored:
        def score(stream: Stream, part: Task) -> Scored:
            # Floors go by the indices of the sequences, which a part that is cut to fit numbers
            # anew.
            is_whole = part.targets is task.targets
            return score_on(stream, part, keep if is_whole else replace(keep, floors=None))

        return joined_scores(task, keep, self._run(task, score, slab))

    def _scan(self, task: Task, scan: Scan, slab: int | None = None) -> NDArray[np.int32]:
        parts = self._run(task, partial(scan_on, scan=scan), slab, compacts=False)
        return np.concatenate([_NO_ROWS, *(rows for _, rows in parts)])

    def _run(
        self,
        task: Task,
        run: Callable[[Stream, Task], Result],
        slab: int | None = None,
        compacts: bool = True,
    ) -> list[tuple[int, Result]]:
        """Runs a task on the next idle stream, of any GPU or of the one that has its `slab`.

        Returns its results, each with its number of rows.
        """
        while len(task.work):
            try:
                with _idle_stream(partial(self._streams, slab)) as stream:
                    lease = self._in_use[stream.device] = self._leases[stream.device]
                    return list(_halved_to_fit(stream, lease, task, run, compacts))
            except OutOfMemory:
                if not self._retire(stream.device):
                    raise
        return []

    def _streams(self, slab: int | None) -> list[Stream]:
        """Lists the streams that may be used: the first of each device, and then the second."""
        each = [streams_of(device) for device in self._leases if device not in self._retired]
        each = each if slab is None else [each[slab % len(each)]]
        return [stream for streams in zip(*each, strict=True) for stream in streams]

    def _retire(self, device: Device) -> bool:
        """Stops using a device unless it is the last, and says whether it has been stopped."""
        with _change:
            if device not in self._retired and len(self._retired) + 1 < len(self._devices):
                self._retired.add(device)
                warn(f"Going on without {device.info}, which is out of memory.")
            return device in self._retired


def _lease(free: int, memory: int | None, limits: Limits) -> Lease:
    """Shares out half of a GPU's free bytes for the work, and a quarter for the sequences."""
    for_work = min(memory or free, free // 2)
    results = int(for_work * _FOR_RESULTS)
    scratch = max((for_work - results) // STREAMS_PER_DEVICE, 1)
    room = min(free // 4, limits.resident_bytes)
    return Lease(scratch, limits, check_first_use, room, results + limits.spare_bytes)


@contextmanager
def _idle_stream(choices: Callable[[], list[Stream]]) -> Iterator[Stream]:
    """Waits for one of these streams to be idle, and takes the one that has been so the longest."""
    with _change:
        idle = _change.wait_for(lambda: [each for each in choices() if each not in _busy])
        _busy.add(stream := min(idle, key=lambda each: _last_used.get(each, 0)))
    try:
        yield stream
    finally:
        with _change:
            _busy.remove(stream)
            _last_used[stream] = next(_turns)
            _change.notify_all()


def _release_later(leases: dict[Device, Lease]) -> None:
    if leases:
        start_new_thread(_release, (leases,))


def _release(leases: dict[Device, Lease]) -> None:
    for device, lease in list(leases.items()):
        leases.pop(device, None)
        lease.resident.clear()
        device.disallow(lease)
        with suppress(BackendError):  # A device that has failed keeps its memory.
            device.empty_pools()


def _halved_to_fit(
    stream: Stream,
    lease: Lease,
    task: Task,
    run: Callable[[Stream, Task], Result],
    compacts: bool,
    halvings: int = 0,
    has_failed: bool = False,
) -> Iterator[tuple[int, Result]]:
    """Runs a task, and halves it and its scratch for as long as memory runs out.

    If it `compacts`, each half also uploads only the sequences that it needs. A lone pair is given
    up only if it `has_failed` before, since the pools were emptied after that.
    """
    is_full = False
    try:
        result = stream.run(lambda: run(stream, task), lease, halvings)
    except TooLarge:
        pass
    except OutOfMemory:
        is_full = True
        lease.resident.clear()
        stream.device.drop_lasting()
        if has_failed and lease.memory >> halvings <= _LEAST_MEMORY:
            raise
        stream.device.empty_pools()
    else:
        yield len(task.work), result
        return
    for half in filter(len, task.work.split_at(0.5)):
        part = replace(task, work=half)
        if compacts and is_full:
            work, queries, targets = half.compacted(task.queries, task.targets)
            part = replace(task, queries=queries, targets=targets, work=work)
        yield from _halved_to_fit(
            stream, lease, part, run, compacts, halvings + is_full, len(task.work) == 1
        )
