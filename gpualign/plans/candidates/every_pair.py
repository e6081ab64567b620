"""Takes every pair as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass

from gpualign.plans.batching import Batching
from gpualign.plans.steps import Candidates, Tally
from gpualign.sequences.batch import Batch


@dataclass
class EveryPair(Candidates):
    batching: Batching
    takes_every_pair = True

    def __str__(self) -> str:
        return "take every pair"

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        return self._cut(pairs, Tally())
