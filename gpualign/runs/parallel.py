"""Works on the next batches while the caller reads and writes, and keeps their order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from itertools import chain
from typing import NamedTuple, TypeVar

from gpualign.backends.protocol import Backend, thread_poll

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_WORKERS = 256  # This is only a ceiling for the pool, far above the two streams of each GPU.
_CORES_FOR_A_GPU = 32
_FEWEST_CHUNKS_AHEAD = 2  # One is in use while the other is decoded.
_CHUNKS_FOR_GPUS = 48  # In three row groups at once, these come to some 600 MB at most.


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], workers: Callable[[], int]
) -> Generator[Result, None, None]:
    """Maps `work` over the items on threads, and yields the results in order.

    There `thread_poll` raises once nobody waits for the results. The number of `workers` may grow
    on the way. The work runs on this thread while there are none, and so does a lone item, which
    would not repay starting a thread.
    """
    items = iter(items)
    head: deque[Item] = deque()
    for item in items:
        head.append(item)
        if len(head) > 1:
            yield from _on_threads(work, chain(_drained(head), items), workers)
        elif not workers():
            yield work(head.pop())
    for item in head:
        yield work(item)


def _drained(items: deque[Item]) -> Iterator[Item]:
    while items:
        yield items.popleft()


def _on_threads(
    work: Callable[[Item], Result], items: Iterable[Item], workers: Callable[[], int]
) -> Iterator[Result]:
    stop, turns = threading.Event(), threading.Semaphore(0)
    pool = ThreadPoolExecutor(_MOST_WORKERS, thread_name_prefix="gpualign")
    pending: deque[Future[Result]] = deque()
    allowed, callers_poll = 0, thread_poll.get()

    def poll() -> None:
        if stop.is_set():
            raise CancelledError
        callers_poll()

    def in_turn(item: Item) -> Result:
        with turns:
            poll()
            thread_poll.set(poll)
            return work(item)

    try:
        for item in items:
            if (count := max(workers(), 1)) > allowed:
                turns.release(count - allowed)
                allowed = count
            pending.append(pool.submit(in_turn, item))
            if len(pending) > allowed:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class Prefetch(NamedTuple):
    """How far the host works ahead of a back end.

    A GPU, or many cores, need more than one thread gives.
    """

    backend: Backend | None = None
    threads: int = 1

    @property
    def is_large(self) -> bool:
        return self.backend is not None and self.backend.slots > 1

    def helpers(self) -> int:
        """Returns the number of threads for each step before and after the back end."""
        return min(self.threads - 1, self.backend.slots) if self.backend and self.is_large else 0

    def workers(self) -> int:
        """Returns the number of threads for pieces of work that each call the back end many times.

        With one more than its slots, the host's steps of one piece overlap the calls of the others.
        """
        return self.backend.slots + 1 if self.backend and self.backend.slots else 0

    def merged_share(self) -> float:
        """Returns how much of a GPU's batch to make of small chunks. Each core adds a little."""
        if not self.is_large or self.backend is None:
            return 0
        return min(self.threads / _CORES_FOR_A_GPU, 1) if self.backend.name == "cpu" else 1

    def chunks_ahead(self) -> int:
        """Returns how many chunks, of some 4 MB each, a reader should have ready."""
        if not self.helpers() or self.backend is None:
            return _FEWEST_CHUNKS_AHEAD if self.threads > 1 else 0
        return 4 * self.backend.slots if self.backend.name == "cpu" else _CHUNKS_FOR_GPUS
