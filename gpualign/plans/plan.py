"""A plan, and the loop that runs one batch through it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from gpualign.plans.steps import BatchRun, Candidates, RowStep, Scoring
from gpualign.results.hits import Hits
from gpualign.sequences.batch import Batch


@dataclass(frozen=True)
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

        def evaluate(candidates: Batch) -> Iterator[Hits]:
            current = replace(run, batch=candidates)
            run.tally.pairs += len(candidates.work)
            run.tally.cells += current.task.cells * run.context.scheme.strands
            scored = self.scoring.hits(current)
            return _through((*self.filtering, self.selecting), [scored], run)

        return _through(self.refining, self.candidates.search(run, evaluate), run)


def _through(steps: tuple[RowStep, ...], parts: Iterable[Hits], run: BatchRun) -> Iterator[Hits]:
    """Applies the steps to each part in turn. A later part costs nothing until it is asked for."""
    for hits in parts:
        yield from _through(steps[1:], steps[0].apply(hits, run), run) if steps else [hits]
