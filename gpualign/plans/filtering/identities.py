"""Notes the identity of each row that has its path, for a reducer that goes by it."""

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits


class Identities:
    def __str__(self) -> str:
        return ""

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        if hits.traces is None:
            return [hits]
        identities = hits.measures(run.batch, run.context.scheme)["identity"].values()
        return [hits.with_columns({"identity": identities})]
