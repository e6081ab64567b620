"""Waterman and Eggert: the best local alignments in turn, no two sharing an aligned pair."""

from collections.abc import Iterator

from gpualign.models.lattice import Lattice
from gpualign.results.traces import Path


def in_turn(lattice: Lattice) -> Iterator[Path]:
    """Yields the best path, bans its pairs, and repeats until none scores above 0."""
    while (path := lattice.best_path()) and path.score > 0:
        yield path
        for letter, (i, j) in zip(path.columns, path.cells(lattice.scheme.step)[1:], strict=True):
            lattice.banned[i, j] |= letter in "=X"
        lattice.fill()
