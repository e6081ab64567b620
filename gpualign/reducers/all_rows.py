"""Keeps every row that has passed the filters, until it is handed on."""

from copy import copy
from typing import Self

from gpualign.reducers.protocol import Reducer
from gpualign.results.hits import Hits

_MOST_ROWS = 2**17  # With their paths, so many take some 50 MB.
END = 2**62  # This is past every query.


class AllRows(Reducer):
    def __init__(self) -> None:
        self.parts: list[Hits] = []

    def __str__(self) -> str:
        return ""

    @property
    def is_full(self) -> bool:
        return sum(len(each.scores) for each in self.parts) >= _MOST_ROWS

    def add(self, hits: Hits) -> None:
        self.parts += [hits] * bool(len(hits.scores))

    def branch(self) -> Self:
        (branch := copy(self)).parts = []
        return branch

    def merge(self, other: Self) -> None:
        self.parts, other.parts = self.parts + other.parts, []

    def finished(self, before: int = END) -> list[Hits]:
        """Hands on the rows that are final, given that no more will come for earlier queries."""
        parts, self.parts = self.parts, []
        return parts
