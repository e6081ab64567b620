"""Gives rows their E-values and bit scores."""

from typing import NamedTuple

from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits


class Evalues(NamedTuple):
    """A further alignment of a pair is judged `of_stretches`: by the letters that it aligns."""

    is_adjusted: bool
    of_stretches: bool = False

    def __str__(self) -> str:
        return "adjust their E-values" * self.is_adjusted

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        assert run.context.space is not None
        return [run.context.space.with_evalues(run.task, hits, self.of_stretches)]
