"""Estimates the memory and the temporary disk that a job will take."""

from gpualign.backends import machine
from gpualign.results.waiting_rows import BYTES_A_ROW
from gpualign.runs.comparisons import Comparison

_PROGRAM = 150 * 2**20  # Python, NumPy and Arrow take this much, with one chunk of an input.
_A_BATCH = 2**26


def footprint(run: Comparison, pairs: int, rows: float) -> tuple[float, float]:
    """Returns the bytes of each, for a job of so many pairs and rows."""
    options, held = run.recipe.options, run.targets
    for_rows = machine.share_of_memory(options, machine.FOR_ROWS)
    batches = min(
        pairs * BYTES_A_ROW, (1 + 2 * run.context.workers.in_flight) * _A_BATCH, 2 * for_rows
    )
    if held is None:
        return _PROGRAM + batches, 0
    tracebacks = (
        machine.threads_for(options) * held.extremes[1] ** 2 * run.recipe.request.wants_paths
    )
    memory = (
        _PROGRAM + batches + min(tracebacks, machine.memory_for(options) * machine.FOR_TRACEBACKS)
    )
    if held.whole is not None:
        return memory + held.slabs.size_in_use, held.slabs.spill.size
    # Only a filter can leave the rows of a pass so many that they wait on disk.
    waiting = rows * BYTES_A_ROW / 2 * bool(run.recipe.request.filters and not run.rows_a_query)
    spilled = held.slabs.spill.size + waiting * (waiting > for_rows)
    if not run.has_parts:  # Clustering maps the letters and their codes.
        spilled = held.slabs.spill.size + 2 * held.size[0]
    return memory + held.slabs.memory + held.slabs.size_waiting, spilled
