"""Weighs the members of alignments, and counts their residues in each column.

The weights are position-based (Henikoff and Henikoff, 1994), so a crowd of near copies counts
about as much as one. They are whole numbers, whose sums do not depend on the order of the members.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log
from gpualign.sequences.packed import Packed, offsets_of
from gpualign.sequences.work import Indices
from gpualign.spill import Spill, Spilled

RESIDUES = 20  # The usual ones have the first codes, and no other letter is counted.
_UNIT = 2**24
_MOST_HELD = 2**21  # Beyond so many residues, the members wait on disk for their weights.
_REACH = 10  # A column's diversity is averaged with that of so many on each side.


class Frequencies(NamedTuple):
    """What alignments say of each position of their queries."""

    shares: NDArray[np.float64]  # of each residue, by weight
    evidence: NDArray[np.float64]  # So many independent members stand beside the query.


class Members:
    """Takes the members of several alignments, in any number of parts. Each query is one."""

    def __init__(self, queries: Packed) -> None:
        self._queries = queries
        self._counts = np.zeros((len(queries.codes), RESIDUES))
        self._parts: list[pa.RecordBatch | Spilled] = []
        self._size = 0
        self._spill: Spill | None = None
        owners = np.repeat(np.arange(len(queries)), queries.lengths)
        self.add(owners, np.arange(len(owners)), queries.codes)

    def add(self, members: Indices, positions: Indices, codes: NDArray[np.uint8]) -> None:
        """Takes whole members, numbered from 0. A position counts through all the queries."""
        is_usual = codes < RESIDUES
        cells = positions[is_usual] * RESIDUES + codes[is_usual]
        self._counts += self._summed(cells, None)
        part = pa.record_batch({"member": members[is_usual].astype(np.int32), "cell": cells})
        self._size += len(cells)
        if self._size > _MOST_HELD:
            self._spill = self._spill or Spill()
        self._parts.append(self._spill.put(part) if self._spill else part)

    def frequencies(self) -> Frequencies:
        kinds = (self._counts > 0).sum(axis=1, keepdims=True)
        rarities = np.rint(_UNIT / np.maximum(kinds * self._counts, 1)).clip(min=1).ravel()
        totals = np.zeros_like(self._counts)
        for members, cells in self._each():
            sizes = np.maximum(np.bincount(members), 1)
            weights = np.rint(np.bincount(members, rarities[cells]) / sizes)
            totals += self._summed(cells, weights[members])
        shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1)
        return Frequencies(shares, self._evidence(shares))

    def _evidence(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        """Takes the number of different residues that nearby columns have in effect, less one.

        Altschul and others (1997) average the plain number over the columns of the same members.
        """
        entropies = -(shares * log(np.maximum(shares, 1e-300))).sum(axis=1)
        sums = offsets_of(np.rint((exp(entropies) - 1) * _UNIT))
        queries, places = self._queries, np.arange(len(shares))
        starts = np.maximum(places - _REACH, np.repeat(queries.offsets[:-1], queries.lengths))
        stops = np.minimum(places + _REACH + 1, np.repeat(queries.offsets[1:], queries.lengths))
        nearby = (sums[stops] - sums[starts]) / (stops - starts) / _UNIT
        return np.asarray(np.minimum(nearby, np.maximum(self._counts.sum(axis=1) - 1, 0)))

    def _each(self) -> Iterator[tuple[Indices, Indices]]:
        for part in self._parts:
            table = part.read() if isinstance(part, Spilled) else part
            yield table["member"].to_numpy(), table["cell"].to_numpy()

    def _summed(self, cells: Indices, weights: NDArray[np.float64] | None) -> NDArray[np.float64]:
        sums = np.bincount(cells, weights, self._counts.size)
        return sums.reshape(-1, RESIDUES).astype(np.float64)
