"""Applies `--per-pair`: adds each pair's next best local alignments, after Waterman and Eggert.

The next alignment is the best that pairs no two letters which an earlier one has paired on its
strand. A pair is finished as soon as one of its alignments fails a filter.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpualign.backends import frames
from gpualign.backends.protocol import Bans, Task
from gpualign.plans.scoring.in_windows import InWindows
from gpualign.plans.steps import BatchRun, RowStep, through
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep
from gpualign.results.traces import Traces
from gpualign.sequences.work import Indices

_ORIGIN = "origin"  # Meanwhile this column says which of the first rows a row follows.


@dataclass(frozen=True)
class FurtherAlignments:
    count: int  # A pair gets at most this many rows in all.
    keep: Keep  # A further row must reach this.
    steps: tuple[RowStep, ...]  # These filter a further row, and give it the first row's columns.
    windows: InWindows | None = None

    def __str__(self) -> str:
        return f"add up to {self.count - 1:,} more alignments of each pair"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        parts = [hits.with_columns({_ORIGIN: np.arange(len(hits.scores))})]
        latest, has_frames = parts[0].where(hits.scores > 0), run.context.scheme.has_six_frames
        source = _InFrames(latest, run, self.keep) if has_frames else _OnStrands(run, self.windows)
        while len(latest.scores) and len(parts) < self.count:
            rows, found = source.next_after(latest)
            found = found.with_columns({_ORIGIN: latest.columns[_ORIGIN][rows]})
            (latest,) = through(self.steps, [found.where(found.scores >= self.keep.cutoff)], run)
            parts.append(latest)
        whole = Hits.concatenated(parts)
        return [whole.take(np.argsort(whole.columns.pop(_ORIGIN), kind="stable"))]


class _Banned:
    """The cells that earlier alignments have paired, by the number of their table."""

    def __init__(self) -> None:
        self._owners = self._cells = np.empty(0, np.int64)

    def add(self, tables: Indices, traces: Traces, steps: tuple[int, int] = (1, 1)) -> None:
        rows, cells = traces.paired_cells(steps)
        self._owners = np.append(self._owners, tables[rows])
        self._cells = np.append(self._cells, cells)

    def of(self, tables: Indices) -> Bans:
        wanted = np.flatnonzero(np.isin(self._owners, tables))
        wanted = wanted[np.lexsort((self._cells[wanted], self._owners[wanted]))]
        offsets = np.append(np.searchsorted(self._owners[wanted], tables), len(wanted))
        return Bans(self._cells[wanted], offsets)


class _OnStrands:
    def __init__(self, run: BatchRun, windows: InWindows | None) -> None:
        self._run, self._windows = run, windows
        self._strands = [_Strand(task, run) for task in run.task.strands()]

    def next_after(self, latest: Hits) -> tuple[Indices, Hits]:
        """Returns the next alignment of each pair for which it may pass, with those pairs' rows."""
        for minus, strand in enumerate(self._strands):
            own = latest.where(latest.is_minus == minus)
            assert own.traces is not None
            strand.banned.add(own.columns[_ORIGIN], own.traces, self._run.context.scheme.steps)
        origins = latest.columns[_ORIGIN]
        if self._windows:
            bans = [each.banned.of(origins) for each in self._strands]
            return self._windows.further(self._run, latest.pairs, bans)
        plus, *other = (each.next_after(latest, bool(k)) for k, each in enumerate(self._strands))
        rows = np.arange(len(origins))
        if not other:
            return rows, Hits(latest.pairs, plus.scores, None, plus)
        is_minus = other[0].scores > plus.scores
        best = Traces.joined([plus, *other]).take(rows + len(rows) * is_minus)
        return rows, Hits(latest.pairs, best.scores, is_minus, best)


class _Strand:
    """The banned cells on one strand of some pairs, and each pair's next alignment there."""

    def __init__(self, task: Task, run: BatchRun) -> None:
        self._task, self._host, self.banned = task, run.context.host, _Banned()
        self._origins, self._next = np.empty(0, np.int64), Traces.joined([])

    def next_after(self, latest: Hits, minus: bool) -> Traces:
        """Returns the next alignment of each pair on this strand."""
        origins = latest.columns[_ORIGIN]
        # A pair whose latest row is on the other strand still has the same next alignment here.
        is_known = np.isin(origins, self._origins) & (latest.is_minus != minus)
        known, stale = np.flatnonzero(is_known), np.flatnonzero(~is_known)
        kept = self._next.take(np.searchsorted(self._origins, origins[known]))
        bans = self.banned.of(origins[stale])
        fresh = self._host.trace(replace(self._task, work=latest.pairs.pairs(stale), bans=bans))
        self._origins, self._next = origins, Traces.gathered([(known, kept), (stale, fresh)])
        return self._next


class _InFrames:
    """The stretches of some pairs' frames that hold a row, each with its next alignment."""

    def __init__(self, firsts: Hits, run: BatchRun, keep: Keep) -> None:
        task, backend = replace(run.task, work=firsts.pairs), run.context.aligner
        rows, self._stretches = frames.stretches_with_hits(backend, task, keep)
        self._scheme, self._host, self._banned = task.scheme, run.context.host, _Banned()
        self._task = frames.of_proteins(
            replace(task, work=firsts.pairs.pairs(rows)), self._stretches
        )
        self._origins, self._next = firsts.columns[_ORIGIN][rows], backend.trace(self._task)

    def next_after(self, latest: Hits) -> tuple[Indices, Hits]:
        stale = self._best_of(latest.columns[_ORIGIN])
        self._banned.add(stale, self._next.take(stale))
        pairs, known = self._task.work.pairs(stale), np.setdiff1d(range(len(self._origins)), stale)
        fresh = self._host.trace(replace(self._task, work=pairs, bans=self._banned.of(stale)))
        self._next = Traces.gathered([(known, self._next.take(known)), (stale, fresh)])
        stretches = self._stretches.take(best := self._best_of(latest.columns[_ORIGIN]))
        traces = stretches.in_bases(self._next.take(best), self._scheme)
        return np.arange(len(best)), Hits(
            latest.pairs, traces.scores, stretches.frames >= 3, traces
        )

    def _best_of(self, origins: Indices) -> Indices:
        """A tie goes to the first frame, and then to the smallest target end and query end."""
        ends = self._next.paths[:, 1:4:2].T.astype(np.int64)
        ends[int(self._scheme.translates_targets)] += self._stretches.starts
        keys = *ends, self._stretches.frames, -self._next.scores, self._origins
        return np.asarray(np.lexsort(keys)[np.searchsorted(self._origins, origins)])
