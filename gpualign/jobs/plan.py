"""Cuts the three kinds of job into batches, in the order of their rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpualign.batches.batch import Batch, Side
from gpualign.batches.work import Block, PairList
from gpualign.errors import InputError
from gpualign.models.choice import effort
from gpualign.scoring.scheme import Scheme


@dataclass(frozen=True)
class Limits:
    """The most that a batch holds. Letters count for each pair, and bound its CIGAR."""

    pairs: int
    cells: int
    letters: int
    fewest_pairs: int  # whatever their cells, so that long pairs keep every thread busy
    whole_queries: bool  # never part a query's targets, since its best are chosen among all
    pair_cells: float
    scheme: Scheme


def pair_batches(queries: Side, targets: Side, limits: Limits) -> Iterator[Batch]:
    m, n = queries.packed.lengths, targets.packed.lengths
    if len(m):
        largest = int((1.0 * m * n * effort(limits.scheme, m, n)).argmax())
        _check_size(queries, largest, targets, largest, limits)
    for rows in _runs(_loads(np.ones_like(m), m * n, m + n, limits)):
        indices = np.arange(rows.start, rows.stop)
        yield Batch(queries, targets, PairList(indices, indices))


def check_block(queries: Side, targets: Side, offset: int | None, limits: Limits) -> None:
    m, n = queries.packed.lengths, targets.packed.lengths
    if len(m) and len(n) > (offset or 0):
        longest = np.sort(np.argsort(n)[-2:]) if offset == 1 else (m.argmax(), n.argmax())
        _check_size(queries, int(longest[0]), targets, int(longest[1]), limits)


def block_batches(queries: Side, targets: Side, whole: Block, limits: Limits) -> Iterator[Batch]:
    if not len(whole):
        return
    m, stop = queries.packed.lengths[whole.queries.start : whole.queries.stop], whole.targets.stop
    letters = (targets.packed.offsets[stop] - targets.packed.offsets[whole.first_targets]) * 1.0
    loads = _loads(whole.widths, m * letters, m * whole.widths + letters, limits)
    for run in _runs(loads):
        rows, first = whole.queries[run.start : run.stop], int(whole.first_targets[run.start])
        if loads[run.start] <= 1 or limits.whole_queries:
            yield Batch(queries, targets, Block(rows, range(first, stop), whole.offset))
            continue
        length, n = m[run.start], targets.packed.lengths[first:stop]
        for part in _runs(_loads(np.ones_like(n), length * n, length + n, limits)):
            yield Batch(queries, targets, Block(rows, range(first + part.start, first + part.stop)))


def _loads(
    pairs: NDArray[np.number],
    cells: NDArray[np.number],
    letters: NDArray[np.number],
    limits: Limits,
) -> NDArray[np.float64]:
    """The share of a batch that each item takes."""
    time = np.minimum(cells / limits.cells, pairs / limits.fewest_pairs)
    return np.asarray(np.maximum(time, np.maximum(pairs / limits.pairs, letters / limits.letters)))


def _runs(loads: NDArray[np.float64]) -> Iterator[range]:
    """Consecutive items whose loads sum to 1 at most, or single items."""
    totals = np.concatenate([[0], np.cumsum(loads)])
    start = 0
    while start < len(loads):
        stop = max(int(np.searchsorted(totals, totals[start] + 1, "right")) - 1, start + 1)
        stop = start + 1 if loads[start] > 1 else stop
        yield range(start, stop)
        start = stop


def _check_size(queries: Side, query: int, targets: Side, target: int, limits: Limits) -> None:
    def name() -> str:
        return f"{queries.records.place(query)} against {targets.records.place(target)}"

    m, n = int(queries.packed.lengths[query]), int(targets.packed.lengths[target])
    check_size(limits.scheme, m, n, limits.pair_cells, name)


def check_size(scheme: Scheme, m: int, n: int, limit: float, name: Callable[[], str]) -> None:
    times = int(effort(scheme, m, n))
    if m * n * times > limit:
        counted = f", each counted {times:,} times under this model" * (times > 1)
        raise InputError(
            f"{name()}: {m:,} by {n:,} letters is {m * n:.2g} cells{counted}, past the limit of "
            f"{limit:.2g}. If you mean to wait for it, raise --max-cells."
        )
