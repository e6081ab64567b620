"""Makes each call to a GPU on a new thread, so that the caller's own is never changed.

CUDA's current device, CuPy's stream and allocator, and the locale that older NVRTCs reset all
belong to a thread. Putting the device back afterwards would be no cure, since that makes a context
there.
"""

import atexit
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import TypeVar
from weakref import WeakSet

from gpualign.workers import cancelled_by

Result = TypeVar("Result")
# A call that is told to stop has at most a compilation or a launch left, in seconds.
_LONGEST_CALL = 5
_running = WeakSet[threading.Thread]()


def on_new_thread(name: str, work: Callable[[], Result]) -> Result:
    """Returns what `work` does. If the caller is interrupted, it stops the work and waits."""
    outcome, is_abandoned = Future[Result](), threading.Event()

    def run() -> None:
        try:
            with cancelled_by(is_abandoned):
                outcome.set_result(work())
        except BaseException as error:
            _drop_locals(error)
            outcome.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=[run], name=name, daemon=True)
    _running.add(thread)
    thread.start()
    try:
        return outcome.result()
    finally:
        is_abandoned.set()
        thread.join()
        # An error's traceback holds this frame, and so would keep the work's data alive in a cycle.
        outcome = Future()


def _drop_locals(error: BaseException | None) -> None:
    """Lets go of the device's buffers, which a traceback would hold for as long as it is kept."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


@atexit.register
def wait_for_calls() -> None:
    """Keeps the process from unloading CUDA's libraries while a thread is still within them."""
    deadline = time.monotonic() + _LONGEST_CALL
    for thread in list(_running):
        if thread.is_alive():
            thread.join(max(deadline - time.monotonic(), 0))
