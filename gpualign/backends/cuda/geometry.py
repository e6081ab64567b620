"""Which lanes, strips and group size suit which lengths. Nothing here touches a device."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.variants import (
    INT32,
    INT32_BOUND,
    INT64,
    TWO_PIECE,
    WARP,
    Kernel,
    Lane,
    Variant,
    column_counts,
    packed_lanes,
)
from gpualign.errors import BackendError
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Indices

SHARED_MEMORY = 48 * 2**10  # what every device gives a thread block unasked
THREADS_PER_PROCESSOR = 384  # as many as the registers hold
# A step's overhead, and the memory traffic of one row of a border, in columns of a strip.
_STEP_COST, _BORDER_COST = 1, 12


@dataclass(frozen=True)
class Geometry:
    variant: Variant
    group: int

    @property
    def width(self) -> int:
        return self.group * self.variant.columns

    @property
    def per_block(self) -> int:
        """How many pairs a thread block takes at once."""
        return self.variant.threads // self.group * self.variant.lane.seats

    def passes(self, columns: Any) -> Any:
        return np.maximum(-(-columns // self.width), 1)

    def steps(self, rows: Any, columns: Any) -> Any:
        return self.passes(columns) * (np.maximum(rows, 1) + self.group - 1)

    def cost(self, rows: Any, columns: Any, pairs: Any, processors: int) -> Any:
        """Relative time for one of `pairs` such pairs. Too few leave part of the device idle."""
        step = self.width + self.group * _STEP_COST + _BORDER_COST
        threads = np.maximum(pairs, 1) * self.group / self.variant.lane.seats
        return (
            self.steps(rows, columns)
            * step
            * np.maximum(processors * THREADS_PER_PROCESSOR / threads, 1)
        )

    def shared_memory(self, scheme: Scheme) -> int:
        variant, letters = self.variant, len(scheme.matrix) + 1
        if variant.kernel == "score_block":
            entries = letters * max(self.group, 8) * variant.columns
        else:
            entries = letters**2 * (variant.lane.seats == 2)
        return 16 + entries * np.dtype(variant.lane.entry).itemsize


def geometries_of(
    kernel: Kernel, lane: Lane, scheme: Scheme, trace: bool = False
) -> list[Geometry]:
    geometries = (
        Geometry(
            Variant(kernel, lane, columns, scheme.local, trace, scheme.band is not None), group
        )
        for columns in column_counts(kernel, lane)
        for group in (2, 4, 8, 16, WARP)
    )
    return [geometry for geometry in geometries if geometry.shared_memory(scheme) <= SHARED_MEMORY]


def cheapest(
    geometries: Sequence[Geometry],
    rows: Callable[[Geometry], Any],
    columns: Indices,
    counts: Any,
    processors: int,
) -> Iterator[tuple[Geometry, Indices]]:
    """Each geometry, with the places of the items that it takes. An item is `counts` pairs."""
    costs = np.array(
        [each.cost(rows(each), columns, np.sum(counts), processors) for each in geometries]
    )
    best = costs.argmin(axis=0)
    # A launch of its own ends with part of the device idle, so it must save more than that.
    for choice in sorted(np.unique(best), key=lambda each: np.sum(counts, where=best == each)):
        geometry, mine, others = geometries[choice], best == choice, np.setdiff1d(best, choice)
        if len(others):
            seats = (
                processors * THREADS_PER_PROCESSOR / geometry.group * geometry.variant.lane.seats
            )
            own, next_best = costs[choice, mine], costs[others][:, mine]
            if ((next_best.min(axis=0) - own) * counts[mine]).sum() < own.mean() * seats / 6:
                best[mine] = others[next_best.argmin(axis=0)]
    for choice in np.unique(best):
        yield geometries[choice], np.flatnonzero(best == choice)


def by_lane(
    kernel: Kernel, scheme: Scheme, arch: int, trace: bool, m: Indices, n: Any, expected: Any
) -> Iterator[tuple[Lane, Indices]]:
    """Each lane, with the places of the pairs to try in it. `expected` guesses tilted scores."""
    if scheme.short_gap:
        yield whole_lane(scheme, m.max(initial=0), n.max(initial=0)), np.arange(len(m))
        return
    packed = packed_lanes(kernel, arch, scheme.local, trace)
    choices = len(packed) + (scheme.score_bound(m, n) >= INT32_BOUND)
    for k in reversed(range(len(packed))):
        choices[expected <= packed[k].room(scheme)] = k
    for k, lane in enumerate((*packed, INT32, INT64)):
        if len(places := np.flatnonzero(choices == k)):
            yield lane, places


def least_peak(scheme: Scheme, m: Any, n: Any) -> Any:
    """The tilted score that a lane must hold in any case."""
    return (m + n) * scheme.tilt + scheme.head_start


def highest_peak(scheme: Scheme, m: Any, n: Any) -> Any:
    return least_peak(scheme, m, n) + np.minimum(m, n) * scheme.highest


def whole_lane(scheme: Scheme, m: int, n: int) -> Lane:
    fits = scheme.score_bound(m, n) < INT32_BOUND
    if not scheme.short_gap:
        return INT32 if fits else INT64
    if not fits:
        raise BackendError(
            f"Two-piece scores of {m:,} by {n:,} letters may pass the GPU's 32 bits. "
            "Use --backend cpu."
        )
    return TWO_PIECE


def runs_within(costs: NDArray[np.number], budget: float) -> Iterator[slice]:
    """Consecutive items, cut wherever their running cost passes a multiple of the budget."""
    parts = (np.cumsum(costs, dtype=float) - costs) // budget
    cuts = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), len(costs)]
    return map(slice, cuts, cuts[1:]) if len(costs) else iter(())
