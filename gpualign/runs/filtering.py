"""From a batch to its rows: strands, filters and `--top`, with as few tracebacks as they allow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.calibration import SearchSpace
from gpualign.backends.protocol import Backend, Task
from gpualign.options import Request
from gpualign.results.hits import Hits
from gpualign.results.measures import Ratio
from gpualign.results.selection import Keep, Scored, best_first
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, PairList


def find_hits(
    backend: Backend, task: Task, batch: Batch, request: Request, space: SearchSpace | None
) -> Hits:
    def significant(hits: Hits) -> Hits:
        assert space is not None
        evalues = space.columns(hits.scores, *batch.lengths(hits.pairs))["evalue"]
        hits = hits.take(np.flatnonzero(evalues <= request.max_evalue))
        return hits if request.filters_paths else best(hits)

    def best(hits: Hits) -> Hits:
        if request.top is None:
            return hits
        return hits.take(best_first(hits.pairs.queries, hits.scores, request.top))

    # A query's best rows are chosen among those that pass every filter.
    filtered = request.filters_paths or request.max_evalue is not None
    keep = Keep(request.cutoff(task.scheme), None if filtered else request.top)
    if request.min_identity:
        task = _without_unequal_lengths(task, request.min_identity)
    hits = align(
        backend,
        task,
        keep,
        request.wants_paths,
        None if request.max_evalue is None else significant,
    )
    if request.filters_paths:
        hits = hits.take(np.flatnonzero(_passes(hits, batch, task.scheme, request)))
    if request.filters and (invalid := batch.invalid(hits.pairs)):
        hits = hits.take(np.flatnonzero(~np.any(list(invalid.values()), axis=0)))
    return best(hits)


def align(
    backend: Backend,
    task: Task,
    keep: Keep,
    with_paths: bool,
    narrow: Callable[[Hits], Hits] | None = None,
) -> Hits:
    """`narrow` chooses further among the scored rows, before any is traced."""
    strands = task.strands()
    if with_paths and keep.everything and len(strands) == 1 and not narrow:
        traces = backend.trace(strands[0])
        return Hits(task.work.pairs(), traces.scores, None, traces)

    scored, minus = (
        _better_strand(backend, strands, keep)
        if len(strands) > 1
        else (backend.score(strands[0], keep), None)
    )
    hits = Hits(task.work.pairs(scored.rows), scored.scores, minus)
    hits = narrow(hits) if narrow else hits
    return (
        replace(hits, traces=_trace(backend, strands, hits.pairs, hits.minus))
        if with_paths
        else hits
    )


def _better_strand(
    backend: Backend, strands: list[Task], keep: Keep
) -> tuple[Scored, NDArray[np.bool_]]:
    """A row kept for its better strand is also kept among that strand's scores alone."""
    plus, minus = (backend.score(task, keep) for task in strands)
    if plus.rows is None or minus.rows is None:
        return Scored(np.maximum(plus.scores, minus.scores)), minus.scores > plus.scores
    rows = np.union1d(plus.rows, minus.rows)
    scores = np.full((2, len(rows)), NO_SCORE)
    scores[0, np.searchsorted(rows, plus.rows)] = plus.scores
    scores[1, np.searchsorted(rows, minus.rows)] = minus.scores
    kept = keep.apply(strands[0].work, Scored(scores.max(axis=0), rows))
    assert kept.rows is not None
    return kept, (scores[1] > scores[0])[np.searchsorted(rows, kept.rows)]


def _trace(
    backend: Backend, strands: list[Task], pairs: PairList, minus: NDArray[np.bool_] | None
) -> Traces:
    if minus is None or not minus.any():
        return backend.trace(replace(strands[0], work=pairs))
    parts = zip(strands, (np.flatnonzero(~minus), np.flatnonzero(minus)), strict=True)
    return Traces.gathered(
        [(rows, backend.trace(replace(one, work=pairs.pairs(rows)))) for one, rows in parts]
    )


def _without_unequal_lengths(task: Task, min_identity: float) -> Task:
    """Where every letter counts as a column, identity is at most shorter / longer."""
    definition = task.scheme.settings["identity"]
    if definition != "full" and (definition != "aligned" or task.scheme.free_ends):
        return task
    m, n = task.lengths()
    m = m // task.scheme.step
    possible = np.minimum(m, n) / np.maximum(np.maximum(m, n), 1) >= min_identity
    # A list of pairs shares no look-ups, so it pays only if it is clearly shorter than a block.
    if isinstance(task.work, Block) and possible.sum() > 0.6 * len(possible):
        return task
    return replace(task, work=task.work.pairs(np.flatnonzero(possible)))


def _passes(hits: Hits, batch: Batch, scheme: Scheme, request: Request) -> NDArray[np.bool_]:
    measures = hits.measures(batch, scheme)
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
