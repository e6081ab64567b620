"""Which lanes, strips and group size suit which lengths. Nothing here touches a device."""

from collections.abc import Iterator, Sequence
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
    packed_lane,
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
    geometries: Sequence[Geometry], rows: Any, columns: Indices, pairs: Any, processors: int
) -> Iterator[tuple[Geometry, Indices]]:
    """Each geometry, with the places of the items that it suits best."""
    best = np.argmin(
        [geometry.cost(rows, columns, pairs, processors) for geometry in geometries], axis=0
    )
    for choice in np.flatnonzero(np.bincount(best)):
        yield geometries[int(choice)], np.flatnonzero(best == choice)


def by_lane(
    scheme: Scheme, arch: int, trace: bool, m: Indices, n: Any, expected: Any
) -> Iterator[tuple[Lane, Indices]]:
    """Each lane, with the places of the pairs to try in it. `expected` guesses tilted scores."""
    if scheme.short_gap:
        yield whole_lane(scheme, m.max(initial=0), n.max(initial=0)), np.arange(len(m))
        return
    packed = packed_lane(arch, trace)
    widths = np.where(scheme.score_bound(m, n) < INT32_BOUND, 1, 2)
    if packed is not None:
        widths[expected <= packed.room(scheme)] = 0
    for width, lane in enumerate((packed, INT32, INT64)):
        if lane is not None and len(places := np.flatnonzero(widths == width)):
            yield lane, places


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
