"""Places whole components in parts, so that each part and each class gets its fraction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.sequences.work import Indices

DROPPED = -1
# A bundle has 1/64 of the singletons that are left, which is finer than the usual tolerance of 2%.
_BUNDLES = 64
# These keep the solver to about a second. A limit on its time would not be repeatable.
_MOST_UNKNOWNS = 3000
_MOST_NODES = 100  # of the solver; a limit on its time would not be repeatable


class Imbalance(NamedTuple):
    """The number of sequences by which the parts, and their classes, are outside their bounds."""

    sizes: int
    classes: int


@dataclass(frozen=True)
class SplitGoal:
    """The share of the sequences, and of each class, that each part should get."""

    fractions: NDArray[np.float64]
    tolerance: float
    classes: Indices  # of each sequence, from 0
    seed: int

    @cached_property
    def class_count(self) -> int:
        return int(self.classes.max(initial=0)) + 1

    def counts(self, parts: Indices) -> Indices:
        """Returns a row for each part: its size, and then the size of each class in it."""
        kept = parts != DROPPED
        width = self.class_count
        cells = parts[kept] * width + self.classes[kept]
        found = np.bincount(cells, minlength=len(self.fractions) * width)
        return np.column_stack([found.reshape(-1, width).sum(axis=1), found.reshape(-1, width)])

    def bounds(self, totals: Indices) -> tuple[Indices, Indices]:
        """Returns the lowest and highest allowed counts.

        With few sequences, the nearest ones will do.
        """
        ideal = np.outer(self.fractions, totals)
        room = self.tolerance * totals + 1e-9
        low = np.ceil(ideal - room)
        high = np.floor(ideal + room)
        is_tight = (low > high).any(axis=0)
        is_tight |= (low.sum(axis=0) > totals) | (high.sum(axis=0) < totals)
        low = np.where(is_tight, np.minimum(low, np.floor(ideal + 1e-9)), low)
        high = np.where(is_tight, np.maximum(high, np.ceil(ideal - 1e-9)), high)
        low[:, 0] = np.maximum(low[:, 0], len(self.classes) >= len(self.fractions))
        return low.astype(np.int64), np.maximum(low, high).astype(np.int64)

    def misses(self, counts: Indices) -> Imbalance:
        low, high = self.bounds(counts.sum(axis=0))
        outside = np.abs(counts - counts.clip(low, high))
        return Imbalance(int(outside[:, 0].sum()), int(outside[:, 1:].sum()))

    def placed(self, components: Indices, tries_hard: bool = True) -> tuple[Indices, Imbalance]:
        """Returns each sequence's part. One that is in no component stays dropped."""
        kept = np.flatnonzero(components != DROPPED)
        components = np.unique(components[kept], return_inverse=True)[1]
        best = None
        for classes in (self.classes[kept], 0 * kept)[: 1 + (self.class_count > 1)]:
            for index in (self._in_turn, self._solved)[: 1 + tries_hard]:
                if (found := index(components, classes)) is not None:
                    parts = np.full(len(self.classes), DROPPED)
                    parts[kept] = found
                    misses = self.misses(self.counts(parts))
                    best = best if best and best[1] <= misses else (parts, misses)
                if best and not any(best[1]):
                    break
            if best and not best[1].sizes:
                break
        assert best is not None
        return best

    def _in_turn(self, components: Indices, classes: Indices) -> Indices:
        """Places the largest first, each where its classes and the part are the least full."""
        random = np.random.default_rng(self.seed)
        width = self.class_count
        units = _bundled(components, classes, random)
        cells, counts = np.unique(units * width + classes, return_counts=True)
        sizes, totals = np.bincount(units), np.bincount(classes, minlength=width)
        starts = np.searchsorted(cells, np.arange(len(sizes) + 1) * width)
        held, filled = np.zeros((len(self.fractions), width)), np.zeros(len(self.fractions))
        parts = np.zeros(len(sizes), np.int64)
        for unit in np.lexsort((random.random(len(sizes)), -sizes)).tolist():
            kinds = cells[starts[unit] : starts[unit + 1]] % width
            more = counts[starts[unit] : starts[unit + 1]]
            size = sizes[unit]
            fullness = ((held[:, kinds] + more / 2) * (more / totals[kinds])).sum(axis=1) + (
                filled + size / 2
            ) * size / len(units)
            part = parts[unit] = (fullness / self.fractions).argmin()
            held[part, kinds] += more
            filled[part] += size
        return np.asarray(parts[units])

    def _solved(self, components: Indices, classes: Indices) -> Indices | None:
        """Solves an integer programme for how many components of each make-up each part gets."""
        from scipy import optimize, sparse

        count = len(self.fractions)
        width = int(classes.max(initial=0)) + 1
        if width * count > _MOST_UNKNOWNS // 10 or not len(classes):
            return None
        cells, size = components * width + classes, (components.max() + 1) * width
        makeups = np.bincount(cells, minlength=size).reshape(-1, width)
        kinds, which, supply = np.unique(makeups, axis=0, return_inverse=True, return_counts=True)
        kinds = np.column_stack([kinds.sum(axis=1), kinds])
        totals = (kinds.T * supply).sum(axis=1)
        low, high = self.bounds(totals)
        if kinds[:, 0].max() > high[:, 0].max() or len(kinds) * count > _MOST_UNKNOWNS:
            return None
        # After the numbers of components come each count's shortfall and its excess. Sizes have
        # none.
        unknowns = len(kinds) * count
        slack = sparse.eye(low.size)
        rows: Any = sparse.bmat(
            [
                [sparse.kron(sparse.eye(count), kinds.T), slack, -slack],
                [sparse.kron(np.ones((1, count)), sparse.eye(len(kinds))), None, None],
            ]
        )
        is_class = np.tile(np.arange(width + 1) > 0, 2 * count)
        result = optimize.milp(
            np.append(np.zeros(unknowns), is_class / np.tile(np.maximum(totals, 1), 2 * count)),
            constraints=optimize.LinearConstraint(
                rows, np.append(low, supply), np.append(high, supply)
            ),
            integrality=np.arange(rows.shape[1]) < unknowns,
            bounds=optimize.Bounds(0, np.append(np.tile(supply, count), is_class * len(classes))),
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.05},
        )
        if result.x is None:
            return None
        shares = np.rint(result.x[:unknowns]).astype(int).reshape(count, -1)
        parts = np.empty(len(makeups), np.int64)
        lots = np.random.default_rng(self.seed).random(len(makeups))
        shuffled = np.lexsort((lots, which.ravel()))
        parts[shuffled] = np.repeat(np.tile(np.arange(count), len(kinds)), shares.T.ravel())
        return np.asarray(parts[components])


def _bundled(components: Indices, classes: Indices, random: np.random.Generator) -> Indices:
    """Joins each class's singletons into ever smaller bundles, so that fewer need placing."""
    singletons = random.permutation(np.flatnonzero(np.bincount(components)[components] == 1))
    singletons = singletons[np.argsort(classes[singletons], kind="stable")]
    ends = np.searchsorted(classes[singletons], classes[singletons], "right")
    left = ends - np.arange(len(singletons))
    by_log = _BUNDLES * (1 + np.log(left / _BUNDLES))
    bundles = np.where(left < _BUNDLES, left, by_log).astype(np.int64)
    units = components.copy()
    units[singletons] = ((classes[singletons] + 1) << 32) + bundles
    return np.unique(units, return_inverse=True)[1]
