"""The links among a set's sequences, aligned as they are asked for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.pipeline import Planned, run_plans
from gpualign.runs.run import Run
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.records import Records, binary_array
from gpualign.sequences.work import Block, Indices, PairList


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
    """Runs many small jobs over one packed set.

    Screening and aligning are two steps, so that a caller can drop in between the pairs that it
    does not need.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._comparison = cast(AllVsAll, run.comparison)
        side = self._comparison.side
        # A record of no group gets one of its own, so that one side serves as queries and targets.
        own = len(side.packed) + np.arange(len(side.packed))
        groups = None if side.groups is None else np.where(side.groups < 0, own, side.groups)
        # A screen needs the codes alone, so its sets leave the letters and the ids behind.
        blanks = binary_array(b"", np.zeros(len(own) + 1, np.int64))
        self._side = Side(Records(side.records.source, blanks), side.packed, groups)

    def side(self, members: Indices) -> Side:
        """Returns these sequences as a set. Its screen is kept for as long as it is the targets."""
        return self._side.take(members)

    def candidates(
        self,
        members: Indices,
        targets: Side,
        among: Indices,
        offset: int | None = None,
        on_share: Callable[[float], object] = lambda share: None,
        count: int | None = None,
    ) -> Iterator[Batch]:
        """Yields the pairs of `members` with `targets` that may be links.

        `among` are the targets' numbers in the set. `on_share` is told the share that is done. With
        a `count`, only so many of the first members are queries.
        """
        queries = targets if members is among else self.side(members)
        whole = Batch(
            queries, targets, Block(range(len(members))[:count], range(len(among)), offset)
        )
        if not len(whole.work):
            return
        done = 0
        for batch, tally in self._run.planner.plan(whole).candidates.batches(whole):
            done += tally.done
            self._run.tally.ruled_out += tally.ruled_out
            pairs = batch.work.pairs()
            work = PairList(members[pairs.queries], among[pairs.targets])
            yield replace(self.batch(work), scores=batch.scores)
            on_share(done / max(len(whole.work), 1))

    def batch(self, pairs: PairList) -> Batch:
        return Batch(self._comparison.side, self._comparison.side, pairs)

    def links(self, batches: Iterable[Batch]) -> Iterator[Links]:
        """Aligns candidates, and yields those that are links."""
        run = self._run
        planned = (
            Planned(run.planner.plan_unscreened(each), each) for each in batches if len(each.work)
        )
        for batch, hits, tally, *_ in run_plans(run.context, planned):
            assert hits is not None
            run.tally.add(tally)
            identities = -np.ones(len(hits.scores))
            if hits.traces is not None:
                identities = hits.measures(batch, run.scheme)["identity"].values()
            yield Links(hits.pairs.queries, hits.pairs.targets, identities)
