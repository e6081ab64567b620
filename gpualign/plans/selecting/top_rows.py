"""Applies `--top`: keeps each query's best rows, best first."""

from typing import Any

from gpualign.frozen import frozen
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.results.selection import best_first
from gpualign.vocabulary import RankBy


@frozen
class TopRows:
    count: int
    rank_by: RankBy
    keep_ties: bool

    def __str__(self) -> str:
        return f"keep each query's best {self.count:,} by {self.rank_by}"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        values = rank_values(hits, run, self.rank_by)
        return [hits.take(best_first(hits.pairs.queries, values, self.count, self.keep_ties))]


def rank_values(hits: Hits, run: BatchRun, rank_by: RankBy) -> Any:
    """Returns what the rows are ranked by. A null identity ranks last."""
    if rank_by == "score":
        return hits.scores
    return hits.measures(run.batch, run.context.scheme)["identity"].values()
