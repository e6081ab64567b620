"""A plan: the steps that turn the pairs of two sets into rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from gpualign.context import Context
from gpualign.plans.batching import Batching
from gpualign.plans.filtering.identities import Identities
from gpualign.plans.steps import BatchRun, Candidates, RowStep, Scoring, Tally, through
from gpualign.reducers.all_rows import AllRows
from gpualign.results.hits import Hits
from gpualign.sequences.batch import Batch


@dataclass(frozen=True)
class Plan:
    """The steps for `pairs`, or for any others of their two sets. It prints in words."""

    context: Context
    pairs: Batch
    candidates: Candidates
    scoring: Scoring
    filtering: tuple[RowStep, ...]
    reducer: Callable[[], AllRows]
    refining: tuple[RowStep, ...]
    speed: float = 1  # as `Batching` has it
    left_out: int = 0  # So many more targets of each query were ruled out before it was made.

    def __str__(self) -> str:
        steps = self.candidates, self.scoring, *self.filtering, self.reducer(), *self.refining
        return "; ".join(filter(None, map(str, steps)))

    def for_links(self) -> "Plan":
        """Returns a plan whose rows are complete, with any identity, when they are reduced."""
        return replace(self, filtering=(*self.filtering, *self.refining, Identities()), refining=())

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        """Yields the candidates' batches. The first also accounts for the targets left out."""
        more = self.left_out and self.left_out * len(pairs.work.queries)
        for batch, tally in self.candidates.batches(pairs):
            tally.add(Tally(ruled_out=more, done=more))
            more = 0
            yield batch, tally

    def scored(self, run: BatchRun) -> Hits:
        run.tally.pairs += len(run.batch.work)
        run.tally.cells += run.task.cells * run.context.scheme.strands
        return self.scoring.hits(run)

    def passing(self, scored: Iterable[Hits], run: BatchRun) -> Iterator[Hits]:
        """Yields the rows that pass the filters, a part at a time."""
        return through(self.filtering, scored, run)

    def cut(self, kept: Hits) -> list[Hits]:
        """Cuts the rows that are kept into parts that are small enough to refine."""
        batching = Batching(self.context, True, self.speed)
        slices = batching.slices(self.pairs, kept.pairs) if self.refining else []
        return list(map(kept.take, slices)) if len(slices) > 1 else [kept]

    def refined(self, kept: Hits, tally: Tally) -> Hits:
        run = BatchRun(self.context, self.pairs, tally)
        return Hits.concatenated(list(through(self.refining, [kept], run)))
