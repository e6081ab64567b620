"""Finds scores alone, and leaves any paths for the rows that are kept."""

from typing import NamedTuple

from gpualign.plans.steps import BatchRun
from gpualign.plans.strands import best_scores
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep, Scored
from gpualign.scoring.scheme import NO_SCORE


class Scores(NamedTuple):
    keep: Keep

    def __str__(self) -> str:
        return "score them" + ", and drop low scores" * (self.keep.cutoff != NO_SCORE)

    def hits(self, run: BatchRun) -> Hits:
        batch = run.batch
        if batch.scores is None:
            keep = self.keep.with_floors(run.floors) if run.floors else self.keep
            return best_scores(run.context.aligner, run.task, keep)
        scored = self.keep.apply(batch.work, Scored(batch.scores))
        return Hits(batch.work.pairs(scored.rows), scored.scores)
