"""Weighs the members of alignments, and counts their residues in each column.

The weights approach those that give the columns the most entropy (Krogh and Mitchison, 1995), so a
crowd of near copies counts about as much as one. They are whole numbers, whose sums do not depend
on the order of the members.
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
_STEPS = 8  # More would move the weights little.
_LEAST_SURPRISE = 0.1  # Each residue gets so many nats, so that a constant column moves no weight.
_REACH = 10  # A column's diversity is averaged with that of so many on each side.


class Frequencies(NamedTuple):
    """What alignments say of each position of their queries."""

    shares: NDArray[np.float64]  # of each residue, by weight
    evidence: NDArray[np.float64]  # So many independent members stand beside the query.


class Members:
    """Takes the members of several alignments, in any number of parts. Each query is one."""

    def __init__(self, queries: Packed) -> None:
        self._queries = queries
        self._depths = np.zeros(len(queries.codes), np.int64)
        self._sizes: list[Indices] = []  # The residues that each member of each part has.
        self._parts: list[pa.RecordBatch | Spilled] = []
        self._size = 0
        self._spill: Spill | None = None
        owners = np.repeat(np.arange(len(queries)), queries.lengths)
        self.add(owners, np.arange(len(owners)), queries.codes)

    def add(self, members: Indices, positions: Indices, codes: NDArray[np.uint8]) -> None:
        """Takes whole members, numbered from 0. A position counts through all the queries."""
        is_usual = codes < RESIDUES
        cells = positions[is_usual] * RESIDUES + codes[is_usual]
        self._depths += np.bincount(positions[is_usual], minlength=len(self._depths))
        self._sizes.append(np.bincount(members[is_usual]).clip(min=1))
        part = pa.record_batch({"member": members[is_usual].astype(np.int32), "cell": cells})
        self._size += len(cells)
        if self._size > _MOST_HELD:
            self._spill = self._spill or Spill()
        self._parts.append(self._spill.put(part) if self._spill else part)

    def frequencies(self) -> Frequencies:
        """Each step raises the weights of the members whose residues are rarer than the others'."""
        weights = [np.full(len(each), float(_UNIT)) for each in self._sizes]
        for _ in range(_STEPS):
            surprises, entropies = _surprises(self._shares(weights))
            gains = (surprises + _LEAST_SURPRISE) / (entropies[:, None] + _LEAST_SURPRISE)
            gains = np.rint(gains * _UNIT).ravel()
            for k, (members, cells) in enumerate(self._each()):
                means = np.bincount(members, gains[cells]) / self._sizes[k] / _UNIT
                weights[k] = np.rint(weights[k] * means).clip(min=1)
        shares = self._shares(weights)
        return Frequencies(shares, self._evidence(shares))

    def _shares(self, weights: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        totals = np.zeros((len(self._depths), RESIDUES))
        for own, (members, cells) in zip(weights, self._each(), strict=True):
            totals += np.bincount(cells, own[members], totals.size).reshape(totals.shape)
        return np.asarray(totals / np.maximum(totals.sum(axis=1, keepdims=True), 1))

    def _evidence(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        """Takes the number of different residues that nearby columns have in effect, less one.

        Altschul and others (1997) average the plain number over the columns of the same members.
        """
        _, entropies = _surprises(shares)
        sums = offsets_of(np.rint((exp(entropies) - 1) * _UNIT))
        queries, places = self._queries, np.arange(len(shares))
        starts = np.maximum(places - _REACH, np.repeat(queries.offsets[:-1], queries.lengths))
        stops = np.minimum(places + _REACH + 1, np.repeat(queries.offsets[1:], queries.lengths))
        nearby = (sums[stops] - sums[starts]) / (stops - starts) / _UNIT
        return np.asarray(np.minimum(nearby, np.maximum(self._depths - 1, 0)))

    def _each(self) -> Iterator[tuple[Indices, Indices]]:
        for part in self._parts:
            table = part.read() if isinstance(part, Spilled) else part
            yield table["member"].to_numpy(), table["cell"].to_numpy()


def _surprises(shares: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns -ln of each share above 0, and each column's mean of those, which is its entropy."""
    surprises, is_there = np.zeros_like(shares), shares > 0
    surprises[is_there] = -log(shares[is_there])
    return surprises, (shares * surprises).sum(axis=1)
