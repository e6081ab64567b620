"""A batch of work, with the sequences that it is about."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records
from gpualign.sequences.work import Block, Indices, PairList, Work


@dataclass(frozen=True, eq=False)
class Side:
    """The queries or the targets of some batches."""

    records: Records
    packed: Packed
    groups: Indices | None = None  # a pair counts only if its two agree in these,
    labels: Indices | None = None  # and differ in these

    def take(self, rows: Indices) -> "Side":
        return Side(
            self.records.take(rows),
            self.packed.take(rows),
            None if self.groups is None else self.groups[rows],
        )

    @cached_property
    def names(self) -> pa.LargeStringArray:
        return self.records.names()

    @cached_property
    def by_group(self) -> tuple[Indices, Indices]:
        """The records in order of their groups; and each with its group, as one number."""
        groups = np.zeros(len(self.packed), np.int64) if self.groups is None else self.groups
        order = np.argsort(groups, kind="stable")
        return order, groups[order] * 2**32 + order

    @cached_property
    def dictionary(self) -> tuple[NDArray[np.int32] | None, pa.StringArray]:
        """Each record's place among the distinct ids, or None if that is its own; and those ids."""
        if self.records.ids is None:
            return None, self.names.cast(pa.string())
        encoded = self.names.cast(pa.string()).dictionary_encode()
        distinct = len(encoded.dictionary) == len(encoded)
        return None if distinct else encoded.indices.to_numpy(), encoded.dictionary


@dataclass(frozen=True)
class Batch:
    queries: Side
    targets: Side
    work: Work
    part: int = 0  # of the job
    is_screened: bool = False
    scores: Indices | None = None  # of each pair, where they are known already
    minus: NDArray[np.bool_] | None = None  # and whether they are those of the minus strand
    # The pairs that it also stands for: those ruled out, and those that the job leaves out.
    ruled_out: int = 0
    left_out: int = 0

    @property
    def cells(self) -> int:
        return self.work.cells(self.queries.packed, self.targets.packed)

    def take(self, rows: Any) -> "Batch":
        """Some of its pairs, which stand for no others."""
        scores, minus = (None if each is None else each[rows] for each in (self.scores, self.minus))
        return replace(
            self, work=self.work.pairs(rows), scores=scores, minus=minus, ruled_out=0, left_out=0
        )

    def lengths(self, pairs: PairList) -> tuple[Indices, Indices]:
        queries, targets = self.queries.packed, self.targets.packed
        return queries.lengths[pairs.queries], targets.lengths[pairs.targets]

    def reach(self, block: Block) -> tuple[Indices, Indices]:
        """Where each query's targets of its own group begin and end, in `targets.by_group`."""
        if (groups := self.queries.groups) is None:
            return block.first_targets, np.full(len(block.queries), block.targets.stop)
        keys = groups[block.queries.start : block.queries.stop] * 2**32
        first, stop = (
            np.searchsorted(self.targets.by_group[1], keys + k)
            for k in (block.first_targets, block.targets.stop)
        )
        return first, stop

    def is_wanted(self, pairs: PairList) -> NDArray[np.bool_]:
        if self.queries.labels is None or self.targets.labels is None:
            return np.ones(len(pairs), bool)
        return np.asarray(self.queries.labels[pairs.queries] != self.targets.labels[pairs.targets])

    def invalid(self, pairs: PairList) -> dict[str, NDArray[np.bool_]]:
        """For each side that has invalid records, the pairs that they are in."""
        sides = {"query": (self.queries, pairs.queries), "target": (self.targets, pairs.targets)}
        return {
            name: side.records.invalid[rows]
            for name, (side, rows) in sides.items()
            if side.records.invalid is not None
        }
