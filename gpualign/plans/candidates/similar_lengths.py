"""Rules out the pairs whose lengths differ too much, where a full screen would not pay."""

from collections.abc import Iterator
from dataclasses import dataclass

from gpualign.plans.steps import Candidates, Tally
from gpualign.screens.lengths import with_similar_lengths
from gpualign.sequences.batch import Batch


@dataclass
class SimilarLengths(Candidates):
    among: Candidates
    min_identity: float

    def __post_init__(self) -> None:
        self.takes_every_pair = self.among.takes_every_pair

    def __str__(self) -> str:
        return f"{self.among} whose lengths allow the identity"

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        for batch, tally in self.among.batches(pairs):
            kept = with_similar_lengths(batch, self.min_identity)
            tally.ruled_out += len(batch.work) - len(kept.work)
            yield kept, tally
