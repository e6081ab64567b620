"""Drops each sequence's pair with itself where that is asked, and the pairs of skipped records."""

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits


class ExcludedPairs:
    def __str__(self) -> str:
        return "drop the excluded pairs"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        wanted = run.batch.is_wanted(hits.pairs)
        for is_invalid in run.batch.invalid(hits.pairs).values():
            wanted &= ~is_invalid
        return [hits.where(wanted)]
