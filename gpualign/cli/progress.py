"""Tells how a job is going: a bar on a terminal, else a line now and then; and a summary."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpualign.backends.choice import why_not_cuda
from gpualign.cli.boundary import say
from gpualign.errors import counted
from gpualign.jobs.job import Job

_FIRST_LINE_SECONDS, _LINE_SECONDS = 10, 60


class Progress:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._started = quiet, time.perf_counter()

    @contextmanager
    def shown(
        self, job: Job, total: Callable[[], float | None], hidden: bool = False
    ) -> Iterator[Callable[[], None]]:
        """Gives what to call after each step."""
        if self._quiet or hidden:
            yield lambda: None
        elif sys.stderr.isatty():
            with _bar() as update:
                yield lambda: update(job.tally.pairs, total())
        else:
            log = _Log()
            yield lambda: log.update(job.tally.pairs, total())

    def summarise(self, job: Job, outcome: str, elsewhere: str | None = None) -> None:
        """`elsewhere` says where the work was done, if not on the job's own back end."""
        if self._quiet:
            return
        seconds, backend = time.perf_counter() - self._started, job.backend
        place = elsewhere or f"the {backend.name} back end ({backend.detail})"
        say(
            f"Aligned {counted(job.tally.pairs, 'pair')} in {seconds:.2f} s "
            f"({job.tally.cells / seconds / 1e9:.2f} GCUPS) on {place}."
        )
        if not elsewhere and (cause := why_not_cuda(job.options, job.scheme)):
            say(f"No GPU used: {cause}")
        say(f"Scoring: {job.scheme.describe()}.")
        say(f"Wrote {counted(job.tally.rows, 'row')} to {outcome}.")


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s"


class _Log:
    def __init__(self) -> None:
        self._started = time.perf_counter()
        self._due: float = _FIRST_LINE_SECONDS

    def update(self, done: int, total: float | None) -> None:
        if (seconds := time.perf_counter() - self._started) < self._due:
            return
        self._due, share = seconds + _LINE_SECONDS, min(done / total, 1) if total else 0
        rest = f" ({share:.0%}), about {duration(seconds / share - seconds)} to go" if share else ""
        say(f"{counted(done, 'pair')} in {duration(seconds)}{rest}.")


@contextmanager
def _bar() -> Iterator[Callable[[int, float | None], None]]:
    from rich import console, progress

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.completed:,.0f} pairs",
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)
