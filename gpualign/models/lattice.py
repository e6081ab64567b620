"""The readable reference for every automaton: one pair's whole table, and the paths through it.

T[i, j, s] is the best score of a path that has used i query letters and j target letters, and has
brought the automaton to state s.

Under weighted edit costs, a letter against a gap also costs that letter's own price.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import BackendError
from gpualign.models.automaton import COLUMNS, DELETION, INSERTION, PAIR
from gpualign.models.lookup import automaton_for, preferences, state_count
from gpualign.results.traces import Path
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.workers import poll

Node = tuple[int, int, int]  # i, j and the state


class Lattice:
    """The filled table of one pair."""

    def __init__(
        self,
        scheme: Scheme,
        query: NDArray[np.uint8],
        target: NDArray[np.uint8],
        memory: int,
    ) -> None:
        self.scheme, self.query, self.target = scheme, query, target
        self.m, self.n = len(query), len(target)
        needed = 8 * (self.m + 4) * (self.n + 2) * (int(state_count(scheme, self.m, self.n)) + 3)
        if needed > memory:
            raise BackendError(
                f"The table of {self.m:,} by {self.n:,} letters takes {needed / 2**20:,.0f} MB "
                "under this model, which is past the memory budget. Raise --memory."
            )
        self.automaton = automaton_for(scheme, self.m, self.n)
        self.moves = {PAIR: (scheme.step, 1), INSERTION: (1, 0), DELETION: (0, 1)}
        self.banned = np.zeros((self.m + 1, self.n + 1), bool)  # cells that no pair may end in
        self.fill()

    def fill(self) -> None:
        # Negative indices land in spare rows and a spare column, which no path reaches.
        table = np.full((self.m + 4, self.n + 2, len(self.automaton)), NO_SCORE)
        for diagonal in range(self.m + self.n + 1):
            poll()
            i = np.arange(max(0, diagonal - self.n), min(self.m, diagonal) + 1)
            j = diagonal - i
            best = np.full((len(i), len(self.automaton)), NO_SCORE)
            best[self.may_start(i, j), 0] = 0
            for column, (sources, firsts, reached) in self._transitions.items():
                down, right = self.moves[column]
                costs = self.automaton.costs[sources, column]
                arriving = table[i - down, j - right][:, sources] - costs
                arriving += self.gain(column, i, j)[:, None]
                if column == PAIR:
                    arriving[self.banned[i, j]] = NO_SCORE
                highest = np.maximum.reduceat(arriving, firsts, axis=1)
                best[:, reached] = np.maximum(best[:, reached], highest)
            best[(best < NO_SCORE // 2) | ~self.in_band(i, j)[:, None]] = NO_SCORE
            table[i, j] = best
        self.table = table[: self.m + 1, : self.n + 1]
        i, j = np.ogrid[: self.m + 1, : self.n + 1]
        self._end_scores = np.where(self.may_end(i, j), self.table.max(axis=2), NO_SCORE)
        self.score = int(self._end_scores.max())

    def gain(self, column: int, i: Any, j: Any) -> Any:
        """Returns what the letters of a column that ends in cell (i, j) add to the score."""
        query, target, costs = *self._padded, self.scheme.letter_costs
        if column == PAIR:
            return self.scheme.matrix[query[i - self.scheme.step], target[j - 1]]
        if costs is None:
            return i * 0
        return -(costs[0, query[i - 1]] if column == INSERTION else costs[1, target[j - 1]])

    def may_start(self, i: Any, j: Any) -> Any:
        free = self.scheme.free_ends
        in_row = (i == 0) & ((j == 0) | ("target-start" in free))
        return in_row | ((j == 0) & ("query-start" in free)) | self.scheme.local

    def may_end(self, i: Any, j: Any) -> Any:
        free = self.scheme.free_ends
        in_row = (i == self.m) & ((j == self.n) | ("target-end" in free))
        return in_row | ((j == self.n) & ("query-end" in free)) | self.scheme.ends_anywhere

    def in_band(self, i: Any, j: Any) -> Any:
        return abs(i - j * self.m // max(self.n, 1)) <= (
            self.m if self.scheme.band is None else min(self.scheme.band, self.m)
        )

    def is_start(self, node: Node) -> bool:
        return bool(node[2] == 0 and self.table[node] == 0 and self.may_start(*node[:2]))

    def is_end(self, node: Node) -> bool:
        return bool(self.table[node] == self.score == self._end_scores[node[:2]])

    def ends(self) -> Iterator[list[Node]]:
        """Yields the nodes of each cell where an optimal path ends, by their target ends."""
        if self.score != NO_SCORE:
            for j, i in np.argwhere(np.equal(self._end_scores.T, self.score)):
                states = np.flatnonzero(self.table[i, j] == self.score)
                yield [(int(i), int(j), int(state)) for state in states]

    def before(self, node: Node, column: int) -> list[Node]:
        """Returns the nodes from which this column gives `node` its score."""
        i, j, state = node
        down, right = self.moves[column]
        if i < down or j < right or (column == PAIR and self.banned[i, j]):
            return []
        gains = self.gain(column, i, j) - self.automaton.costs[:, column]
        scores = self.table[i - down, j - right] + gains
        tight = (self.automaton.following[:, column] == state) & (scores == self.table[node])
        return [(i - down, j - right, int(source)) for source in np.flatnonzero(tight)]

    def best_path(self) -> Path | None:
        paths = (path for nodes in self.ends() for path in self.paths(nodes, self.before))
        return next(paths, None)

    def paths(
        self, ends: list[Node], before: Callable[[Node, int], Iterable[Node]]
    ) -> Iterator[Path]:
        """Walks back from nodes of one cell, in the order that ties prefer.

        The same last columns can be optimal in several states, so the walk carries a set of nodes.
        """
        orders = preferences(self.scheme)
        end = ends[0][:2]
        trail: Any = None  # the columns so far, as a linked list
        stack = [(set(ends), PAIR, trail)]
        while stack:
            nodes, last, trail = stack.pop()
            i, j, _ = next(iter(nodes))
            if (i, j, 0) in nodes and self.is_start((i, j, 0)):
                yield Path(self.score, (i, j), end, _spelled(trail))
                nodes = nodes - {(i, j, 0)}
            for column in reversed(orders[last]):
                if earlier := {each for node in nodes for each in before(node, column)}:
                    stack.append((earlier, column, (self.letter(column, i, j), trail)))

    def letter(self, column: int, i: int, j: int) -> str:
        if column != PAIR:
            return " ID"[column]
        letters = self.query[i - self.scheme.step], self.target[j - 1]
        return "=" if self.scheme.matching[letters] else "X"

    @cached_property
    def _padded(self) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        return np.pad(self.query, (0, 3)), np.pad(self.target, (0, 1))

    @cached_property
    def _transitions(self) -> dict[int, tuple[Any, Any, Any]]:
        """For each column: the states that allow it, grouped by the state that they then reach."""
        found = {}
        for column in COLUMNS:
            following = self.automaton.following[:, column]
            sources = np.argsort(following)[np.count_nonzero(following < 0) :]
            reached, firsts = np.unique(following[sources], return_index=True)
            if len(sources):
                found[column] = sources, firsts, reached
        return found


def _spelled(trail: Any) -> str:
    letters = []
    while trail:
        letter, trail = trail
        letters.append(letter)
    return "".join(letters)
