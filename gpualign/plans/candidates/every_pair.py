"""Takes every pair as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpualign.plans.batching import Batching
from gpualign.plans.steps import BatchRun, Candidates, Tally
from gpualign.reducers.protocol import Reducer
from gpualign.results.selection import Floors
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block


@dataclass
class EveryPair(Candidates):
    batching: Batching
    floors: Floors | None = None  # A pair that scores less than these fails `--max-evalue`.
    takes_every_pair = True

    def __str__(self) -> str:
        return "take every pair"

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        return self._cut(pairs, Tally())

    def rounds(self, run: BatchRun, reducer: Reducer) -> Iterator[BatchRun]:
        """Where a query has its best rows so far, a local sweep can stop below the last of them."""
        batch, context = run.batch, run.context
        if context.may_screen and context.scheme.local and isinstance(batch.work, Block):
            lowest = reducer.lowest_scores(queries := np.array(batch.work.queries))
            if (lowest > 0).any():
                floors = self.floors or Floors.none(len(batch.queries), len(batch.targets))
                kinds = batch.queries.packed.first_copies
                run = replace(run, floors=floors.raised(kinds, queries, lowest))
        yield run


class ByWindows(EveryPair):
    """The scoring then skips most of each pair, so the time does not follow the cells."""

    takes_every_pair = False

    def __str__(self) -> str:
        return "look for the short sequences' words in the long ones"
