"""A batch of work, with the sequences that it is about."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.sequences.encoded import NO_GROUP, EncodedSet
from gpualign.sequences.packed import ranges
from gpualign.sequences.work import Block, Indices, PairList, Work


@dataclass(frozen=True)
class Batch:
    """Some pairs between two sets. `scores` are those of the pairs, if a screen has found them."""

    queries: EncodedSet
    targets: EncodedSet
    work: Work
    scores: Indices | None = None
    # If the queries and the targets have these labels, a pair counts only if its two differ.
    exclusions: tuple[Indices, Indices] | None = None

    @staticmethod
    def whole(queries: EncodedSet, targets: EncodedSet, offset: int | None = None) -> "Batch":
        """Returns every query against every target, or with an `offset` a triangle of them."""
        return Batch(queries, targets, Block(range(len(queries)), range(len(targets)), offset))

    @staticmethod
    def concatenated(parts: Sequence["Batch"]) -> "Batch":
        """Puts one or more lists of pairs between the same two sets end to end."""
        if len(parts) == 1:
            return parts[0]
        lists = [each.work.pairs() for each in parts]
        ends = np.concatenate([[each.queries, each.targets] for each in lists], axis=1)
        known = [each.scores for each in parts if each.scores is not None]
        scores = np.concatenate(known) if len(known) == len(parts) else None
        return replace(parts[0], work=PairList(*ends), scores=scores)

    @property
    def whole_block(self) -> Block:
        """Every query against every target."""
        return Block(range(len(self.queries)), range(len(self.targets)))

    @property
    def whole_cells(self) -> int:
        """The cells of a list of pairs, or for a block those of its two whole sets."""
        queries, targets = self.queries.packed, self.targets.packed

        if isinstance(self.work, Block):
            return len(queries.codes) * len(targets.codes)
        return self.work.cells(queries, targets)

    @property
    def first_query(self) -> int:
        """The query of the first pair, or 0 if there is none."""
        return int(self.work.queries[0]) if len(self.work) else 0

    @property
    def has_invalid(self) -> bool:
        return any(side.records.invalid is not None for side in (self.queries, self.targets))

    def take(self, rows: Any) -> "Batch":
        scores = None if self.scores is None else self.scores[rows]
        return replace(self, work=self.work.pairs(rows), scores=scores)

    def where(self, wanted: NDArray[np.bool_]) -> "Batch":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def turned(self) -> "Batch":
        """Returns the same pairs with query and target swapped, in order of their new queries."""
        work, exclusions = self.work, self.exclusions and self.exclusions[::-1]
        if isinstance(work, Block) and work.offset is None:
            work = Block(work.targets, work.queries)
            return Batch(self.targets, self.queries, work, None, exclusions)
        swapped = Batch(self.targets, self.queries, work.pairs().turned(), self.scores, exclusions)
        return swapped.take(np.argsort(swapped.work.pairs().queries, kind="stable"))

    def lengths(self, pairs: PairList) -> tuple[Indices, Indices]:
        queries, targets = self.queries.packed, self.targets.packed
        return queries.lengths[pairs.queries], targets.lengths[pairs.targets]

    def reach(self, block: Block) -> tuple[Indices, Indices]:
        """Returns where the targets of each query's group begin and end in `targets.by_group`."""
        if (groups := self.queries.groups) is None:
            return block.first_targets, np.full(len(block.queries), block.targets.stop)
        groups = groups[block.queries.start : block.queries.stop]
        first, stop = (
            np.searchsorted(self.targets.by_group[1], groups * 2**32 + k)
            for k in (block.first_targets, block.targets.stop)
        )
        return first, np.where(groups == NO_GROUP, first, stop)

    def listed(self, queries: Indices, first: Indices, stop: Indices) -> "Batch":
        """Lists the pairs of these queries, each with the targets of its `reach`."""
        targets = self.targets.by_group[0][ranges(first, stop - first)]
        return replace(self, work=PairList(np.repeat(queries, stop - first), targets))

    def is_wanted(self, pairs: PairList) -> NDArray[np.bool_]:
        """Says which pairs are not excluded."""
        if self.exclusions is None:
            return np.ones(len(pairs), bool)
        return np.asarray(self.exclusions[0][pairs.queries] != self.exclusions[1][pairs.targets])

    def invalid(self, pairs: PairList) -> dict[str, NDArray[np.bool_]]:
        """Returns a mask of the pairs with an invalid record, for each side that has any."""
        sides = {"query": (self.queries, pairs.queries), "target": (self.targets, pairs.targets)}
        masks = {name: (side.records.invalid, rows) for name, (side, rows) in sides.items()}
        return {name: mask[rows] for name, (mask, rows) in masks.items() if mask is not None}
