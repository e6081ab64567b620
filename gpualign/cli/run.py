"""Runs a batch command: files in, a progress bar, a file out, a summary."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from gpualign.backends.choice import why_not_cuda
from gpualign.batches.records import in_step
from gpualign.cli.boundary import say
from gpualign.cli.flags import OutputFlags
from gpualign.errors import OptionError
from gpualign.io.inputs import Input, Layout
from gpualign.io.output import Output
from gpualign.jobs.job import Job
from gpualign.options import Options, Request

_OF_SETS = {"sequence_column", "id_column"}


class Run:
    def __init__(
        self,
        paths: list[str],
        columns: dict[str, Any],
        options: dict[str, Any],
        request: dict[str, Any],
        output: OutputFlags,
    ) -> None:
        self._started = time.perf_counter()
        if paths.count("-") > 1:
            raise OptionError("Standard input can be only one of the inputs.")
        settled, wanted = Options(**options), Request(**request)
        self._columns, self._quiet = columns, output.quiet
        self._inputs = [
            Input(path, Layout(**columns, alphabet=settled._known_alphabet)) for path in paths
        ]
        self._output = Output(output.output, output.format, output.overwrite, paths)
        self._job = Job(settled, wanted)

    def pairs(self) -> None:
        first, *second = self._inputs
        if (
            misplaced := self._columns.keys() - _OF_SETS
            if second
            else self._columns.keys() & _OF_SETS
        ):
            meant = "a table of pairs" if second else "two sets of sequences"
            raise OptionError(f"--{min(misplaced).replace('_', '-')} is for {meant}. Drop it.")
        self._job.pairs(
            in_step(first.sequences(), second[0].sequences()) if second else first.pairs()
        )
        self._finish(lambda: first.expected_size)

    def all_vs_all(self, include_self: bool) -> None:
        self._job.all_vs_all(self._inputs[0].sequences(), include_self)
        self._finish(lambda: self._job.total)

    def search(self, find: bool = False) -> None:
        queries, targets = self._inputs
        (self._job.find if find else self._job.search)(queries.sequences(), targets.sequences())
        self._finish(lambda: (queries.expected_size or 0) * (targets.expected_size or 0))

    def _finish(self, total: Callable[[], float | None]) -> None:
        job = self._job
        with (
            self._output.writer(job.schema) as writer,
            self._progress() as show,
            closing(iter(job)) as batches,
        ):
            for batch in batches:
                writer.write(batch)
                show(job.pairs_done, total())
            writer.finish(job.metadata())
        if not self._quiet:
            self._summarise()

    @contextmanager
    def _progress(self) -> Iterator[Callable[[int, float | None], None]]:
        rows_on_screen = self._output.name == "standard output" and sys.stdout.isatty()
        if self._quiet or rows_on_screen or not sys.stderr.isatty():
            yield lambda done, total: None
            return
        from rich import console, progress

        columns = (
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            "{task.completed:,.0f} pairs",
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
        )
        screen = console.Console(stderr=True)
        with progress.Progress(
            *columns, console=screen, transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total or None)

    def _summarise(self) -> None:
        job, seconds = self._job, time.perf_counter() - self._started
        backend = f"{job.backend.name} back end ({job.backend.detail})"
        say(
            f"Aligned {job.pairs_done:,} pair{'s' * (job.pairs_done != 1)} in {seconds:.2f} s "
            f"({job.cells_done / seconds / 1e9:.2f} GCUPS) on the {backend}."
        )
        if cause := why_not_cuda(job.options, job.scheme):
            say(f"No GPU used: {cause}")
        say(f"Scoring: {job.scheme.describe()}.")
        say(f"Wrote {job.rows_done:,} row{'s' * (job.rows_done != 1)} to {self._output.name}.")
