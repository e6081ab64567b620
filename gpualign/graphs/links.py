"""The links among a set's sequences, aligned as they are asked for."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.context import Context
from gpualign.mapped import release_mapped_pages
from gpualign.native import release_free_memory
from gpualign.options import Request
from gpualign.plans.both_orders import BothOrders
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.plans.steps import Tally
from gpualign.reducers.all_rows import AllRows
from gpualign.reducers.protocol import Reducer
from gpualign.results.hits import Hits
from gpualign.results.schema import result_schema, tabulate
from gpualign.sequences import slabs
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.records import Records, array_of
from gpualign.sequences.work import Indices, PairList, runs_that_fit
from gpualign.workers import Workers

# So many sequences are screened at once, which keeps their candidates to a few batches.
MOST_AT_ONCE = 2**15
FOR_QUERIES = 1 / 2  # Queries have no index, so a run of this share takes far less.


class Links(NamedTuple):
    """Pairs that have passed the filters. Sequences are numbered among the valid ones."""

    queries: Indices
    targets: Indices
    identities: NDArray[np.float64]  # -1 for null, or where none was asked for

    def take(self, rows: Indices | NDArray[np.bool_]) -> "Links":
        return Links(self.queries[rows], self.targets[rows], self.identities[rows])

    @staticmethod
    def joined(parts: Iterable["Links"]) -> "Links":
        none = Links(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return Links(*map(np.concatenate, zip(none, *parts, strict=True)))


class LinkFinder:
    """Runs many small searches within one set.

    Screening and aligning are two steps, so that a caller can drop in between the pairs that it
    does not need.
    """

    def __init__(
        self, context: Context, whole: EncodedSet, tally: Tally, memory: float = math.inf
    ) -> None:
        self._context, self._tally, self._memory = context, tally, memory
        self._taken = 0
        self._plan = plan_for(context, Batch.whole(whole, whole), may_screen=False).for_links()
        # A screen needs the codes alone, so its sets leave the letters and the ids behind.
        blanks = array_of(b"", np.zeros(len(whole) + 1, np.int64))
        self._codes = replace(whole, records=Records(whole.records.source, blanks))

    def subset(self, members: Indices) -> EncodedSet:
        subset = self._codes.take(members)
        release_mapped_pages()
        # Sets and indexes of ever other sizes leave gaps, which the C library would keep.
        self._taken += slabs.BYTES_A_LETTER * len(subset.packed.codes)
        if self._taken > self._memory:
            self._taken = 0
            release_free_memory()
        return subset

    def runs(self, members: Indices, share: float = 1) -> list[slice]:
        """Cuts some members into runs that each fit in this share of the memory, with an index."""
        sizes = slabs.BYTES_A_LETTER * self._codes.packed.lengths[members] + slabs.BYTES_A_RECORD
        return list(runs_that_fit(sizes / (share * self._memory)))

    def between(self, queries: Indices, targets: Indices) -> Iterator[Batch]:
        """Yields the `candidates` of some queries among some targets."""
        return chain.from_iterable(self._against(queries, targets[e]) for e in self.runs(targets))

    def _against(self, queries: Indices, members: Indices) -> Iterator[Batch]:
        targets = self.subset(members)
        for run in (queries[each] for each in self.runs(queries, FOR_QUERIES)):
            for some in np.split(run, range(MOST_AT_ONCE, len(run), MOST_AT_ONCE)):
                yield from self.candidates(Batch.whole(self.subset(some), targets), some, members)

    def batch(self, pairs: PairList) -> Batch:
        return replace(self._plan.pairs, work=pairs)

    def candidates(
        self,
        pairs: Batch,
        queries: Indices,
        targets: Indices,
        on_share: Callable[[float], object] = lambda share: None,
    ) -> Iterator[Batch]:
        """Yields those pairs of two subsets that may be links, numbered as in the whole set.

        `queries` and `targets` are the subsets' members. `on_share` is told the share that is done.
        """
        if not (count := len(pairs.work)):
            return
        done = 0
        for batch, tally in plan_for(self._context, pairs).candidates.batches(pairs):
            self._tally.ruled_out += tally.ruled_out
            found = batch.work.pairs()
            work = PairList(queries[found.queries], targets[found.targets])
            yield replace(self.batch(work), scores=batch.scores)
            on_share((done := done + tally.done) / count)

    def offer(self, batches: Iterable[Batch], reducer: Reducer, both_orders: bool = False) -> None:
        """Aligns the candidates that the reducer wants, and gives it their links.

        One batch's links settle much of the next, so no worker begins that ahead of time.
        """
        given = self._plan, _cut(self._plan, batches), reducer
        task = BothOrders(*given, self._plan) if both_orders else Alignments(*given)
        for step in drive(Workers(), [(None, [task])]):
            self._tally.add(step.tally)

    def links(self, batches: Iterable[Batch]) -> Iterator[Links]:
        """Aligns candidates, and yields those that are links."""
        for hits in self._rows(self._plan, batches):
            yield Links(hits.pairs.queries, hits.pairs.targets, hits.identities)

    def links_of(self, pairs: PairList) -> Links:
        return Links.joined(self.links([self.batch(pairs)]))

    def aligned(self, pairs: PairList) -> pa.Table:
        """Returns the rows of these pairs, with no filter."""
        context, batch = replace(self._context, request=Request(), space=None), self.batch(pairs)
        schema = result_schema(context.scheme, context.request, False, None)
        found = self._rows(plan_for(context, batch), [batch])
        tables = [tabulate(schema, context.scheme, batch, hits).table for hits in found]
        return pa.Table.from_batches(tables, schema)

    def _rows(self, plan: Plan, batches: Iterable[Batch]) -> Iterator[Hits]:
        task = Alignments(plan, _cut(plan, batches), kept := AllRows())
        for step in drive(self._context.workers, [(None, [task])]):
            self._tally.add(step.tally)
            yield from kept.finished()


def _cut(plan: Plan, batches: Iterable[Batch]) -> Iterator[tuple[Batch, Tally]]:
    for batch in batches:
        yield from plan.candidates.batches(batch) if len(batch.work) else ()
