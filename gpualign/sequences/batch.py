"""A batch of work, with the sequences that it is about."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.frozen import frozen, frozen_by_identity
from gpualign.sequences.packed import Packed, ranges
from gpualign.sequences.records import Records, first_copies, letters_and_offsets, text_array
from gpualign.sequences.work import Block, Indices, PairList, Work


@frozen_by_identity
class Side:
    """The queries or the targets of some pairs: their records, and their encoded letters."""

    records: Records
    packed: Packed
    groups: Indices | None = None  # A pair counts only if its two sequences are equal in these,
    exclusions: Indices | None = None  # and only if they differ in these.

    def take(self, rows: Indices) -> "Side":
        groups = None if self.groups is None else self.groups[rows]
        return Side(self.records.take(rows), self.packed.take(rows), groups)

    @cached_property
    def names(self) -> pa.LargeStringArray:
        return self.records.names()

    @cached_property
    def by_group(self) -> tuple[Indices, Indices]:
        """The records' indices in order of group, and for each its group and index as
        one number.
        """
        if self.groups is None:
            return (order := np.arange(len(self.packed))), order
        order = np.argsort(self.groups, kind="stable")
        return order, self.groups[order] * 2**32 + order

    @cached_property
    def dictionary(self) -> tuple[NDArray[np.int32] | None, pa.StringArray]:
        """Each record's index among the distinct ids, or None if all differ; and those ids."""
        if self.records.ids is None:
            return None, self.records.numbered(np.arange(len(self.packed)), pa.string())
        firsts, ids, numbers = first_copies(self.names), self.names, None
        if not (is_first := firsts == np.arange(len(firsts))).all():
            ids, numbers = ids.filter(is_first), np.cumsum(is_first, dtype=np.int32)[firsts] - 1
        return numbers, text_array(*letters_and_offsets(ids), pa.string())


@frozen
class Batch:
    """Some pairs between two sets. `scores` are those of the pairs, if a screen has found them."""

    queries: Side
    targets: Side
    work: Work
    scores: Indices | None = None

    @staticmethod
    def whole(queries: Side, targets: Side) -> "Batch":
        """Returns every query against every target."""
        return Batch(
            queries, targets, Block(range(len(queries.packed)), range(len(targets.packed)))
        )

    @staticmethod
    def concatenated(parts: Sequence["Batch"]) -> "Batch":
        """Puts one or more lists of pairs between the same two sets end to end."""
        if len(parts) == 1:
            return parts[0]
        lists = [each.work.pairs() for each in parts]
        ends = (
            np.concatenate([getattr(e, side) for e in lists]) for side in ("queries", "targets")
        )
        known = [each.scores for each in parts if each.scores is not None]
        scores = np.concatenate(known) if len(known) == len(parts) else None
        return replace(parts[0], work=PairList(*ends), scores=scores)

    @property
    def whole_block(self) -> Block:
        """Every query against every target."""
        return cast(Block, Batch.whole(self.queries, self.targets).work)

    @property
    def whole_cells(self) -> int:
        """The cells of a list of pairs, or for a block those of its two whole sets."""
        queries, targets = self.queries.packed, self.targets.packed

        if isinstance(self.work, Block):
            return len(queries.codes) * len(targets.codes)
        return self.work.cells(queries, targets)

    @property
    def has_invalid(self) -> bool:
        return any(side.records.invalid is not None for side in (self.queries, self.targets))

    def take(self, rows: Any) -> "Batch":
        scores = None if self.scores is None else self.scores[rows]
        return replace(self, work=self.work.pairs(rows), scores=scores)

    def lengths(self, pairs: PairList) -> tuple[Indices, Indices]:
        queries, targets = self.queries.packed, self.targets.packed
        return queries.lengths[pairs.queries], targets.lengths[pairs.targets]

    def reach(self, block: Block) -> tuple[Indices, Indices]:
        """Returns where each query's targets of its own group begin and end in
        `targets.by_group`.
        """
        if (groups := self.queries.groups) is None:
            return block.first_targets, np.full(len(block.queries), block.targets.stop)
        keys = groups[block.queries.start : block.queries.stop] * 2**32
        first, stop = (
            np.searchsorted(self.targets.by_group[1], keys + k)
            for k in (block.first_targets, block.targets.stop)
        )
        return first, stop

    def listed(self, queries: Indices, first: Indices, stop: Indices) -> "Batch":
        """Lists the pairs of these queries, each with the targets of its `reach`."""
        targets = self.targets.by_group[0][ranges(first, stop - first)]
        return replace(self, work=PairList(np.repeat(queries, stop - first), targets))

    def is_wanted(self, pairs: PairList) -> NDArray[np.bool_]:
        """Says which pairs are not excluded."""
        if self.queries.exclusions is None or self.targets.exclusions is None:
            return np.ones(len(pairs), bool)
        return np.asarray(
            self.queries.exclusions[pairs.queries] != self.targets.exclusions[pairs.targets]
        )

    def invalid(self, pairs: PairList) -> dict[str, NDArray[np.bool_]]:
        """Returns a mask of the pairs with an invalid record, for each side that has any."""
        sides = {"query": (self.queries, pairs.queries), "target": (self.targets, pairs.targets)}
        return {
            name: side.records.invalid[rows]
            for name, (side, rows) in sides.items()
            if side.records.invalid is not None
        }
