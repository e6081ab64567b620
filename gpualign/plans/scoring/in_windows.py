"""Aligns short sequences with just those windows of long ones that a screen leaves.

A row is a pair's best alignment, if that passes. The first windows hold every alignment that could
pass, so a pair whose best there fails has no row. But one that passes may be outscored elsewhere by
one that fails, so second windows are found, which hold every alignment of its score or more.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpualign.backends.protocol import Bans, Task
from gpualign.plans.filtering.paths import PathFilters
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors, Keep
from gpualign.results.traces import Traces
from gpualign.screens.windows import Windows, WindowScreen
from gpualign.sequences.packed import ranges, run_starts
from gpualign.sequences.work import Indices, PairList, runs_that_fit

_MOST_LETTERS = 2**22  # The windows of so many letters are copied at once.
_MOST_PAIRS = 2**17  # The pairs of a batch are listed so many at a time.
_ROW = "row"  # Meanwhile this column has each hit's row among the pairs.


@dataclass(frozen=True)
class InWindows:
    screen: WindowScreen

    def __str__(self) -> str:
        return "align them in the windows that their words allow"

    def hits(self, run: BatchRun) -> Hits:
        run.tally.cells -= run.task.cells * run.context.scheme.strands  # Only the windows count.
        count, parts = len(run.batch.work), []
        for first in range(0, count, _MOST_PAIRS):
            pairs = run.batch.work.pairs(np.arange(first, min(first + _MOST_PAIRS, count)))
            hits, ruled_out = self.best(run, pairs)
            run.tally.pairs, run.tally.ruled_out = (
                run.tally.pairs - ruled_out,
                run.tally.ruled_out + ruled_out,
            )
            parts.append(replace(hits, columns={}))
        return Hits.concatenated(parts)

    def further(self, run: BatchRun, pairs: PairList, bans: Sequence[Bans]) -> tuple[Indices, Hits]:
        """Returns the rows of the pairs whose best alignment under each strand's bans may pass."""
        hits = self.best(run, pairs, bans)[0]
        return hits.columns[_ROW], replace(hits, columns={})

    def best(self, run: BatchRun, pairs: PairList, bans: Sequence[Bans] = ()) -> tuple[Hits, int]:
        """Also returns how many pairs had no window."""
        rows, lowest = np.arange(len(pairs)), self.screen.lowest_scores(pairs)
        hits, tried = self._best_of(run, pairs, rows, lowest, bans, by_identity=True)
        if self.screen.identity and len(hits.scores):
            (hits,) = PathFilters.of(run.context.request).apply(hits, run)
            hits, _ = self._best_of(run, pairs, hits.columns[_ROW], hits.scores, bans, False)
        return hits, len(pairs) - tried

    def _best_of(
        self,
        run: BatchRun,
        pairs: PairList,
        rows: Indices,
        lowest: Indices,
        bans: Sequence[Bans],
        by_identity: bool,
    ) -> tuple[Hits, int]:
        """Returns the best in the windows of these rows, and how many of them have any."""
        nothing = Hits(pairs.pairs(rows[:0]), rows[:0], None, Traces.joined([]), {_ROW: rows[:0]})
        parts, is_tried = [nothing], np.zeros(len(rows), bool)
        for minus, task in enumerate(run.task.strands() if len(rows) else ()):
            found = self.screen.find(pairs.pairs(rows), bool(minus), lowest, by_identity)
            is_tried[found.rows] = True
            floors, found = lowest[found.rows], found._replace(rows=rows[found.rows])
            task = replace(task, work=pairs, bans=bans[minus] if bans else None)
            for some in runs_that_fit((found.stops - found.starts) / _MOST_LETTERS):
                hits = self._aligned(run, task, found.take(some), floors[some])
                parts.append(replace(hits, minus=np.full(len(hits.scores), bool(minus))))
        hits = Hits.concatenated(parts)
        assert hits.traces is not None
        # A tie goes to the plus strand, and then to the smallest target end and query end.
        own, paths = hits.columns[_ROW], hits.traces.paths
        order = np.lexsort((paths[:, 1], paths[:, 3], hits.is_minus, -hits.scores, own))
        return hits.take(order[run_starts(own[order])]), int(is_tried.sum())

    def _aligned(self, run: BatchRun, task: Task, windows: Windows, floors: Indices) -> Hits:
        """Returns the best alignment of each window that reaches its floor."""
        long, pairs = self.screen.long, task.work.pairs(windows.rows)
        sets, indices = [task.queries, task.targets], [pairs.queries, pairs.targets]
        sets[long] = sets[long].stretches(indices[long], windows.starts, windows.stops)
        indices[long] = numbers = np.arange(len(pairs))
        bans = task.bans and _within(task.bans, windows, long)
        own = Task(task.scheme, sets[0], sets[1], PairList(*indices), bans)
        run.tally.cells += own.cells
        backend = run.context.host if bans else run.context.backend
        # A path takes some times as long as a score, and most of a very long window's fall short.
        if not bans and (windows.stops - windows.starts).max() > 4 * sets[1 - long].longest:
            keep = Keep().with_floors(Floors.of_side(long, floors, len(sets[1 - long])))
            scored = backend.score(own, keep)
            numbers = numbers if scored.rows is None else scored.rows
            numbers = numbers[scored.scores >= floors[numbers]]
        traces = backend.trace(replace(own, work=own.work.pairs(numbers)))
        paths = traces.paths.copy()
        paths[:, 2 * long : 2 * long + 2] += windows.starts[numbers, None].astype(np.int32)
        traces = replace(traces, paths=paths)
        hits = Hits(
            pairs.pairs(numbers), traces.scores, None, traces, {_ROW: windows.rows[numbers]}
        )
        return hits.where(hits.scores >= floors[numbers])


def _within(bans: Bans, windows: Windows, long: int) -> Bans:
    """Returns for each window its pair's banned cells, counted from its own start."""
    sizes = np.diff(bans.offsets)[windows.rows]
    owners = np.repeat(np.arange(len(sizes)), sizes)
    cells, shift = bans.cells[ranges(bans.offsets[windows.rows], sizes)], 32 * (1 - long)
    places = cells >> shift & 2**32 - 1
    is_inside = (places > windows.starts[owners]) & (places <= windows.stops[owners])
    cells, owners = cells[is_inside], owners[is_inside]
    offsets = np.searchsorted(owners, np.arange(len(sizes) + 1))
    return Bans(cells - (windows.starts[owners] << shift), offsets)
