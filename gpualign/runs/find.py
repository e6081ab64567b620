"""Every occurrence of each pattern in each text, with its start and CIGAR."""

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
from gpualign.sequences.work import PairList

_ALLOWED = {"alphabet", "strand", "identity", "mode", "preset"}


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

    def hits(self, task: Task, batch: Batch) -> Hits:
        limit = int(min(self.request.max_distance or 0, LONGEST_SEQUENCE))
        return _occurrences(self.backend, task, limit)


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
