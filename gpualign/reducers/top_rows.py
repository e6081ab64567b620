"""Applies `--top`: keeps each query's best rows, best first."""

from typing import Any

import numpy as np

from gpualign.reducers.all_rows import END, AllRows
from gpualign.results.hits import Hits
from gpualign.results.selection import ALL_TIES, best_first
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices
from gpualign.vocabulary import RankBy


class TopRows(AllRows):
    """Keeps `count` rows of a query, and up to `ties` more that tie with the last of those."""

    is_full = False

    def __init__(self, count: int, rank_by: RankBy, ties: int) -> None:
        super().__init__()
        self.count, self.rank_by, self.ties = count, rank_by, ties

    def __str__(self) -> str:
        return f"keep each query's best {self.count:,} by {self.rank_by}"

    def add(self, hits: Hits) -> None:
        super().add(self._best_of(hits))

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
        best = self.best()
        rows = np.searchsorted(best.pairs.queries, queries) + min(self.count, ALL_TIES) - 1
        has_enough = rows < np.searchsorted(best.pairs.queries, queries, "right")
        return np.append(self._values(best), NO_SCORE)[np.where(has_enough, rows, -1)]

    def _as_one(self, parts: list[Hits]) -> list[Hits]:
        return [self._best_of(Hits.concatenated(parts).in_order())] if len(parts) > 1 else parts

    def _best_of(self, hits: Hits) -> Hits:
        return hits.take(best_first(hits.pairs.queries, self._values(hits), self.count, self.ties))

    def _values(self, hits: Hits) -> Any:
        return hits.scores if self.rank_by == "score" else hits.identities
