"""Cuts pairs into batches, in the order of their rows, and refuses a pair that is too large."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.models.lookup import effort
from gpualign.options import Request
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, PairList

# A row takes some 40 bytes with a score alone, and some 400 with its path.
_SCORE_ROWS, _PATH_ROWS = 2**21, 2**17
_PATH_LETTERS = 2**28  # keeps a batch's CIGARs within an Arrow string column


@dataclass(frozen=True)
class Capacity:
    """The most that a batch holds. Letters count for each pair, and bound its CIGAR."""

    pairs: int
    cells: float
    letters: int
    fewest_pairs: int  # whatever their cells, so that long pairs keep every thread busy
    whole_queries: bool  # never part a query's targets, since its best are chosen among all

    @staticmethod
    def of(request: Request, batch_cells: int, effort: float, with_paths: bool) -> "Capacity":
        many_paths = with_paths and (
            request.chooses_by_paths or (request.wants_paths and request.top is None)
        )
        return Capacity(
            pairs=_PATH_ROWS if many_paths else _SCORE_ROWS,
            cells=batch_cells / effort,
            letters=_PATH_LETTERS if many_paths else 2**62,
            # Eight for each second of one processor's work.
            fewest_pairs=max(1, batch_cells // (2 * 10**10) * 8),
            whole_queries=request.top is not None,
        )


def cut_to_size(whole: Batch, capacity_now: Callable[[], Capacity]) -> Iterator[Batch]:
    """The first also stands for what the whole does. A list gives one even if it is empty. The
    capacity grows when a GPU joins in, and what is left of a block is then cut anew.
    """
    capacity = capacity_now()
    if isinstance(whole.work, Block):
        for block in _blocks(whole, whole.work, capacity) if len(whole.work) else ():
            yield replace(whole, work=block)
            if block.targets.stop == whole.work.targets.stop and capacity_now() != capacity:
                rest = replace(
                    whole.work, queries=range(block.queries.stop, whole.work.queries.stop)
                )
                yield from cut_to_size(replace(whole, work=rest), capacity_now)
                return
        return
    (m, n), queries, start = whole.lengths(whole.work), whole.work.queries, 0
    loads = _loads(np.ones_like(m), m * n, m + n, capacity)
    for stop in [run.stop for run in _runs(loads)] or [0]:
        if capacity.whole_queries and stop:
            stop = int(np.searchsorted(queries, queries[stop - 1], "right"))
        if stop > start or not stop:
            yield replace(
                whole.take(slice(start, stop)), ruled_out=whole.ruled_out, left_out=whole.left_out
            )
            whole, start = replace(whole, ruled_out=0, left_out=0), stop


def within_groups(whole: Batch) -> Iterator[Batch]:
    """A block as lists of the pairs whose groups agree."""
    block = cast(Block, whole.work)
    first, stop = whole.reach(block)
    for run in _runs((stop - first) / _SCORE_ROWS):
        some = slice(run.start, run.stop)
        widths = stop[some] - first[some]
        places = np.repeat(stop[some] - np.cumsum(widths), widths) + np.arange(widths.sum())
        queries = np.repeat(np.arange(run.start, run.stop) + block.queries.start, widths)
        pairs = PairList(queries, whole.targets.by_group[0][places])
        yield replace(whole, work=pairs, left_out=int(block.widths[some].sum()) - len(pairs))


def _blocks(batch: Batch, whole: Block, capacity: Capacity) -> Iterator[Block]:
    queries, targets = batch.queries.packed, batch.targets.packed
    m, stop = queries.lengths[whole.queries.start : whole.queries.stop], whole.targets.stop
    letters = (targets.offsets[stop] - targets.offsets[whole.first_targets]) * 1.0
    loads = _loads(whole.widths, m * letters, m * whole.widths + letters, capacity)
    for run in _runs(loads):
        rows, first = whole.queries[run.start : run.stop], int(whole.first_targets[run.start])
        if loads[run.start] <= 1 or capacity.whole_queries:
            yield Block(rows, range(first, stop), whole.offset)
            continue
        length, n = m[run.start], targets.lengths[first:stop]
        for part in _runs(_loads(np.ones_like(n), length * n, length + n, capacity)):
            yield Block(rows, range(first + part.start, first + part.stop))


def _loads(
    pairs: NDArray[np.number],
    cells: NDArray[np.number],
    letters: NDArray[np.number],
    capacity: Capacity,
) -> NDArray[np.float64]:
    """The share of a batch that each item takes."""
    time = np.minimum(cells / capacity.cells, pairs / capacity.fewest_pairs)
    return np.asarray(
        np.maximum(time, np.maximum(pairs / capacity.pairs, letters / capacity.letters))
    )


def _runs(loads: NDArray[np.float64]) -> Iterator[range]:
    """Consecutive items whose loads sum to 1 at most, or single items."""
    totals = np.concatenate([[0], np.cumsum(loads)])
    start = 0
    while start < len(loads):
        stop = max(int(np.searchsorted(totals, totals[start] + 1, "right")) - 1, start + 1)
        stop = start + 1 if loads[start] > 1 else stop
        yield range(start, stop)
        start = stop


def check_largest(whole: Batch, scheme: Scheme, limit: float) -> None:
    """`whole` pairs its sides row by row, or is a block of all their sequences."""
    m, n = whole.queries.packed.lengths, whole.targets.packed.lengths
    if not len(whole.work):
        return
    if isinstance(whole.work, PairList):
        i = j = (1.0 * m * n * effort(scheme, m, n)).argmax()
    else:
        i, j = np.sort(np.argsort(n)[-2:]) if whole.work.offset == 1 else (m.argmax(), n.argmax())

    def name() -> str:
        return (
            f"{whole.queries.records.place(int(i))} against {whole.targets.records.place(int(j))}"
        )

    check_size(scheme, int(m[i]), int(n[j]), limit, name)


def check_size(scheme: Scheme, m: int, n: int, limit: float, name: Callable[[], str]) -> None:
    times = int(effort(scheme, m, n))
    if m * n * times > limit:
        counted = f", each counted {times:,} times under this model" * (times > 1)
        raise InputError(
            f"{name()}: {m:,} by {n:,} letters is {m * n:.2g} cells{counted}, past the limit of "
            f"{limit:.2g}. If you mean to wait for it, raise --max-cells."
        )
