"""Every optimal path, counted or listed. ID and DI are different paths.

As in Biopython, a path that only adds a part worth 0 to the start or the end of another is not one.
"""

from collections.abc import Iterator

from gpualign.models.automaton import COLUMNS, PAIR
from gpualign.models.lattice import Lattice, Node
from gpualign.results.traces import Path


class Optima:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._ends = list(lattice.ends())
        if lattice.scheme.ends_anywhere and lattice.score == 0:
            self._ends = [[(0, 0, 0)]]  # the empty alignment, once
        self._counts: dict[Node, int] = {}
        for nodes in self._ends:
            self._count_paths_to(nodes)

    def count(self) -> int:
        return sum(self._counts[node] for nodes in self._ends for node in nodes)

    def __iter__(self) -> Iterator[Path]:
        def before(node: Node, column: int) -> list[Node]:
            return [each for each in self._before(node, column) if self._counts[each]]

        for nodes in self._ends:
            yield from self._lattice.paths(nodes, before)

    def _before(self, node: Node, column: int) -> list[Node]:
        lattice = self._lattice
        restarts = lattice.scheme.local and column == PAIR
        earlier = (each for each in lattice.before(node, column) if not lattice.is_end(each))
        return [each for each in earlier if not (restarts and each[2] and lattice.table[each] <= 0)]

    def _count_paths_to(self, nodes: list[Node]) -> None:
        """Counts depth first, on a stack of its own, since paths are deeper than Python's."""
        stack: list[tuple[Node, list[Node] | None]] = [(node, None) for node in nodes]
        while stack:
            node, earlier = stack.pop()
            if earlier is not None:
                self._counts[node] = sum(self._counts[each] for each in earlier)
            elif self._lattice.is_start(node):
                self._counts[node] = 1
            elif node not in self._counts:
                earlier = [each for column in COLUMNS for each in self._before(node, column)]
                stack += [(node, earlier), *((each, None) for each in earlier)]
