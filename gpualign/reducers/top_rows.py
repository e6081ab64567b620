"""Applies `--top`: keeps each query's best rows, best first."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np

from gpualign.reducers.all_rows import END, AllRows
from gpualign.reducers.protocol import FEW_PAIRS
from gpualign.results.hits import Hits
from gpualign.results.selection import best_first, last_values
from gpualign.sequences.packed import run_starts
from gpualign.sequences.work import Indices, PairList
from gpualign.vocabulary import RankBy

# The filters get a query's best scores first: so many for each row that is wanted, then the rest.
_RATIONS = 2, 16


class TopRows(AllRows):
    """Keeps `count` rows of a query, and up to `ties` more that tie with the last of those."""

    is_full = False

    def __init__(self, count: int, rank_by: RankBy, ties: int) -> None:
        super().__init__()
        self.count, self.rank_by, self.ties = count, rank_by, ties
        self._elsewhere: tuple[Callable[[Indices], Any], ...] = ()

    def __str__(self) -> str:
        return f"keep each query's best {self.count:,} by {self.rank_by}"

    def owners(self, pairs: PairList) -> Indices:
        """Returns numbers that are the same for the rows which compete with each other."""
        return pairs.queries

    def add(self, hits: Hits) -> None:
        super().add(self._best_of(hits))

    def branch(self) -> Self:
        return super().branch().beside(partial(self._last_of, self.best()))

    def beside(self, last_values: Callable[[Indices], Any]) -> Self:
        """Tells it of rows that are kept elsewhere, by a function such as its own `last_values`."""
        self._elsewhere += (last_values,)
        return self

    def lowest_scores(self, queries: Indices) -> Indices:
        if self.rank_by != "score":
            return super().lowest_scores(queries)
        return np.asarray(np.max([e(queries) for e in (self.last_values, *self._elsewhere)], 0))

    def promising(self, scored: Hits) -> Iterator[Hits]:
        scored = scored.where(self._are_high_enough(scored))
        # Where the rows have their paths already, the filters cost less than choosing would.
        for ration in _RATIONS if self.rank_by == "score" and scored.traces is None else ():
            if len(scored.scores) < FEW_PAIRS:
                break
            is_due = np.zeros(len(scored.scores), bool)
            is_due[best_first(scored.pairs.queries, scored.scores, ration * self.count)] = True
            yield scored.where(is_due)
            scored = scored.where(~is_due & self._are_high_enough(scored))
        if len(scored.scores):
            yield scored

    def best(self) -> Hits:
        """Returns all that is kept so far."""
        self.parts = self._as_one(self.parts)
        return Hits.concatenated(self.parts)

    def finished(self, before: int = END) -> list[Hits]:
        parts = [(each, each.pairs.queries < before) for each in self.parts]
        self.parts = self._as_one([hits.where(~done) for hits, done in parts if not done.all()])
        return self._as_one([hits.where(done) for hits, done in parts if done.any()])

    def last_values(self, queries: Indices) -> Any:
        """Returns the value of each query's last wanted row, or NO_SCORE if it has too few."""
        return self._last_of(self.best(), queries)

    def _are_high_enough(self, hits: Hits) -> Any:
        starts = run_starts(queries := hits.pairs.queries)
        lowest = self.lowest_scores(queries[starts])
        return hits.scores >= np.repeat(lowest, np.diff(starts, append=len(queries)))

    def _last_of(self, best: Hits, queries: Indices) -> Any:
        return last_values(best.pairs.queries, self._values(best), self.count, queries)

    def _as_one(self, parts: list[Hits]) -> list[Hits]:
        return [self._best_of(Hits.concatenated(parts).in_order())] if len(parts) > 1 else parts

    def _best_of(self, hits: Hits) -> Hits:
        owners = self.owners(hits.pairs)
        return hits.take(best_first(owners, self._values(hits), self.count, self.ties))

    def _values(self, hits: Hits) -> Any:
        return hits.scores if self.rank_by == "score" else hits.identities
