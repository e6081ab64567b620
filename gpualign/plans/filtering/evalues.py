"""Applies `--max-evalue`."""

from typing import NamedTuple

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.sequences.profiles import worth_of


class EvalueFilter(NamedTuple):
    limit: float

    def __str__(self) -> str:
        return "filter by E-value"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        assert run.context.space is not None
        space = run.context.space.of(hits.pairs)
        scores = hits.scores * worth_of(run.batch.queries.packed, hits.pairs.queries)
        columns = space.columns(scores, *run.batch.lengths(hits.pairs))
        return [hits.where(columns["evalue"] <= self.limit)]
