"""The rows that have been found for a batch, before they become columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.results.measures import Ratio, measure
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Indices, PairList


@dataclass(frozen=True)
class Hits:
    """Pairs with their scaled scores, and where known their strands and their paths."""

    pairs: PairList
    scores: NDArray[np.int64]
    minus: NDArray[np.bool_] | None = None
    traces: Traces | None = None
    positives: Indices | None = None  # counted last, if asked for

    @property
    def is_minus(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.scores), bool) if self.minus is None else self.minus

    def take(self, rows: Any) -> "Hits":
        minus = None if self.minus is None else self.minus[rows]
        traces = self.traces and self.traces.take(rows)
        return Hits(self.pairs.pairs(rows), self.scores[rows], minus, traces)

    def where(self, wanted: NDArray[np.bool_]) -> "Hits":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    @staticmethod
    def joined(parts: Sequence["Hits"]) -> "Hits":
        """Joins one or more parts, in order of query. A query's rows keep their order."""
        if len(parts) == 1:
            return parts[0]
        queries = np.concatenate([each.pairs.queries for each in parts])
        pairs = PairList(queries, np.concatenate([each.pairs.targets for each in parts]))
        minus = np.concatenate([each.is_minus for each in parts])
        rows = np.split(np.arange(len(queries)), np.cumsum([len(each.scores) for each in parts]))
        traced = [(rows[k], each.traces) for k, each in enumerate(parts) if each.traces]
        scores = np.concatenate([each.scores for each in parts])
        whole = Hits(pairs, scores, minus, Traces.gathered(traced) if traced else None)
        return whole.take(np.argsort(queries, kind="stable"))

    def measures(self, batch: Batch, scheme: Scheme) -> dict[str, Any]:
        """Returns the columns that follow from the paths."""
        assert self.traces is not None
        m, n = batch.lengths(self.pairs)
        paths = np.ascontiguousarray(self.traces.paths.T, np.int64)
        found = measure(paths, m, n, False if self.minus is None else self.minus, scheme)
        if self.positives is not None:
            similarity = Ratio(self.positives, found["identity"].denominator)
            found |= {"positives": self.positives, "similarity": similarity}
        return found
