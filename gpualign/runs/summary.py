"""What a run has done."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from gpualign.backends.dispatch import why_not_cuda
from gpualign.errors import counted
from gpualign.escapes import escaped
from gpualign.runs.run import Run

Progress = Callable[
    [int, float | None], object
]  # It is told how much is done, and of about how much.


@dataclass(frozen=True)
class Summary:
    """The figures of this run alone. It prints as the command's closing lines."""

    pairs: int
    cells: int
    rows: int
    seconds: float
    backend: str
    ruled_out: int  # pairs that a screen proved could not pass
    removed_by_adjustment: int  # rows that passed --max-evalue by their plain E-value alone
    _lines: tuple[str, ...] = field(repr=False)

    def __str__(self) -> str:
        return "\n".join(map(escaped, self._lines))


def summary_of(run: Run, started: float, outcome: str, workers: str = "") -> Summary:
    """Sums up a run. `workers` names the back ends of Dask's workers, if they did the work."""
    seconds = time.perf_counter() - started
    run.comparison.conclude(tally := run.tally)
    purged = [f"Removed {counted(tally.purged, 'linked record')}."] * (
        run.comparison.command == "purge"
    )
    lines = (
        *work_done(run, seconds, workers),
        *purged,
        f"Wrote {counted(tally.rows, 'row')} to {outcome}.",
    )
    backend = workers or run.backend.name
    counts = tally.ruled_out, tally.removed_by_adjustment
    return Summary(tally.pairs, tally.cells, tally.rows, seconds, backend, *counts, lines)


def work_done(run: Run, seconds: float, workers: str = "") -> list[str]:
    tally, backend = run.tally, run.backend
    index = f"the {backend.name} back end ({backend.detail})"
    index = f"Dask workers with the {workers} back end" if workers else index
    lines = [
        f"Aligned {counted(tally.pairs, 'pair')} in {seconds:.2f} s "
        f"({tally.cells / seconds / 1e9:.2f} GCUPS) on {index}."
    ]
    if tally.ruled_out:
        lines.append(f"Ruled out {counted(tally.ruled_out, 'more pair')}, which could not pass.")
    if tally.removed_by_adjustment:
        unit = "alignment" if run.context.request.per_pair > 1 else "pair"
        lines.append(
            f"Removed {counted(tally.removed_by_adjustment, unit)} that repeats or biased "
            f"composition could explain. To keep such {unit}s, pass --evalue-model plain."
        )
    if run.comparison.command == "best-hits":
        lines.append(
            f"{counted(tally.tied, 'best hit')} tied with another. "
            + (
                "All are kept."
                if run.context.request.keep_ties
                else "The first is kept; see --keep-ties."
            )
        )
    if not workers and (cause := why_not_cuda(backend, run.comparison.options, run.scheme)):
        lines.append(f"No GPU used: {cause}")
    return [*lines, f"Scoring: {run.scheme.describe()}."]
