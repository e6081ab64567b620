"""The threads on which a job works ahead of its caller, and the way to stop their work."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, Generic, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
CELLS_A_SECOND = 2 * 10**10  # One core aligns about this many, as benchmarks/README.md measures.
_MOST_THREADS = 256  # This is only a ceiling for a pool, far above the slots of eight GPUs.
# Chunks have some 4 MB. Each one that is read ahead takes thrice that, in three row groups at once.
_MOST_CHUNKS, _BYTES_A_CHUNK = 48, 3 * 2**22
_COPIES = 12  # Three steps have batches under way, each with letters, codes, ids and rows.
_END = object()
_stops = ContextVar[tuple[threading.Event, ...]]("stops", default=())


def poll() -> None:
    """Raises if nobody waits for this thread's work any more. Long work calls it now and then."""
    for stop in _stops.get():
        if stop.is_set():
            raise CancelledError


@contextmanager
def cancelled_by(stop: threading.Event) -> Iterator[None]:
    """Has `poll` raise once the event is set, here and on the threads that get this context."""
    token = _stops.set((*_stops.get(), stop))
    try:
        yield
    finally:
        _stops.reset(token)


class Capacity(Protocol):
    """The two facts about a back end from which its workers are sized."""

    @property
    def slots(self) -> int:
        """How many tasks to run at once beside the caller's thread; 0 to run them on it."""

    @property
    def batch_cells(self) -> int:
        """The number of cells that it aligns in about a second."""


@dataclass(frozen=True)
class Workers:
    """The threads of one job. How far they run ahead follows its back end, which a GPU may join.

    With no back end, or with one that has no slots, the caller's thread does everything.
    """

    _backend: Capacity | None = None
    _memory: float = math.inf  # The chunks that are under way may take so many bytes.
    _spare: int = 1
    _stages: "set[_Stage[Any]]" = field(default_factory=set)

    @property
    def in_flight(self) -> int:
        """The most batches that any step has under way: one for each slot, and one to follow."""
        if not (self._backend and self._backend.slots):
            return 0
        return int(min(self._backend.slots, max(self._memory / _BYTES_A_CHUNK, 2))) + self._spare

    @property
    def cores(self) -> int:
        """The number of cores that the back end is worth, and so that the readers must feed."""
        return self._backend.batch_cells // CELLS_A_SECOND if self._backend else 0

    @property
    def chunks_ahead(self) -> int:
        """The number of chunks that a reader keeps ready."""
        fitting = max(min(self._memory / 2 / _BYTES_A_CHUNK, _MOST_CHUNKS), 2)
        return self.in_flight and min(max(self.in_flight, self.cores // 2), int(fitting))

    @property
    def bytes_a_batch(self) -> float:
        """The most letters of an input that a batch may have, if its chunks are merged."""
        return self._memory / 2 / (_COPIES * max(self.in_flight, 1))

    def for_reading(self) -> "Workers":
        """Returns the same threads for a pass that aligns nothing, and so reads further ahead."""
        return replace(self, _spare=2)

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], slots: int = 2
    ) -> Iterator[Result]:
        """Yields the results in order, from threads once the back end has so many `slots`.

        With one slot, the caller alone keeps up with it. A lone item would not repay a thread.
        """
        items = iter(items)
        for item in items:
            if self.in_flight <= slots or not (held := deque(islice(items, 1))):
                yield work(item)
                continue
            stage = _Stage[Result](self._stages, _MOST_THREADS)
            try:
                stage.submit(work, item)
                for item in chain([held.pop()], items):
                    stage.submit(work, item)
                    if len(stage.pending) >= self.in_flight:
                        yield stage.pending.popleft().result()
                while stage.pending:
                    yield stage.pending.popleft().result()
            finally:
                stage.stop()

    def flat_map(
        self, work: Callable[[Item], Iterator[Result]], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Makes each item's first result on a thread. More are rare, and wait until wanted."""

        def begun(item: Item) -> Iterator[Result]:
            results = work(item)
            return chain(list(islice(results, 1)), results)

        return chain.from_iterable(self.map(begun, items, slots=1))

    def ahead(self, items: Iterator[Item], most: int) -> Iterator[Item]:
        """Has a thread keep up to `most` items ready, from now on."""
        return _ReadAhead(self._stages, items, most) if most else items

    def stop(self) -> None:
        """Ends every thread. A reader starts its own again if it is read further."""
        while self._stages:
            self._stages.pop().stop()


class _Stage(Generic[Result]):
    """The threads of one step, and its results in order. While it runs it is among `running`."""

    def __init__(self, running: "set[_Stage[Any]]", threads: int) -> None:
        self._running, self._threads = running, threads
        self._pool: ThreadPoolExecutor | None = None
        self.pending = deque[Future[Result]]()

    def submit(self, work: Callable[..., Result], *arguments: Any) -> None:
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="gpualign")
            self._stop = threading.Event()
            self._running.add(self)
        with cancelled_by(self._stop):
            self.pending.append(self._pool.submit(copy_context().run, work, *arguments))

    def stop(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            self._stop.set()
            self._running.discard(self)
            with suppress(RuntimeError):  # The garbage collector may call this on the pool itself.
                pool.shutdown(cancel_futures=True)


class _ReadAhead(_Stage[Any], Generic[Item]):
    def __init__(self, running: "set[_Stage[Any]]", items: Iterator[Item], most: int) -> None:
        super().__init__(running, threads=1)
        self._items, self._most = items, most
        self._fill()

    def __iter__(self) -> "_ReadAhead[Item]":
        return self

    def __next__(self) -> Item:
        if self._pool is None:
            self.pending = deque(each for each in self.pending if not each.cancelled())
        self._fill()
        item: Item = self.pending.popleft().result()
        if item is _END:
            self.stop()
            raise StopIteration
        return item

    def _fill(self) -> None:
        while len(self.pending) <= self._most:
            self.submit(next, self._items, _END)
