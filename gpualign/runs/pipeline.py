"""Runs planned batches on the back end's threads, and yields their rows in order."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

from gpualign.context import Context
from gpualign.plans.plan import Plan
from gpualign.plans.steps import BatchRun, Tally
from gpualign.results.hits import Hits
from gpualign.runs.parallel import in_order
from gpualign.sequences.batch import Batch


class Planned(NamedTuple):
    """Some pairs with their plan. `part` is handed on to their rows."""

    plan: Plan
    pairs: Batch
    part: int = 0


class Found(NamedTuple):
    """The rows of one batch, with the work that they took. With no `hits`, it only reports work."""

    batch: Batch
    hits: Hits | None
    tally: Tally
    part: int
    outcome: Any = None  # A job whose rows are no pairs has this in place of `hits`.


def run_plans(context: Context, planned: Iterable[Planned]) -> Generator[Found, None, None]:
    """Yields the rows of these pairs. The back end works ahead while the caller takes them."""

    def start(item: tuple[Planned, Batch, Tally]) -> Iterator[Found]:
        (plan, _, part), batch, tally = item

        def counted(hits: Hits) -> Found:
            tally.rows = len(hits.scores)
            return Found(batch, hits, tally.take(), part)

        # The first part is made here, on a worker. More are rare, and wait until they are wanted.
        parts = map(counted, plan.hits(BatchRun(context, batch, tally)))
        return chain([next(parts)], parts)

    items = ((each, *cut) for each in planned for cut in each.plan.candidates.batches(each.pairs))
    with closing(in_order(start, items, lambda: context.backend.slots)) as results:
        yield from chain.from_iterable(results)
