"""Scores and traces pairs on one strand, the better of two or the best frame. Ties go to plus."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gpualign.backends import frames
from gpualign.backends.protocol import Aligning, Task
from gpualign.backends.similar import above_better_strand
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices


def alignments(aligner: Aligning, task: Task) -> Hits:
    """Returns every pair of the task, with its path."""
    if task.scheme.strands > 1 or task.scheme.has_six_frames:
        return with_paths(aligner, task, best_scores(aligner, task, Keep()))
    traces = aligner.trace(task.on_strand(minus=False))
    return Hits(task.work.pairs(), traces.scores, None, traces)


def best_scores(aligner: Aligning, task: Task, keep: Keep) -> Hits:
    """Returns the pairs that `keep` chooses, each with the score of its better strand."""
    if task.scheme.has_six_frames:
        return frames.best_scores(aligner, task, keep)
    if len(strands := task.strands()) > 1:
        keep = above_better_strand(strands, keep)
    plus, *other = (aligner.score(stranded, keep) for stranded in strands)
    if not other:
        return Hits(task.work.pairs(plus.rows), plus.scores)
    (minus,) = other
    if plus.rows is None or minus.rows is None:
        scores = np.maximum(plus.scores, minus.scores)
        return Hits(task.work.pairs(), scores, minus.scores > plus.scores)
    # A row that is kept for its better strand is also kept among that strand's scores alone.
    rows = np.union1d(plus.rows, minus.rows)
    scores = np.full((2, len(rows)), NO_SCORE)
    scores[0, np.searchsorted(rows, plus.rows)] = plus.scores
    scores[1, np.searchsorted(rows, minus.rows)] = minus.scores
    kept = keep.apply(task.work, Scored(scores.max(axis=0), rows))
    assert kept.rows is not None
    is_minus = (scores[1] > scores[0])[np.searchsorted(rows, kept.rows)]
    return Hits(task.work.pairs(kept.rows), kept.scores, is_minus)


def strand_free_scores(aligner: Aligning, task: Task) -> Indices:
    """Returns the best score of every pair, without listing the pairs."""
    if task.scheme.has_six_frames:
        return frames.best_scores(aligner, task, Keep()).scores
    return reduce(np.maximum, (aligner.score(each, Keep()).scores for each in task.strands()))


def with_paths(aligner: Aligning, task: Task, hits: Hits) -> Hits:
    """Adds to scored rows of the task their paths, each on its own strand."""
    if task.scheme.has_six_frames:
        return frames.with_paths(aligner, task, hits)
    strands = task.strands()
    if hits.minus is None or not hits.minus.any():
        return replace(hits, traces=aligner.trace(replace(strands[0], work=hits.pairs)))
    parts = [
        (rows, aligner.trace(replace(stranded, work=hits.pairs.pairs(rows))))
        for stranded, rows in zip(
            strands, map(np.flatnonzero, (~hits.minus, hits.minus)), strict=True
        )
    ]
    return replace(hits, traces=Traces.gathered(parts))
