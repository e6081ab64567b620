"""A pair's filled tables, as an object."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpualign.escapes import CONTROLS


@dataclass(frozen=True, eq=False)
class Tables:
    """The dynamic programming tables of one pair.

    Cell [i, j] is for i query letters and j target letters; minus infinity where no path leads.

    `best` is the highest score there. `by_ending` splits it by the path's last column: "pair" (or
    none yet), and "insertion" and "deletion", or "gap" where those are one. It prints with `path`
    marked.
    """

    query: str
    target: str
    best: NDArray[np.float64]
    by_ending: dict[str, NDArray[np.float64]]
    path: list[tuple[int, int]]

    def __str__(self) -> str:
        endings = {f"ending in {name}": each for name, each in self.by_ending.items()}
        tables = {"best": self.best} | endings
        return "\n\n".join(f"{name}\n{self._grid(table)}" for name, table in tables.items())

    def _grid(self, table: NDArray[np.float64]) -> str:
        marked = {cell for cell in self.path if table[cell] == self.best[cell]}
        rows = [["", " ", *(f"{letter} " for letter in CONTROLS.sub("?", self.target))]]
        for i, letter in enumerate(" " + CONTROLS.sub("?", self.query)):
            texts = (f"{value:.6g}" if np.isfinite(value) else "." for value in table[i])
            rows.append([letter, *(text + " *"[(i, j) in marked] for j, text in enumerate(texts))])
        width = max(len(cell) for row in rows for cell in row)
        return "\n".join(
            (row[0].ljust(1) + "".join(cell.rjust(width + 1) for cell in row[1:])).rstrip()
            for row in rows
        )
