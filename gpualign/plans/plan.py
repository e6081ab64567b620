"""A plan, and the loop that runs one batch through it."""

from collections.abc import Iterator

from gpualign.frozen import frozen
from gpualign.plans.steps import BatchRun, Candidates, RowStep, Scoring, through
from gpualign.results.hits import Hits


@frozen
class Plan:
    """The steps that turn pairs into rows, in the order in which they run. It prints in words."""

    candidates: Candidates
    scoring: Scoring
    filtering: tuple[RowStep, ...]
    selecting: RowStep
    refining: tuple[RowStep, ...]

    def __str__(self) -> str:
        steps = self.candidates, self.scoring, *self.filtering, self.selecting, *self.refining
        return "; ".join(filter(None, map(str, steps)))

    def hits(self, run: BatchRun) -> Iterator[Hits]:
        """Yields the rows of one batch, in one or more consecutive parts."""

        def evaluate(current: BatchRun) -> Iterator[Hits]:
            run.tally.pairs += len(current.batch.work)
            run.tally.cells += current.task.cells * run.context.scheme.strands
            return self.selected(self.scoring.hits(current), run)

        return through(self.refining, self.candidates.search(run, evaluate), run)

    def selected(self, scored: Hits, run: BatchRun) -> Iterator[Hits]:
        """Filters scored rows, and selects among those that pass."""
        return through((*self.filtering, self.selecting), [scored], run)
