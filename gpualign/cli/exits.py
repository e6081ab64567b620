"""The one place where errors, warnings and signals become messages and exit codes."""

import errno
import functools
import os
import signal
import sys
import time
import warnings
from _thread import start_new_thread
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from gpualign.errors import GpualignError, GpualignWarning, OptionError, with_flags
from gpualign.escapes import escaped

_CANNOT_WRITE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF, errno.EIO
_STOPPING, _SECONDS_TO_UNWIND = (signal.SIGINT, signal.SIGTERM), 3


def say(text: object) -> None:
    print(escaped(str(text)), file=sys.stderr)


@contextmanager
def boundary() -> Iterator[None]:
    """Runs a command. Its warnings are printed once each, and its errors end the process."""
    for number in _STOPPING:
        signal.signal(number, _stop)
    warnings.simplefilter("always", GpualignWarning)
    # These warn of what we never use, such as the features of a record or the styles of a sheet.
    warnings.filterwarnings("ignore", module=r"(Bio|openpyxl|cupy)\b")
    # An input may be read twice, or by several workers, and still earns each warning once.
    say_once = functools.lru_cache(maxsize=2**16)(say)
    warnings.showwarning = lambda message, *_, **__: say_once(f"Warning: {with_flags(message)}")
    # With no standard output at all, a write then fails as it does to a full one.
    sys.stdout = sys.stdout or open(os.open(os.devnull, os.O_RDONLY), "w")  # noqa: SIM115
    try:
        with _flushing():
            yield
    except GpualignError as error:
        _fail(with_flags(error), 2 if isinstance(error, OptionError) else 1)
    except MemoryError:
        _fail("Out of memory. Lower --memory or --threads, or split the input.", 1)
    except BrokenPipeError:
        _discard_output()
        sys.exit(1)
    except OSError as error:  # The library has named every other file that it could not write.
        if error.errno not in _CANNOT_WRITE or error.filename:
            raise
        _fail(f"standard output cannot be written: {error.strerror}.", 1)
    except _Signalled as signalled:
        say("Interrupted.")
        sys.exit(128 + signalled.args[0])


def limit_the_wait_after_signals() -> None:
    """Has a thread end the process soon after a signal, even if a call to a store never returns.

    Python runs a handler only between such calls, but writes to this pipe at once.
    """

    def watch() -> None:
        while (number := os.read(signals, 1)[0]) not in _STOPPING:
            pass
        time.sleep(_SECONDS_TO_UNWIND)
        storage = sys.modules.get("gpualign.formats.storage.location")
        for path in list(getattr(storage, "UNFINISHED", ())):
            with suppress(OSError):
                os.remove(path)
        with suppress(OSError):
            os.write(2, b"Stopped without waiting for the calls that were under way.\n")
        os._exit(128 + number)

    if os.name == "posix":
        signals, wake_up = os.pipe()
        os.set_blocking(wake_up, False)
        signal.set_wakeup_fd(wake_up)
        start_new_thread(watch, ())


@contextmanager
def _flushing() -> Iterator[None]:
    """Writes out what a command has printed, while a failure can still be reported."""
    try:
        yield
    except SystemExit:
        sys.stdout.flush()
        raise


def _discard_output() -> None:
    """Drops what cannot be written, which Python would try again as it leaves."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Signalled(BaseException):
    """Unwinds the run, which removes its partial output."""


def _stop(number: int, frame: Any) -> NoReturn:
    signal.signal(number, lambda *_: os._exit(128 + number))  # a second one does not wait
    raise _Signalled(number)


def _fail(message: object, code: int) -> NoReturn:
    _discard_output()
    say(f"Error: {message}")
    sys.exit(code)
