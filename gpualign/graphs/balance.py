"""Places whole components in parts, so that each part and each class gets its fraction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.sequences.work import Indices

DROPPED = -1
_BUNDLES = 64  # loners go in bundles of one in so many of those that are left
_MOST_UNKNOWNS, _MOST_NODES = (
    3000,
    100,
)  # of the solver; a limit on its time would not be repeatable


class Misses(NamedTuple):
    """How many sequences the parts, and the classes within them, are outside their bounds by."""

    sizes: int
    classes: int


@dataclass(frozen=True)
class Goal:
    fractions: NDArray[np.float64]
    tolerance: float
    classes: Indices  # of each sequence, from 0
    seed: int

    @cached_property
    def class_count(self) -> int:
        return int(self.classes.max(initial=0)) + 1

    def counts(self, parts: Indices) -> Indices:
        """For each part: its size, and then that of each class."""
        kept, width = parts != DROPPED, self.class_count
        found = np.bincount(
            parts[kept] * width + self.classes[kept], minlength=len(self.fractions) * width
        )
        return np.column_stack([found.reshape(-1, width).sum(axis=1), found.reshape(-1, width)])

    def bounds(self, totals: Indices) -> tuple[Indices, Indices]:
        """On those counts. Where few sequences leave no choice, the nearest whole ones will do."""
        ideal, room = np.outer(self.fractions, totals), self.tolerance * totals + 1e-9
        low, high = np.ceil(ideal - room), np.floor(ideal + room)
        is_tight = (
            (low > high).any(axis=0) | (low.sum(axis=0) > totals) | (high.sum(axis=0) < totals)
        )
        low = np.where(is_tight, np.minimum(low, np.floor(ideal + 1e-9)), low)
        high = np.where(is_tight, np.maximum(high, np.ceil(ideal - 1e-9)), high)
        low[:, 0] = np.maximum(low[:, 0], len(self.classes) >= len(self.fractions))
        return low.astype(np.int64), np.maximum(low, high).astype(np.int64)

    def misses(self, counts: Indices) -> Misses:
        low, high = self.bounds(counts.sum(axis=0))
        outside = np.abs(counts - counts.clip(low, high))
        return Misses(int(outside[:, 0].sum()), int(outside[:, 1:].sum()))

    def placed(self, components: Indices, tries_hard: bool = True) -> tuple[Indices, Misses]:
        """Each sequence's part. Those of no component stay dropped."""
        kept = np.flatnonzero(components != DROPPED)
        components = np.unique(components[kept], return_inverse=True)[1]
        best = None
        for classes in (self.classes[kept], 0 * kept)[: 1 + (self.class_count > 1)]:
            for place in (self._in_turn, self._solved)[: 1 + tries_hard]:
                if (found := place(components, classes)) is not None:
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
        """The largest first, each where its classes and the part are the least full."""
        random, width = np.random.default_rng(self.seed), self.class_count
        units = _bundled(components, classes, random)
        cells, counts = np.unique(units * width + classes, return_counts=True)
        sizes, totals = np.bincount(units), np.bincount(classes, minlength=width)
        starts = np.searchsorted(cells, np.arange(len(sizes) + 1) * width)
        held, filled = np.zeros((len(self.fractions), width)), np.zeros(len(self.fractions))
        parts = np.zeros(len(sizes), np.int64)
        for unit in np.lexsort((random.random(len(sizes)), -sizes)).tolist():
            kinds, more, size = (
                cells[starts[unit] : starts[unit + 1]] % width,
                counts[starts[unit] : starts[unit + 1]],
                sizes[unit],
            )
            fullness = ((held[:, kinds] + more / 2) * (more / totals[kinds])).sum(axis=1) + (
                filled + size / 2
            ) * size / len(units)
            part = parts[unit] = (fullness / self.fractions).argmin()
            held[part, kinds] += more
            filled[part] += size
        return np.asarray(parts[units])

    def _solved(self, components: Indices, classes: Indices) -> Indices | None:
        """As an integer programme: how many components of each make-up each part gets."""
        from scipy import optimize, sparse

        count, width = len(self.fractions), int(classes.max(initial=0)) + 1
        if width * count > _MOST_UNKNOWNS // 10 or not len(classes):
            return None
        makeups = np.bincount(
            components * width + classes, minlength=(components.max() + 1) * width
        ).reshape(-1, width)
        kinds, which, supply = np.unique(makeups, axis=0, return_inverse=True, return_counts=True)
        kinds = np.column_stack([kinds.sum(axis=1), kinds])
        totals = (kinds.T * supply).sum(axis=1)
        low, high = self.bounds(totals)
        if kinds[:, 0].max() > high[:, 0].max() or len(kinds) * count > _MOST_UNKNOWNS:
            return None
        # After the numbers of components come each count's shortfall and its excess. Sizes have
        # none.
        unknowns, slack = len(kinds) * count, sparse.eye(low.size)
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
        shares, parts = (
            np.rint(result.x[:unknowns]).astype(int).reshape(count, -1),
            np.empty(len(makeups), np.int64),
        )
        shuffled = np.lexsort(
            (np.random.default_rng(self.seed).random(len(makeups)), which.ravel())
        )
        parts[shuffled] = np.repeat(np.tile(np.arange(count), len(kinds)), shares.T.ravel())
        return np.asarray(parts[components])


def _bundled(components: Indices, classes: Indices, random: np.random.Generator) -> Indices:
    """The components again, with each class's loners in ever smaller bundles."""
    loners = random.permutation(np.flatnonzero(np.bincount(components)[components] == 1))
    loners = loners[np.argsort(classes[loners], kind="stable")]
    left = np.searchsorted(classes[loners], classes[loners], "right") - np.arange(len(loners))
    bundles = np.where(left < _BUNDLES, left, _BUNDLES * (1 + np.log(left / _BUNDLES))).astype(
        np.int64
    )
    units = components.copy()
    units[loners] = ((classes[loners] + 1) << 32) + bundles
    return np.unique(units, return_inverse=True)[1]
