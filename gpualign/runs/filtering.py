"""From a batch to its rows: strands, filters and `--top`, with as few tracebacks as they allow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.calibration import SearchSpace
from gpualign.backends.protocol import Aligning, Task
from gpualign.options import Request
from gpualign.results.hits import Hits
from gpualign.results.measures import Ratio
from gpualign.results.selection import Keep, Scored, best_first
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices, PairList


def find_hits(
    backend: Aligning, task: Task, batch: Batch, request: Request, space: SearchSpace | None
) -> Hits:
    def narrowed(hits: Hits) -> Hits:
        wanted = batch.is_wanted(hits.pairs)
        if space is not None and request.max_evalue is not None:
            wanted &= (
                space.columns(hits.scores, *batch.lengths(hits.pairs))["evalue"]
                <= request.max_evalue
            )
        hits = hits if wanted.all() else hits.take(np.flatnonzero(wanted))
        return hits if request.chooses_by_paths else best_hits(hits, batch, task.scheme, request)

    # A query's best rows are chosen among those that pass every filter.
    narrows = request.max_evalue is not None or (
        request.top is not None and (request.keep_ties or batch.queries.labels is not None)
    )
    keep = Keep(
        request.cutoff(task.scheme), None if narrows or request.chooses_by_paths else request.top
    )
    hits = align(
        backend,
        task,
        keep,
        request.wants_paths,
        narrowed if narrows else None,
        batch.scores,
        batch.minus,
    )
    wanted = batch.is_wanted(hits.pairs)
    if request.filters_paths:
        wanted &= _passes(hits, batch, task.scheme, request)
    if request.filters and (invalid := batch.invalid(hits.pairs)):
        wanted &= ~np.any(list(invalid.values()), axis=0)
    return best_hits(
        hits if wanted.all() else hits.take(np.flatnonzero(wanted)), batch, task.scheme, request
    )


def passing_scores(
    backend: Aligning, task: Task, batch: Batch, request: Request, space: SearchSpace | None
) -> Batch:
    """Its pairs that pass the filters on scores, with those scores."""
    on_scores = replace(
        request,
        report="score",
        min_identity=None,
        min_coverage=None,
        aligned=False,
        positives=False,
        rank_by="score",
    )
    hits = find_hits(backend, task, batch, on_scores, space)
    return replace(batch, work=hits.pairs, scores=hits.scores, minus=hits.minus)


def merits(hits: Hits, batch: Batch, scheme: Scheme, request: Request) -> NDArray[Any]:
    """What `--top` ranks by. A null identity ranks last."""
    if request.rank_by == "score":
        return hits.scores
    ratio: Ratio = hits.measures(batch, scheme)["identity"]
    return np.where(ratio.denominator > 0, ratio.numerator / np.maximum(ratio.denominator, 1), -1)


def best_hits(hits: Hits, batch: Batch, scheme: Scheme, request: Request) -> Hits:
    if request.top is None:
        return hits
    ranked = merits(hits, batch, scheme, request)
    return hits.take(best_first(hits.pairs.queries, ranked, request.top, request.keep_ties))


def align(
    backend: Aligning,
    task: Task,
    keep: Keep,
    with_paths: bool,
    narrow: Callable[[Hits], Hits] | None = None,
    known: Indices | None = None,
    minus: NDArray[np.bool_] | None = None,
) -> Hits:
    """`narrow` chooses among the scored rows before any is traced. `known` are their scores, and
    `minus` the strands of those.
    """
    strands = task.strands()
    if with_paths and keep.everything and len(strands) == 1 and not narrow:
        traces = backend.trace(strands[0])
        return Hits(task.work.pairs(), traces.scores, None, traces)

    if known is not None:
        scored = keep.apply(task.work, Scored(known))
        minus = minus if minus is None or scored.rows is None else minus[scored.rows]
    elif len(strands) > 1:
        scored, minus = _better_strand(backend, strands, keep)
    else:
        scored = backend.score(strands[0], keep)
    hits = Hits(task.work.pairs(scored.rows), scored.scores, minus)
    hits = narrow(hits) if narrow else hits
    return (
        replace(hits, traces=_trace(backend, strands, hits.pairs, hits.minus))
        if with_paths
        else hits
    )


def _better_strand(
    backend: Aligning, strands: list[Task], keep: Keep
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
    backend: Aligning, strands: list[Task], pairs: PairList, minus: NDArray[np.bool_] | None
) -> Traces:
    if minus is None or not minus.any():
        return backend.trace(replace(strands[0], work=pairs))
    parts = zip(strands, (np.flatnonzero(~minus), np.flatnonzero(minus)), strict=True)
    return Traces.gathered(
        [(rows, backend.trace(replace(one, work=pairs.pairs(rows)))) for one, rows in parts]
    )


def without_unequal_lengths(batch: Batch, scheme: Scheme, min_identity: float) -> Batch:
    """Where every letter counts as a column, identity is at most shorter / longer."""
    definition, work = scheme.settings["identity"], batch.work
    if definition != "full" and (definition != "aligned" or scheme.free_ends):
        return batch
    m, n = batch.lengths(work.pairs())
    m = m // scheme.step
    possible = np.flatnonzero(np.minimum(m, n) / np.maximum(np.maximum(m, n), 1) >= min_identity)
    # A list of pairs shares fewer look-ups, so it pays only if it is clearly shorter than a block.
    if isinstance(work, Block) and len(possible) > 0.6 * len(work):
        return batch
    return replace(
        batch, work=work.pairs(possible), ruled_out=batch.ruled_out + len(work) - len(possible)
    )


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
