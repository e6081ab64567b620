"""Decides how long one warp may keep a pair, and so which pairs are cut into tiles."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.stream import Stream
from gpualign.backends.cuda.tiling import TILE_WIDTH
from gpualign.backends.cuda.variants import INT32_BOUND, WARP, packed_lanes
from gpualign.backends.cuda.workspace import PairArray, sizes_of
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Indices

# At each step a warp fills 512 columns of two pairs, and writes half a byte of moves for each cell.
_WIDTH, _CELLS_A_STEP, _BYTES_A_STEP = 16 * WARP, 32 * WARP, 16 * WARP
# A table of fewer steps, about 1,400 letters a side, has too few tiles to gain by them.
_FEWEST_FOR_TILES = 4096


class Turns(NamedTuple):
    """The steps that one warp should take for a pair."""

    fair: float  # With more, the device would idle: the others end first, or memory holds too few.
    most: int  # More would pass the limit of a launch, or the memory for one thread block.

    @staticmethod
    def of(stream: Stream, m: Indices, n: Indices, trace: bool) -> "Turns":
        """Returns the turns among pairs of these lengths."""
        memory = stream.memory // _BYTES_A_STEP if trace else 2**62
        cells = min(np.multiply(m, n, dtype=float).sum(), stream.launch_cells)
        fair = min(cells / _CELLS_A_STEP, memory) / stream.warps
        return Turns(max(fair, _FEWEST_FOR_TILES), min(stream.limits.warp_steps, memory // 2))


def suit_tiles(stream: Stream, scheme: Scheme, pairs: PairArray, trace: bool) -> NDArray[np.bool_]:
    """Says which pairs are better spread over many warps, or cannot be left to one."""
    m, n = sizes_of(pairs)
    packed = packed_lanes("align_pairs", stream.info.arch, scheme.local, trace)
    is_packed = scheme.least_peak(m, n) <= max((each.room(scheme) for each in packed), default=-1)
    suits = np.zeros(len(pairs), bool)
    # Pairs that need wider lanes get launches of their own, and so take turns among themselves.
    for alike in map(np.flatnonzero, (is_packed, ~is_packed)):
        suits[alike] = _suit_tiles(stream, scheme, m[alike], n[alike], trace)
    return suits


def _suit_tiles(stream: Stream, scheme: Scheme, m: Indices, n: Indices, trace: bool) -> Any:
    shorter, turns = np.minimum(m, n), Turns.of(stream, m, n, trace)
    has_narrow_strips = bool(scheme.short_gap) | (scheme.score_bound(m, n) >= INT32_BOUND)
    steps = (m + WARP) * (n // (_WIDTH >> has_narrow_strips) + 1)
    is_slow = steps > turns.fair
    # A thin table fills little of its tiles, so those may take no longer than one such warp would.
    if (is_thin := is_slow & (shorter < TILE_WIDTH // 2)).any():
        cells = TILE_WIDTH * np.maximum(m, n)[is_thin].sum()
        if cells / _CELLS_A_STEP / stream.warps > steps[is_thin].max():
            is_slow &= ~is_thin
    is_long = shorter >= stream.limits.long_side
    return (is_slow | is_long | (steps > turns.most)) & (shorter > 0)
