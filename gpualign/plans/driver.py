"""The one loop that aligns: it takes each batch through its rounds, and merges what is kept."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Generic, NamedTuple, TypeVar

from gpualign.plans.plan import Plan
from gpualign.plans.steps import BatchRun, Tally
from gpualign.reducers.protocol import Reducer
from gpualign.results.hits import Hits
from gpualign.sequences.batch import Batch
from gpualign.workers import Workers

Tag = TypeVar("Tag")


@dataclass(frozen=True)
class Alignments:
    """Batches to align by one plan, and the reducer for their hits.

    Each batch comes with the pairs that it accounts for, as `Candidates.batches` yields them.
    """

    plan: Plan
    batches: Iterable[tuple[Batch, Tally]]
    reducer: Reducer

    def hits(self, run: BatchRun, reducer: Reducer) -> Iterator[tuple[Reducer, Hits]]:
        """Yields the rows of one round that pass the filters, each part with its reducer."""
        return zip(
            repeat(reducer), self.plan.passing(reducer.promising(self.plan.scored(run)), run)
        )


class Step(NamedTuple, Generic[Tag]):
    """Reports a batch that has been merged. With no batch, it reports that a task is complete."""

    tag: Tag
    batch: Batch | None
    tally: Tally


class _Item(NamedTuple):
    task: int
    alignments: Alignments
    run: BatchRun
    branch: Reducer


def drive(
    workers: Workers, tasks: Iterable[tuple[Tag, Iterable[Alignments]]]
) -> Iterator[Step[Tag]]:
    """Runs the tasks, each under a tag of the caller's, and reports their steps in order.

    The workers go on with the next batches, and the next tasks, while the caller takes a step.
    """
    begun = deque[tuple[int, Tag]]()

    def items() -> Iterator[_Item]:
        for number, (tag, task) in enumerate(tasks):
            begun.append((number, tag))
            for each in task:
                for batch, tally in each.batches:
                    run = BatchRun(each.plan.context, batch, tally)
                    yield _Item(number, each, run, each.reducer.branch())

    for item in workers.flat_map(_in_rounds, items()):
        while begun[0][0] < item.task:
            yield Step(begun.popleft()[1], None, Tally())
        item.alignments.reducer.merge(item.branch)
        yield Step(begun[0][1], item.run.batch, item.run.tally.take())
    for _, tag in begun:
        yield Step(tag, None, Tally())


def _in_rounds(item: _Item) -> Iterator[_Item]:
    """Aligns one batch into its branch. It yields whenever that should be merged."""
    _, alignments, whole, branch = item
    for run in alignments.plan.candidates.rounds(whole, branch):
        for due in filter(lambda due: len(due.work), branch.rounds(run.batch)):
            for reducer, hits in alignments.hits(replace(run, batch=due), branch):
                reducer.add(hits)
                if reducer.is_full:
                    yield item
    yield item
