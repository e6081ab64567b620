"""Works on the next batches while the caller reads and writes, and keeps their order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from gpualign.backends.protocol import Backend, Poll

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_WORKERS = 256  # This is only a ceiling for the pool, far above the two streams of each GPU.
_CORES_FOR_A_GPU = 32
_CHUNKS_FOR_GPUS = 48  # In three row groups at once, these come to some 600 MB at most.


def in_order(
    work: Callable[[Item, Poll], Result], items: Iterable[Item], workers: Callable[[], int]
) -> Generator[Result, None, None]:
    """Maps `work` over the items on threads, and yields the results in order.

    `work` calls its poll now and then, which raises once nobody waits for the results. The number
    of `workers` may change on the way, and with none the work runs on this thread.
    """
    stop = threading.Event()

    def poll() -> None:
        if stop.is_set():
            raise CancelledError

    pool = ThreadPoolExecutor(_MOST_WORKERS, thread_name_prefix="gpualign")
    pending: deque[Future[Result]] = deque()
    turns = threading.Semaphore(0)
    allowed = 0

    def in_turn(item: Item) -> Result:
        with turns:
            poll()
            return work(item, poll)

    try:
        for item in items:
            if (count := workers()) > allowed:
                turns.release(count - allowed)
                allowed = count
            if not allowed:
                yield work(item, poll)
                continue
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

    def merged_share(self) -> float:
        """Returns how much of a GPU's batch to make of small chunks. Each core adds a little."""
        if not self.is_large or self.backend is None:
            return 0
        return min(self.threads / _CORES_FOR_A_GPU, 1) if self.backend.name == "cpu" else 1

    def chunks_ahead(self) -> int:
        """Returns how many chunks, of some 4 MB each, a reader should have ready."""
        if not self.helpers() or self.backend is None:
            return 0
        return 4 * self.backend.slots if self.backend.name == "cpu" else _CHUNKS_FOR_GPUS
