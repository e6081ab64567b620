"""The rows that have been found for a batch, before they become columns."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.frozen import frozen
from gpualign.results.measures import Ratio, measure
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import PairList


@frozen
class Hits:
    """Pairs with their scaled scores, and where known their strands and their paths."""

    pairs: PairList
    scores: NDArray[np.int64]
    minus: NDArray[np.bool_] | None = None
    traces: Traces | None = None
    columns: dict[str, Any] = field(default_factory=dict)  # Steps add these, such as E-values.

    @property
    def is_minus(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.scores), bool) if self.minus is None else self.minus

    def take(self, rows: Any) -> "Hits":
        minus = None if self.minus is None else self.minus[rows]
        traces = self.traces and self.traces.take(rows)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Hits(self.pairs.pairs(rows), self.scores[rows], minus, traces, columns)

    def where(self, wanted: NDArray[np.bool_]) -> "Hits":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def turned(self) -> "Hits":
        """Returns scores with query and target swapped, in the order of their new queries."""
        swapped = replace(self, pairs=PairList(self.pairs.targets, self.pairs.queries))
        return swapped.take(np.argsort(self.pairs.targets, kind="stable"))

    def with_columns(self, columns: dict[str, Any]) -> "Hits":
        return replace(self, columns=self.columns | columns)

    @staticmethod
    def concatenated(parts: Sequence["Hits"]) -> "Hits":
        """Puts one or more parts end to end. They have all been through the same steps."""

        def join(column: Callable[[Hits], Any]) -> Any:
            return np.concatenate(list(map(column, parts)))

        traces = [each.traces for each in parts if each.traces]
        return Hits(
            PairList(join(attrgetter("pairs.queries")), join(attrgetter("pairs.targets"))),
            join(attrgetter("scores")),
            join(attrgetter("is_minus")),
            Traces.joined(traces) if traces else None,
            {
                name: np.concatenate([each.columns[name] for each in parts])
                for name in parts[0].columns
            },
        )

    @staticmethod
    def joined(parts: Sequence["Hits"]) -> "Hits":
        """Joins one or more parts, in order of query. A query's rows keep their order."""
        if len(parts) == 1:
            return parts[0]
        whole = Hits.concatenated(parts)
        return whole.take(np.argsort(whole.pairs.queries, kind="stable"))

    def measures(self, batch: Batch, scheme: Scheme) -> dict[str, Any]:
        """Returns the columns that follow from the paths."""
        assert self.traces is not None
        m, n = batch.lengths(self.pairs)
        paths = np.ascontiguousarray(self.traces.paths.T, np.int64)
        found = measure(paths, m, n, False if self.minus is None else self.minus, scheme)
        if "positives" in self.columns:
            found["similarity"] = Ratio(self.columns["positives"], found["identity"].denominator)
        return found
