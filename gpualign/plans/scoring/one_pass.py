"""Finds each pair's score and its path together, where no row is dropped by its score."""

from gpualign.plans.steps import BatchRun
from gpualign.plans.strands import alignments
from gpualign.results.hits import Hits


class OnePass:
    def __str__(self) -> str:
        return "align them in one pass"

    def hits(self, run: BatchRun) -> Hits:
        return alignments(run.context.aligner, run.task)
