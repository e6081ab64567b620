"""A batch of work, with the sequences that it is about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records
from gpualign.sequences.work import Indices, PairList, Work


@dataclass(frozen=True, eq=False)
class Side:
    """The queries or the targets of some batches."""

    records: Records
    packed: Packed

    @cached_property
    def names(self) -> pa.LargeStringArray:
        return self.records.names()

    @cached_property
    def dictionary(self) -> tuple[NDArray[np.int32] | None, pa.StringArray]:
        """Each record's place among the distinct ids, or None if that is its own; and those ids."""
        encoded = self.names.cast(pa.string()).dictionary_encode()
        distinct = len(encoded.dictionary) == len(encoded)
        return None if distinct else encoded.indices.to_numpy(), encoded.dictionary


@dataclass(frozen=True)
class Batch:
    queries: Side
    targets: Side
    work: Work
    part: int = 0  # of the job

    @property
    def cells(self) -> int:
        return self.work.cells(self.queries.packed, self.targets.packed)

    def lengths(self, pairs: PairList) -> tuple[Indices, Indices]:
        queries, targets = self.queries.packed, self.targets.packed
        return queries.lengths[pairs.queries], targets.lengths[pairs.targets]

    def invalid(self, pairs: PairList) -> dict[str, NDArray[np.bool_]]:
        """For each side that has invalid records, the pairs that they are in."""
        sides = {"query": (self.queries, pairs.queries), "target": (self.targets, pairs.targets)}
        return {
            name: side.records.invalid[rows]
            for name, (side, rows) in sides.items()
            if side.records.invalid is not None
        }
