"""From a batch to its rows: strands, filters and `--top`, with as few tracebacks as they allow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Backend, Task
from gpualign.batches.batch import Batch, Hits
from gpualign.batches.measures import Ratio
from gpualign.batches.results import Keep, Scored, Traces, best_first
from gpualign.batches.work import Block, PairList
from gpualign.options import Request
from gpualign.scoring.scheme import NO_SCORE, Scheme


def find_hits(
    backend: Backend, scheme: Scheme, request: Request, batch: Batch, poll: Callable[[], None]
) -> Hits:
    task = Task(scheme, batch.queries.packed, batch.targets.packed, batch.work, poll)
    # A query's best rows are chosen among those that pass every filter.
    keep = Keep(request.cutoff(scheme), None if request.filters_paths else request.top)
    if request.min_identity:
        task = _without_unequal_lengths(task, request.min_identity)
    hits = align(backend, task, keep, request.report == "alignment" or request.filters_paths)
    if request.filters_paths:
        hits = hits.take(np.flatnonzero(_passes(hits, batch, scheme, request)))
    if request.report == "score":
        hits = replace(hits, traces=None)
    if request.top is not None:
        hits = hits.take(best_first(hits.pairs.queries, hits.scores, request.top))
    return hits


def align(backend: Backend, task: Task, keep: Keep, with_paths: bool) -> Hits:
    both_strands = task.scheme.settings["strand"] == "both"
    if with_paths and keep.everything and not both_strands:
        traces = backend.trace(task)
        return Hits(task.work.pairs(), traces.scores, None, traces)

    scored, minus = _better_strand(backend, task, keep) if both_strands else (None, None)
    scored = scored or backend.score(task, keep)
    hits = Hits(task.work.pairs(scored.rows), scored.scores, minus)
    return replace(hits, traces=_trace(backend, task, hits.pairs, minus)) if with_paths else hits


def _on_minus(task: Task) -> Task:
    return replace(task, queries=task.queries.reverse_complement)


def _better_strand(backend: Backend, task: Task, keep: Keep) -> tuple[Scored, NDArray[np.bool_]]:
    """A row kept for its better strand is also kept among that strand's scores alone."""
    plus, minus = backend.score(task, keep), backend.score(_on_minus(task), keep)
    if plus.rows is None or minus.rows is None:
        return Scored(np.maximum(plus.scores, minus.scores)), minus.scores > plus.scores
    rows = np.union1d(plus.rows, minus.rows)
    scores = np.full((2, len(rows)), NO_SCORE)
    scores[0, np.searchsorted(rows, plus.rows)] = plus.scores
    scores[1, np.searchsorted(rows, minus.rows)] = minus.scores
    kept = keep.apply(task.work, Scored(scores.max(axis=0), rows))
    assert kept.rows is not None
    return kept, (scores[1] > scores[0])[np.searchsorted(rows, kept.rows)]


def _trace(
    backend: Backend, task: Task, pairs: PairList, minus: NDArray[np.bool_] | None
) -> Traces:
    if minus is None or not minus.any():
        return backend.trace(replace(task, work=pairs))
    strands = (task, np.flatnonzero(~minus)), (_on_minus(task), np.flatnonzero(minus))
    return Traces.gathered(
        [(rows, backend.trace(replace(one, work=pairs.pairs(rows)))) for one, rows in strands]
    )


def _without_unequal_lengths(task: Task, min_identity: float) -> Task:
    """Where every letter counts as a column, identity is at most shorter / longer."""
    definition = task.scheme.settings["identity"]
    if definition != "full" and (definition != "aligned" or task.scheme.free_ends):
        return task
    m, n = task.lengths()
    possible = np.minimum(m, n) / np.maximum(np.maximum(m, n), 1) >= min_identity
    # A list of pairs shares no look-ups, so it pays only if it is clearly shorter than a block.
    if isinstance(task.work, Block) and possible.sum() > 0.6 * len(possible):
        return task
    return replace(task, work=task.work.pairs(np.flatnonzero(possible)))


def _passes(hits: Hits, batch: Batch, scheme: Scheme, request: Request) -> NDArray[np.bool_]:
    measures = hits.measures(batch, scheme.settings["identity"])
    floors = {"identity": request.min_identity}
    for side in ("query", "target"):
        if request.coverage_of in (side, "both"):
            floors[f"{side}_coverage"] = request.min_coverage
    passes: NDArray[np.bool_] = hits.scores != NO_SCORE
    for name, floor in floors.items():
        if floor is not None:
            ratio: Ratio = measures[name]
            passes &= ratio.denominator > 0
            passes &= ratio.numerator / np.maximum(ratio.denominator, 1) >= floor
    return passes
