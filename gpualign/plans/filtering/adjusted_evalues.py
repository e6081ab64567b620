"""Applies `--max-evalue` again, with adjusted E-values, to the rows that passed the plain ones."""

from typing import NamedTuple

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors


class AdjustedEvalueFilter(NamedTuple):
    limit: float
    floors: Floors | None
    of_stretches: bool = False

    def __str__(self) -> str:
        return "adjust those E-values, and filter again"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        assert run.context.space is not None
        hits = run.context.space.with_evalues(run.task, hits, self.of_stretches, self.floors)
        passes = hits.columns["evalue"] <= self.limit
        run.tally.removed_by_adjustment += int((~passes).sum())
        return [hits.where(passes)]
