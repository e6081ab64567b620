"""Applies `--per-pair`: adds each pair's next best local alignments, after Waterman and Eggert.

The next alignment is the best that pairs no two letters which an earlier one on its strand has
paired. A pair is finished as soon as one of its alignments fails a filter.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpualign.backends.protocol import Bans, Task
from gpualign.plans.scoring.in_windows import InWindows
from gpualign.plans.steps import BatchRun, RowStep, through
from gpualign.results.hits import Hits
from gpualign.results.traces import Traces
from gpualign.sequences.work import Indices

_ORIGIN = "origin"  # Meanwhile this column says which of the first rows a row follows.


@dataclass(frozen=True)
class FurtherAlignments:
    count: int  # A pair gets at most this many rows in all.
    cutoff: int
    steps: tuple[RowStep, ...]  # These filter a further row, and give it the first row's columns.
    windows: InWindows | None = None

    def __str__(self) -> str:
        return f"add up to {self.count - 1:,} more alignments of each pair"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        parts = [hits.with_columns({_ORIGIN: np.arange(len(hits.scores))})]
        strands = [_Strand(task, run) for task in run.task.strands()]
        latest = parts[0].where(hits.scores > 0)
        while len(latest.scores) and len(parts) < self.count:
            rows, found = self._next(latest, strands, run)
            found = found.with_columns({_ORIGIN: latest.columns[_ORIGIN][rows]})
            (latest,) = through(self.steps, [found.where(found.scores >= max(self.cutoff, 1))], run)
            parts.append(latest)
        whole = Hits.concatenated(parts)
        return [whole.take(np.argsort(whole.columns.pop(_ORIGIN), kind="stable"))]

    def _next(self, latest: Hits, strands: list["_Strand"], run: BatchRun) -> tuple[Indices, Hits]:
        """Returns the next alignment of each pair for which it may pass, with those pairs' rows."""
        for minus, strand in enumerate(strands):
            strand.ban(latest.where(latest.is_minus == minus))
        origins = latest.columns[_ORIGIN]
        if self.windows:
            return self.windows.further(run, latest.pairs, [e.bans_of(origins) for e in strands])
        plus, *other = (each.next_after(latest, bool(k)) for k, each in enumerate(strands))
        rows = np.arange(len(origins))
        if not other:
            return rows, Hits(latest.pairs, plus.scores, None, plus)
        is_minus = other[0].scores > plus.scores
        best = Traces.joined([plus, *other]).take(rows + len(rows) * is_minus)
        return rows, Hits(latest.pairs, best.scores, is_minus, best)


class _Strand:
    """The banned cells on one strand of some pairs, and each pair's next alignment there."""

    def __init__(self, task: Task, run: BatchRun) -> None:
        self._task, self._host = task, run.context.host
        self._owners = self._cells = self._origins = np.empty(0, np.int64)
        self._next = Traces.joined([])

    def ban(self, hits: Hits) -> None:
        assert hits.traces is not None
        rows, cells = hits.traces.paired_cells(self._task.scheme.step)
        self._owners = np.append(self._owners, hits.columns[_ORIGIN][rows])
        self._cells = np.append(self._cells, cells)

    def bans_of(self, origins: Indices) -> Bans:
        wanted = np.flatnonzero(np.isin(self._owners, origins))
        wanted = wanted[np.lexsort((self._cells[wanted], self._owners[wanted]))]
        offsets = np.append(np.searchsorted(self._owners[wanted], origins), len(wanted))
        return Bans(self._cells[wanted], offsets)

    def next_after(self, latest: Hits, minus: bool) -> Traces:
        """Returns the next alignment of each pair on this strand."""
        origins = latest.columns[_ORIGIN]
        # A pair whose latest row is on the other strand still has the same next alignment here.
        is_known = np.isin(origins, self._origins) & (latest.is_minus != minus)
        known, stale = np.flatnonzero(is_known), np.flatnonzero(~is_known)
        kept = self._next.take(np.searchsorted(self._origins, origins[known]))
        task = replace(
            self._task, work=latest.pairs.pairs(stale), bans=self.bans_of(origins[stale])
        )
        fresh = self._host.trace(task)
        self._origins, self._next = origins, Traces.gathered([(known, kept), (stale, fresh)])
        return self._next
