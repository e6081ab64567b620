"""Counts the columns of each path whose letters match, or score above 0."""

from dataclasses import dataclass, replace

import numpy as np

from gpualign.backends.protocol import Task
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.results.traces import Traces, expand_cigars
from gpualign.sequences.work import Indices, PairList

_COLUMNS = 2**20  # This many columns are expanded at a time, which bounds the memory.


@dataclass(frozen=True)
class Positives:
    def __str__(self) -> str:
        return "count their positives"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        return [replace(hits, positives=_positives(run.task, hits))]


def _positives(task: Task, hits: Hits) -> Indices:
    assert hits.traces is not None
    paths = hits.traces.paths
    counts = hits.traces.paths[:, 4].astype(np.int64)

    for strand, stranded in enumerate(task.strands()):
        rows = np.flatnonzero((hits.is_minus == strand) & (paths[:, 5] > 0))
        spans = np.cumsum(
            paths[rows, 1] - paths[rows, 0] + paths[rows, 3] - paths[rows, 2], dtype=np.int64
        )
        for some in np.split(rows, np.flatnonzero(np.diff(spans // _COLUMNS)) + 1):
            counts[some] += _similar(stranded, hits.pairs.pairs(some), hits.traces.take(some))
    return counts


def _similar(task: Task, pairs: PairList, traces: Traces) -> Indices:
    """Counts in each path the X columns that score above 0."""
    operations = expand_cigars(traces.cigars)
    paths = traces.paths.astype(np.int64)
    step = task.scheme.step
    unequal = np.flatnonzero(operations == ord("X"))
    owners = np.repeat(np.arange(len(paths)), paths[:, 5])
    letters = []
    for packed, indices, (starts, ends), takes in (
        (task.queries, pairs.queries, paths.T[:2], {"=": step, "X": step, "I": 1}),
        (task.targets, pairs.targets, paths.T[2:4], {"=": 1, "X": 1, "D": 1}),
    ):
        moves = np.array([takes.get(chr(k), 0) for k in range(128)])[operations]
        shifts = packed.offsets[indices] + ends - np.cumsum(ends - starts)
        letters.append(packed.codes[(np.cumsum(moves) - moves)[unequal] + shifts[owners]])
    return np.bincount(owners[task.scheme.matrix[tuple(letters)] > 0], minlength=len(paths))
