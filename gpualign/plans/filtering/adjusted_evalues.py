"""Applies `--max-evalue` again, with adjusted E-values, to the few rows that passed the
plain ones.
"""

from dataclasses import dataclass

import numpy as np

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits


@dataclass(frozen=True)
class AdjustedEvalueFilter:
    limit: float
    of_stretches: bool = False

    def __str__(self) -> str:
        return "adjust those E-values, and filter again"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        assert run.context.space is not None
        hits = run.context.space.with_evalues(run.task, hits, self.of_stretches)
        passes = hits.columns["evalue"] <= self.limit
        if not self.of_stretches:
            # A search in rounds may come to one pair several times.
            keys = (hits.pairs.queries << 32 | hits.pairs.targets)[~passes]
            run.removed.append(np.setdiff1d(keys, np.concatenate([keys[:0], *run.removed])))
            run.tally.removed_by_adjustment += len(run.removed[-1])
        return [hits.where(passes)]
