"""Keeps every row that has passed the filters."""

from dataclasses import dataclass

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits


@dataclass(frozen=True)
class AllRows:
    def __str__(self) -> str:
        return ""

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        return [hits]
