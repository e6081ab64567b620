"""Takes the pairs that a screen cannot rule out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpualign.plans.batching import Batching
from gpualign.plans.steps import Candidates, Tally
from gpualign.screens.forecast import Forecast
from gpualign.screens.screen import Screen
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, PairList


@dataclass
class Screened(Candidates):
    batching: Batching
    screen: Screen
    forecast: Forecast

    def __str__(self) -> str:
        return "screen out the pairs that cannot pass"

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        work = pairs.work
        return (
            self._of_block(pairs, work) if isinstance(work, Block) else self._of_list(pairs, work)
        )

    def _of_list(self, pairs: Batch, listed: PairList) -> Iterator[tuple[Batch, Tally]]:
        thresholds = self.screen.thresholds(pairs.queries, listed.queries)
        passes, scores = self.screen.verdicts(thresholds, listed.targets)
        kept = replace(pairs, scores=scores).take(np.flatnonzero(passes))
        ruled_out = len(listed) - len(kept.work)
        return self._cut(kept, Tally(ruled_out=ruled_out, done=ruled_out))

    def _of_block(self, pairs: Batch, block: Block) -> Iterator[tuple[Batch, Tally]]:
        queries = np.arange(block.queries.start, block.queries.stop)
        thresholds = self.screen.thresholds(pairs.queries, queries)
        self.screen.consider_index(thresholds, pairs.whole_cells * self.forecast.scanned)
        first, stop = pairs.reach(block)
        for part in self.screen.candidates(pairs, thresholds):
            kept = len(part.batch.work)
            ruled_out = int((stop[part.queries] - first[part.queries]).sum()) - kept
            skipped = Tally(ruled_out=ruled_out, done=int(block.widths[part.queries].sum()) - kept)
            yield from self._cut(part.batch, skipped)
