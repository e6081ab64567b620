"""The rows that have been found for a batch, before they become columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.results.measures import Ratio, measure
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import PairList, stable_order

_NONE = np.empty(0, np.int64)


@dataclass(frozen=True)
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

    @property
    def identities(self) -> NDArray[np.float64]:
        """The identities that a step has noted. A null one is -1, as are all if none has."""
        return np.asarray(self.columns.get("identity", np.full(len(self.scores), -1.0)))

    def take(self, rows: Any) -> "Hits":
        minus = None if self.minus is None else self.minus[rows]
        traces = self.traces and self.traces.take(rows)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Hits(self.pairs.pairs(rows), self.scores[rows], minus, traces, columns)

    def where(self, wanted: NDArray[np.bool_]) -> "Hits":
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def turned(self) -> "Hits":
        """Returns scores with query and target swapped, in the order of their new queries."""
        swapped = Hits(self.pairs.turned(), self.scores, self.minus)
        return swapped.take(stable_order(self.pairs.targets))

    def in_order(self) -> "Hits":
        """Sorts the rows by query and then by target. Those of one pair keep their order."""
        return self.take(np.argsort(self.pairs.keys, kind="stable"))

    def with_columns(self, columns: dict[str, Any]) -> "Hits":
        return replace(self, columns=self.columns | columns)

    @staticmethod
    def concatenated(parts: Sequence["Hits"]) -> "Hits":
        """Puts parts end to end. They have all been through the same steps."""
        if len(parts) < 2:
            return parts[0] if parts else Hits(PairList(_NONE, _NONE), _NONE)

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

    def measures(self, batch: Batch, scheme: Scheme) -> dict[str, Any]:
        """Returns the columns that follow from the paths."""
        assert self.traces is not None
        m, n = batch.lengths(self.pairs)
        paths = np.ascontiguousarray(self.traces.paths.T, np.int64)
        minus = False if self.minus is None else self.minus
        found = measure(paths, m, n, minus, scheme, scheme.translation and self.traces.cigars)
        if "positives" in self.columns:
            found["similarity"] = Ratio(self.columns["positives"], found["identity"].denominator)
        return found
