"""Takes the pairs that a screen cannot rule out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpualign.plans.batching import Batching
from gpualign.plans.steps import Candidates, Tally
from gpualign.screens.costs import SCAN_COST
from gpualign.screens.forecast import Forecast
from gpualign.screens.screen import Screen
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, PairList
from gpualign.workers import CELLS_A_SECOND

# The candidates of several calls of the screen wait to make one batch, until they are so many, or
# of so many queries, or have taken about a second to find.
_FEWEST_ROWS, _MOST_QUERIES = 2**16, 2**16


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
        thresholds = self.screen.thresholds(listed.queries)
        passes, scores = self.screen.verdicts(thresholds, listed.targets)
        kept = replace(pairs, scores=scores).take(np.flatnonzero(passes))
        ruled_out = len(listed) - len(kept.work)
        return self._cut(kept, Tally(ruled_out=ruled_out, done=ruled_out))

    def _of_block(self, pairs: Batch, block: Block) -> Iterator[tuple[Batch, Tally]]:
        queries = np.arange(block.queries.start, block.queries.stop)
        thresholds = self.screen.thresholds(queries)
        self.screen.consider_index(thresholds, pairs.whole_cells * self.forecast.scanned)
        first, stop = pairs.reach(block)
        parts, load, begin = [], 0.0, 0
        for part in self.screen.candidates(pairs, thresholds):
            parts.append(part.batch)
            scanned = thresholds[part.queries].lengths[~part.settled].sum() * self._scan_load(pairs)
            load += len(part.batch.work) / _FEWEST_ROWS
            load += len(part.settled) / _MOST_QUERIES + scanned
            if load < 1 and part.queries.stop < len(queries):
                continue
            some, kept = slice(begin, begin := part.queries.stop), Batch.concatenated(parts)
            ruled_out = int((stop[some] - first[some]).sum()) - len(kept.work)
            skipped = Tally(ruled_out=ruled_out)
            skipped.done = int(block.widths[some].sum()) - len(kept.work)
            yield from self._cut(kept, skipped)
            parts, load = [], 0

    def _scan_load(self, pairs: Batch) -> float:
        """Returns about how many seconds of one core it takes to scan for a letter of a query."""
        return len(pairs.targets.packed.codes) * self.forecast.scanned * SCAN_COST / CELLS_A_SECOND
