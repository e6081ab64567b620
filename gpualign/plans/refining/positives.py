"""Counts the columns of each path whose letters match, or score above 0."""

import numpy as np

from gpualign.backends.protocol import Task
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.results.traces import Traces
from gpualign.sequences.work import Indices, PairList

_COLUMNS = 2**20  # This many columns are expanded at a time, which bounds the memory.


class Positives:
    def __str__(self) -> str:
        return "count their positives"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        return [hits.with_columns({"positives": _positives(run.task, hits)})]


def _positives(task: Task, hits: Hits) -> Indices:
    assert hits.traces is not None
    traces, paths, pairs = hits.traces, hits.traces.paths, hits.pairs
    counts = paths[:, 4].astype(np.int64)

    if task.scheme.translation:  # Only the DNA that has a row is translated.
        sides = (task.queries, pairs.queries), (task.targets, pairs.targets)
        (queries, i), (targets, j) = (packed.among(indices) for packed, indices in sides)
        task = Task(task.scheme, queries, targets, pairs := PairList(i, j))
    for strand, stranded in enumerate(task.strands()):
        rows = np.flatnonzero((hits.is_minus == strand) & (paths[:, 5] > 0))
        sizes = paths[rows, 1] - paths[rows, 0] + paths[rows, 3] - paths[rows, 2]
        spans = np.cumsum(sizes, dtype=np.int64)
        for some in np.split(rows, np.flatnonzero(np.diff(spans // _COLUMNS)) + 1):
            counts[some] += _similar(stranded, pairs.pairs(some), traces.take(some))
    return counts


def _similar(task: Task, pairs: PairList, traces: Traces) -> Indices:
    """Counts in each path the mismatches that score above 0."""
    scheme, (rows, cells) = task.scheme, traces.paired_cells(steps := task.scheme.steps)
    a = task.queries.codes[task.queries.offsets[pairs.queries][rows] + (cells >> 32) - steps[0]]
    b = task.targets.codes[
        task.targets.offsets[pairs.targets][rows] + (cells & 2**32 - 1) - steps[1]
    ]
    is_similar = (scheme.matrix > 0) & ~scheme.matching
    return np.bincount(rows[is_similar[a, b]], minlength=len(pairs))
