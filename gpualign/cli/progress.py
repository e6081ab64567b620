"""Tells how a job is going: a bar on a terminal, else a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpualign.cli.exits import say
from gpualign.errors import counted, duration

# A log gets its first line once a job is clearly long, and then one a minute.
_FIRST_LINE_SECONDS, _LINE_SECONDS = 10, 60


@contextmanager
def shown_progress(
    quiet: bool, output: str, unit: str
) -> Iterator[Callable[[int, float | None], None] | None]:
    hidden = quiet or (output == "-" and sys.stdout.isatty())
    if hidden or not sys.stderr.isatty():
        yield None if hidden else _Log(unit).update
    else:
        with _bar(unit) as update:
            yield update


class _Log:
    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._started = time.perf_counter()
        self._due: float = _FIRST_LINE_SECONDS

    def update(self, done: int, total: float | None) -> None:
        if (seconds := time.perf_counter() - self._started) < self._due:
            return
        self._due = seconds + _LINE_SECONDS
        share = min(done / total, 1) if total else 0
        rest = f" ({share:.0%}), about {duration(seconds / share - seconds)} to go" if share else ""
        say(f"{counted(done, self._unit)} in {duration(seconds)}{rest}.")


@contextmanager
def _bar(unit: str) -> Iterator[Callable[[int, float | None], None]]:
    from rich import console, progress

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        f"{{task.completed:,.0f}} {unit}s",
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)
