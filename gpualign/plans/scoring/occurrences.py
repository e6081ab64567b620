"""Finds every occurrence of each pattern in each text, with its start and its CIGAR."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gpualign.backends.protocol import Backend, Finder, Task
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.sequences.work import PairList


@dataclass(frozen=True)
class Occurrences:
    max_distance: int

    def __str__(self) -> str:
        return f"find the occurrences within distance {self.max_distance:,}"

    def hits(self, run: BatchRun) -> Hits:
        return _occurrences(run.context.backend, run.task, min(self.max_distance, LONGEST_SEQUENCE))


def _occurrences(backend: Backend, task: Task, limit: int) -> Hits:
    """Returns them in order of pattern, text and end, with the plus strand first."""
    parts, keys = [], []
    for minus, stranded in enumerate(task.strands()):
        rows, ends = cast(Finder, backend).occurrences(stranded, limit)
        parts.append(_traced(backend, stranded, task.work.pairs(rows), ends, limit))
        keys.append([np.full(len(rows), minus), ends, rows])
    minus_strands, _, rows = key = np.concatenate(keys, axis=1)
    order = np.lexsort(key)
    indices = np.split(np.argsort(order), [len(parts[0].scores)])
    traces = Traces.gathered(list(zip(indices, parts, strict=False)))
    is_minus = minus_strands[order].astype(bool)
    return Hits(task.work.pairs(rows[order]), traces.scores, is_minus, traces)


def _traced(backend: Backend, task: Task, pairs: PairList, ends: np.ndarray, limit: int) -> Traces:
    """Traces each occurrence in a window that is as long as the pattern and the limit together."""
    starts = np.maximum(ends - task.queries.lengths[pairs.queries] - limit, 0)
    windows = task.targets.stretches(pairs.targets, starts, ends)
    work = PairList(pairs.queries, np.arange(len(ends)))
    traces = backend.trace(replace(task, targets=windows, work=work))
    traces.paths[:, 2:4] += starts[:, None]
    return traces
