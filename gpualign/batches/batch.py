"""A batch of work, and the rows found for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.batches.measures import measure
from gpualign.batches.packed import Packed
from gpualign.batches.records import Records
from gpualign.batches.results import Traces
from gpualign.batches.work import Indices, PairList, Work
from gpualign.scoring.scheme import Scheme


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


@dataclass(frozen=True)
class Hits:
    """The rows of a batch that go into the result, in their final order."""

    pairs: PairList
    scores: NDArray[np.int64]
    minus: NDArray[np.bool_] | None = None
    traces: Traces | None = None

    def take(self, rows: Indices) -> "Hits":
        minus = None if self.minus is None else self.minus[rows]
        traces = self.traces and self.traces.take(rows)
        return Hits(self.pairs.pairs(rows), self.scores[rows], minus, traces)

    def measures(self, batch: Batch, scheme: Scheme) -> dict[str, Any]:
        assert self.traces is not None
        m, n = batch.lengths(self.pairs)
        paths = np.ascontiguousarray(self.traces.paths.T, np.int64)
        return measure(paths, m, n, False if self.minus is None else self.minus, scheme)
