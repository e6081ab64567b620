"""Works on the next batches while the caller reads and writes, and keeps their order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Poll = Callable[[], None]


def in_order(
    work: Callable[[Item, Poll], Result], items: Iterable[Item], workers: int
) -> Generator[Result, None, None]:
    """`work` calls its poll now and then, which raises once nobody waits for the results."""
    stop = threading.Event()

    def poll() -> None:
        if stop.is_set():
            raise CancelledError

    if not workers:
        yield from (work(item, poll) for item in items)
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="gpualign")
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item, poll))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
