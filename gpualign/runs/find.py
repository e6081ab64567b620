"""Every occurrence of each pattern in each text, with its start and CIGAR."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from gpualign.backends.protocol import Backend, Finder, Task
from gpualign.errors import OptionError
from gpualign.options import Options
from gpualign.results.hits import Hits
from gpualign.results.traces import Traces
from gpualign.runs.pipeline import Pipeline
from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.scoring.settings import given_settings
from gpualign.sequences.batch import Batch
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Indices, PairList

_ALLOWED = {"alphabet", "strand", "identity", "mode", "preset", "ambiguity"}


def options_for_find(options: Options) -> Options:
    if (
        given_settings(options) - _ALLOWED
        or options.preset not in (None, "edit")
        or options.mode not in ("global", "infix")
    ):
        raise OptionError(
            "find counts edits of the whole pattern, so it takes no other scoring or mode."
        )
    if options.backend == "cuda" or options.gpus is not None:
        raise OptionError("The cuda back end has no find. Use --backend auto or cpu.")
    return replace(options, preset="edit", mode="global", free_ends=("target-start",))


class FindPipeline(Pipeline):
    on_host = True

    def batches(self, whole: Batch) -> Iterator[Batch]:
        return self.cut(whole, with_paths=False)

    def hits(self, task: Task, batch: Batch) -> Hits:
        limit = int(min(self.request.max_distance or 0, LONGEST_SEQUENCE))
        hits = _occurrences(self.backend, task, limit)
        return hits.take(_sites(hits)) if self.request.sites else hits


def _occurrences(backend: Backend, task: Task, limit: int) -> Hits:
    """By pattern, text and end, the plus strand first."""
    parts, keys = [], []
    for minus, stranded in enumerate(task.strands()):
        rows, ends = cast(Finder, backend).occurrences(stranded, limit)
        parts.append(_traced(backend, stranded, task.work.pairs(rows), ends, limit))
        keys.append([np.full(len(rows), minus), ends, rows])
    minus_strands, _, rows = key = np.concatenate(keys, axis=1)
    order = np.lexsort(key)
    places = np.split(np.argsort(order), [len(parts[0].scores)])
    traces = Traces.gathered(list(zip(places, parts, strict=False)))
    return Hits(
        task.work.pairs(rows[order]), traces.scores, minus_strands[order].astype(bool), traces
    )


def _traced(backend: Backend, task: Task, pairs: PairList, ends: np.ndarray, limit: int) -> Traces:
    """Each path lies in a window as long as the pattern and the limit together."""
    sizes = np.minimum(task.queries.lengths[pairs.queries] + limit, ends)
    offsets, starts = np.concatenate([[0], np.cumsum(sizes)]), ends - sizes
    places = np.repeat(task.targets.offsets[pairs.targets] + starts - offsets[:-1], sizes)
    windows = Packed(task.targets.codes[places + np.arange(offsets[-1])], offsets)
    traces = backend.trace(
        replace(task, targets=windows, work=PairList(pairs.queries, np.arange(len(ends))))
    )
    traces.paths[:, 2:4] += starts[:, None]
    return traces


def _sites(hits: Hits) -> Indices:
    """Takes the best occurrence, the first on a tie; drops those that overlap it; and repeats."""
    assert hits.traces is not None
    pairs, (starts, ends) = hits.pairs, hits.traces.paths[:, 2:4].T.astype(np.int64)
    # Each pair gets a stretch of one line, and an empty occurrence a letter's width.
    changes = np.diff(pairs.queries, prepend=-1) | np.diff(pairs.targets, prepend=-1)
    shifts = np.cumsum(changes != 0) * (LONGEST_SEQUENCE + 1)
    starts, ends = starts + shifts, np.maximum(ends, starts + 1) + shifts
    taken = np.empty(0, np.int64)
    for score in np.unique(hits.scores)[::-1]:
        rows = np.flatnonzero(hits.scores == score)
        following = np.append(starts[taken], 2**62)[
            np.searchsorted(ends[taken], starts[rows], "right")
        ]
        rows = rows[following >= ends[rows]]
        rows = rows[np.argsort(ends[rows], kind="stable")]
        clear = np.searchsorted(np.maximum.accumulate(starts[rows]), ends[rows]).tolist()
        chosen = [0]
        while chosen[-1] < len(rows):
            chosen.append(clear[chosen[-1]])
        taken = np.append(taken, rows[chosen[:-1]])
        taken = taken[np.argsort(ends[taken])]
    return np.sort(taken)
