"""Starts the command that the arguments name."""

import atexit
import gc
import os
import sys
from contextlib import suppress
from typing import Any

from gpualign.cli.commands import COMMANDS, PLOTS
from gpualign.cli.exits import boundary, limit_the_wait_after_signals
from gpualign.cli.groups import called
from gpualign.cli.mistakes import warn_of_mistakes
from gpualign.cli.plain import plain_values


class _WithoutPandas:
    """Hides pandas. Arrow would import it to ask if a value is of its types, which none here is."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("The commands do without pandas.", name=name)


def start() -> None:
    """Runs a command in a process of its own, which it sets up for a quick start and end."""
    # NumPy would start a thread for each processor, which spins and is never used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not any(word.startswith("--scheduler") for word in sys.argv):  # Dask may want it.
        sys.meta_path.insert(0, _WithoutPandas())
    # Imports make most of the objects, and those last to the end, so cycles are sought less often.
    gc.set_threshold(100_000)
    limit_the_wait_after_signals()
    succeeded: list[bool] = []
    atexit.register(_leave, succeeded)  # It comes first, and so runs after all the others.
    try:
        main()
    except SystemExit as exit:
        succeeded.append(not exit.code)
        if not exit.code and (calls := sys.modules.get("gpualign.backends.cuda.threads")):
            atexit.unregister(calls.wait_for_calls)  # `_leave` unloads no library.
        raise


def _leave(succeeded: list[bool]) -> None:
    """Ends a successful process without taking every module apart, which Python would do next."""
    with suppress(OSError, ValueError, AttributeError):  # Python then reports what went wrong.
        if any(succeeded):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)


def main() -> None:
    """Runs a command, and exits with its code."""
    name, *words = sys.argv[1:] or [""]
    with boundary():
        if name == "plot" and words and words[0] in PLOTS:
            warn_of_mistakes(PLOTS[words[0]], words[1:])
        elif name in COMMANDS:
            warn_of_mistakes(COMMANDS[name], words)
        if name in COMMANDS and (values := plain_values(COMMANDS[name], words)) is not None:
            called(COMMANDS[name], values)
            sys.exit(0)
        __getattr__("app")(prog_name="gpualign")


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(name)
    from gpualign.cli.app import app

    return app
