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
        if batch.floors is not None:
            # Copies of a query may have different floors, so these go straight to the back end.
            keep = self.keep.raised(
                batch.floors, batch.work.pairs().queries, len(batch.targets.packed)
            )
            return best_scores(run.context.backend, run.task, keep)
        if batch.scores is None:
            return best_scores(run.context.aligner, run.task, self.keep)
        scored = self.keep.apply(batch.work, Scored(batch.scores))
        return Hits(batch.work.pairs(scored.rows), scored.scores)
