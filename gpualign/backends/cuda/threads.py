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
from typing import TypeVar
from weakref import WeakSet

Result = TypeVar("Result")
# A call that is told to stop has at most a compilation or a launch left, in seconds.
_LONGEST_CALL = 5
_running = WeakSet[threading.Thread]()


def on_new_thread(
    name: str, work: Callable[[], Result], stop: Callable[[], None] = lambda: None
) -> Result:
    """Returns what `work` does.

    If the caller is interrupted, it calls `stop` and waits for the end.
    """
    outcome = Future[Result]()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            _drop_locals(error)
            outcome.set_exception(error)

    _running.add(thread := threading.Thread(target=run, name=name, daemon=True))
    thread.start()
    try:
        return outcome.result()
    except BaseException:
        stop()
        raise
    finally:
        thread.join()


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
