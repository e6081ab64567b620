"""Chooses the lanes, strips and group size that suit some lengths.

Nothing here touches a device.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product, starmap
from typing import Any

import numpy as np

from gpualign.backends.cuda import variants
from gpualign.backends.cuda.variants import INT32, INT32_BOUND, INT64, WARP, Kernel, Lane, Variant
from gpualign.errors import BackendError
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Indices, occurring

SHARED_MEMORY = 48 * 2**10  # Every device gives a thread block this much without being asked.
# A processor's 65,536 registers hold this many threads of 168 registers each.
THREADS_PER_PROCESSOR = 384
# These are a step's overhead and the memory traffic of one row of a border, in columns of a strip.
# They are estimates from instruction counts, and have not been timed on a card.
_STEP_COST, _BORDER_COST = 1, 12


@dataclass(frozen=True)
class Geometry:
    """A kernel, and the number of threads in the group that takes one table."""

    variant: Variant
    group: int

    @property
    def width(self) -> int:
        return self.group * self.variant.columns

    @property
    def per_block(self) -> int:
        """How many pairs a thread block takes at once."""
        return self.variant.threads // self.group * self.variant.lane.pairs_a_lane

    @property
    def cells_a_step(self) -> int:
        """The cells that a warp fills at each step, as a launch's limit counts them."""
        lane = self.variant.lane
        return WARP * self.variant.columns * lane.pairs_a_lane * lane.effort

    def passes(self, columns: Any) -> Any:
        return np.maximum(-(-columns // self.width), 1)

    def steps(self, rows: Any, columns: Any) -> Any:
        return self.passes(columns) * (np.maximum(rows, 1) + self.group - 1)

    def cost(self, rows: Any, columns: Any, pairs: Any, processors: int) -> Any:
        """Returns the relative time for one of `pairs` such pairs.

        Too few leave the device partly idle.
        """
        step = self.width + self.group * _STEP_COST + _BORDER_COST
        threads = np.maximum(pairs, 1) * self.group / self.variant.lane.pairs_a_lane
        idleness = np.maximum(processors * THREADS_PER_PROCESSOR / threads, 1)
        return self.steps(rows, columns) * step * idleness

    def shared_memory(self, scheme: Scheme) -> int:
        variant = self.variant
        letters = len(scheme.matrix) + 1
        if variant.kernel == "score_block":
            entries = letters * max(self.group, 8) * variant.columns
        else:
            entries = letters**2 * (variant.lane.pairs_a_lane == 2)
        return 16 + entries * np.dtype(variant.lane.entry).itemsize


def geometries_of(
    kernel: Kernel, lane: Lane, scheme: Scheme, trace: bool = False, relaxed: bool = False
) -> list[Geometry]:
    """Returns the geometries whose tables of scores fit into shared memory."""
    variant = Variant(kernel, lane, 0, scheme.local, trace, scheme.band is not None, relaxed)
    widths = (replace(variant, columns=count) for count in variants.column_counts(kernel, lane))
    geometries = starmap(Geometry, product(widths, (2, 4, 8, 16, WARP)))
    return [geometry for geometry in geometries if geometry.shared_memory(scheme) <= SHARED_MEMORY]


def cheapest(
    geometries: Sequence[Geometry],
    rows: Callable[[Geometry], Any],
    columns: Indices,
    counts: Any,
    processors: int,
    is_quick: Callable[[Geometry], Any] = lambda geometry: True,
) -> Iterator[tuple[Geometry, Indices]]:
    """Yields each geometry with the indices of the items that it takes.

    An item is `counts` pairs. A group smaller than a warp takes only those for which it `is_quick`.
    """
    pairs = np.sum(counts)
    costs = np.array([each.cost(rows(each), columns, pairs, processors) for each in geometries])
    for own, geometry in zip(costs, geometries, strict=True):
        if geometry.group < WARP:
            own += np.where(is_quick(geometry), 0, np.inf)
    best = costs.argmin(axis=0)
    # A launch of its own ends with part of the device idle, so it must save more than that.
    for choice in sorted(occurring(best), key=lambda each: np.sum(counts, where=best == each)):
        geometry = geometries[choice]
        mine = best == choice
        others = occurring(best[~mine])
        if len(others):
            groups = processors * THREADS_PER_PROCESSOR / geometry.group
            at_once = groups * geometry.variant.lane.pairs_a_lane
            own = costs[choice, mine]
            next_best = costs[others][:, mine]
            if ((next_best.min(axis=0) - own) * counts[mine]).sum() < own.mean() * at_once / 6:
                best[mine] = others[next_best.argmin(axis=0)]
    for choice in occurring(best):
        yield geometries[choice], np.flatnonzero(best == choice)


def by_lane(
    scheme: Scheme, packed: Sequence[Lane], m: Indices, n: Any, expected: Any
) -> Iterator[tuple[Lane, Indices]]:
    """Yields each lane type with the indices of the pairs to try in it.

    `packed` are the narrow types on offer, and `expected` is a guess at each pair's tilted score.
    """
    if scheme.short_gap and len(m):
        yield whole_lane(scheme, m.max(), n.max()), np.arange(len(m))
        return

    choices = len(packed) + (scheme.score_bound(m, n) >= INT32_BOUND)
    for k in reversed(range(len(packed))):
        choices[expected <= packed[k].room(scheme)] = k
    for k, lane in enumerate((*packed, INT32, INT64)):
        if len(indices := np.flatnonzero(choices == k)):
            yield lane, indices


def whole_lane(scheme: Scheme, m: int, n: int) -> Lane:
    """Returns the narrowest lane type that cannot overflow on m by n letters."""
    fits = scheme.score_bound(m, n) < INT32_BOUND
    if not scheme.short_gap:
        return INT32 if fits else INT64
    if not fits:
        raise BackendError(
            f"Two-piece scores of {m:,} by {n:,} letters may pass the GPU's 32 bits. "
            "Use --backend cpu."
        )
    return variants.TWO_PIECE
