"""An iterator that a thread may take over, to read ahead of its user."""

import atexit
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Generic, TypeVar

Item = TypeVar("Item")
_PATIENCE = 0.1  # The thread looks this often, in seconds, at whether anyone still wants the items.


class ReadAhead(Generic[Item]):
    """Gives items on demand until it is started. A thread then keeps some of them ready."""

    def __init__(self, items: Iterator[Item]) -> None:
        self._items = items
        self._queue = queue.Queue[Item | BaseException]()
        self._thread: threading.Thread | None = None
        self._is_closed = False

    def __iter__(self) -> "ReadAhead[Item]":
        return self

    def __next__(self) -> Item:
        item = next(self._items) if self._thread is None else self._queue.get()
        if isinstance(item, BaseException):
            raise item
        return item

    def start(self, most: int) -> None:
        """Starts to keep up to `most` items ready, unless that is 0."""
        if most and self._thread is None:
            self._queue.maxsize = most
            self._thread = threading.Thread(target=self._fill, name="gpualign", daemon=True)
            self._thread.start()
            atexit.register(self.close)  # Arrow aborts the process if Python ends under it

    def close(self) -> None:
        self._is_closed = True
        if self._thread not in (None, threading.current_thread()):
            assert self._thread is not None
            with suppress(queue.Empty):
                self._queue.get_nowait()  # This wakes a thread that waits for room.
            self._thread.join()
            atexit.unregister(self.close)

    def _fill(self) -> None:
        item: Item | BaseException | None = None
        while not (self._is_closed or isinstance(item, BaseException)):
            try:
                item = next(self._items)
            except Exception as error:  # the end too
                item = error
            while not self._is_closed:
                with suppress(queue.Full):
                    self._queue.put(item, timeout=_PATIENCE)
                    break
