"""Keeps every row that has passed the filters."""

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits


class AllRows:
    def __str__(self) -> str:
        return ""

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        return [hits]
