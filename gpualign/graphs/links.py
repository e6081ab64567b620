"""The links among a set's sequences, aligned as they are asked for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.runs.filtering import merits, without_unequal_lengths
from gpualign.runs.run import Run
from gpualign.runs.shapes import AllVsAll
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.work import Block, Indices, PairList


class Links(NamedTuple):
    """Sequences are numbered among the valid ones."""

    queries: Indices
    targets: Indices
    identities: NDArray[np.float64]  # -1 for null, or where none was asked for

    def take(self, rows: Indices | NDArray[np.bool_]) -> "Links":
        return Links(self.queries[rows], self.targets[rows], self.identities[rows])

    @staticmethod
    def joined(parts: Iterable["Links"]) -> "Links":
        none = Links(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return Links(*map(np.concatenate, zip(none, *parts, strict=True)))


class Linker:
    """Runs many small jobs over one packed set. Screening and aligning are two steps, so that a
    caller can drop the pairs that it does not need in between.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._shape = run, cast(AllVsAll, run.shape)
        side = self._shape.side
        # A record of no group gets one of its own, so that one side serves as queries and targets.
        own = len(side.packed) + np.arange(len(side.packed))
        self._side = (
            side
            if side.groups is None
            else replace(side, groups=np.where(side.groups < 0, own, side.groups))
        )
        self._by_identity = replace(self._shape.request, top=1, rank_by="identity")

    def side(self, members: Indices) -> Side:
        """Its screen is kept for as long as it is the targets."""
        return self._side.take(members)

    def candidates(
        self,
        members: Indices,
        targets: Side,
        among: Indices,
        offset: int | None = None,
        on_share: Callable[[float], object] = lambda share: None,
    ) -> Iterator[Batch]:
        """The pairs of `members` with `targets`, which are `among` the set, that may be links."""
        run, shape, passed = self._run, self._shape, 0
        queries = targets if members is among else self.side(members)
        whole = Block(range(len(members)), range(len(among)), offset)
        for piece in run.pipeline.batches(Batch(queries, targets, whole)):
            passed += len(piece.work) + piece.ruled_out + piece.left_out
            if shape.request.min_identity and not piece.is_screened:
                piece = without_unequal_lengths(piece, run.scheme, shape.request.min_identity)
            run.tally.ruled_out += piece.ruled_out
            pairs = piece.work.pairs()
            work = PairList(members[pairs.queries], among[pairs.targets])
            yield replace(self.batch(work), scores=piece.scores)
            on_share(passed / max(len(whole), 1))

    def batch(self, pairs: PairList) -> Batch:
        return Batch(self._shape.side, self._shape.side, pairs, is_screened=True)

    def links(self, batches: Iterable[Batch]) -> Iterator[Links]:
        run = self._run
        for batch, hits, tally in run.pipeline.run(each for each in batches if len(each.work)):
            run.tally.add(tally)
            known = (
                merits(hits, batch, run.scheme, self._by_identity)
                if hits.traces
                else -np.ones(len(hits.scores))
            )
            yield Links(hits.pairs.queries, hits.pairs.targets, known)
