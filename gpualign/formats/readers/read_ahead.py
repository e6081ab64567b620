"""An iterator that a thread may take over, to read ahead of its user."""

import atexit
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar, cast

Item = TypeVar("Item")


class ReadAhead(Generic[Item]):
    """Gives items on demand. Between `start` and `stop`, a thread keeps some of them ready."""

    def __init__(self, items: Iterator[Item]) -> None:
        self._items = items
        self._ready = deque[Item | Exception]()  # The end comes as an exception too.
        self._change = threading.Condition()
        self._thread: threading.Thread | None = None
        self._most = 0

    def __iter__(self) -> "ReadAhead[Item]":
        return self

    def __next__(self) -> Item:
        with self._change:
            self._change.wait_for(lambda: self._ready or not self._most)
            is_ready = bool(self._ready)
            item = self._ready.popleft() if is_ready else None
            self._change.notify_all()
        if isinstance(item, Exception):
            self.stop()
            raise item
        return cast(Item, item) if is_ready else next(self._items)

    def start(self, most: int, is_last: Callable[[Item], bool] = lambda _: False) -> None:
        """Starts to keep up to `most` items ready, unless that is 0, as far as one `is_last`."""
        if most and self._thread is None:
            self._most = most
            self._thread = threading.Thread(
                target=self._fill, args=[is_last], name="gpualign", daemon=True
            )
            self._thread.start()
            atexit.register(self.stop)  # Arrow aborts the process if Python ends under it.

    def stop(self) -> None:
        """Ends the thread. The items that it has made still come next."""
        with self._change:
            self._most = 0
            self._change.notify_all()
        if (thread := self._thread) and thread is not threading.current_thread():
            thread.join()
            self._thread = None
            atexit.unregister(self.stop)

    def _fill(self, is_last: Callable[[Item], bool]) -> None:
        item: Item | Exception | None = None
        while not isinstance(item, Exception):
            with self._change:
                self._change.wait_for(lambda: len(self._ready) < self._most or not self._most)
                if not self._most:
                    return
            try:
                item = next(self._items)
            except Exception as error:
                item = error
            with self._change:
                self._ready.append(item)
                if not isinstance(item, Exception) and is_last(item):
                    self._most = 0
                self._change.notify_all()
