"""Plans and launches kernels/cuda/pairs.cu."""

from typing import Any, NamedTuple

import numpy as np

from gpualign.backends.cuda.geometry import Geometry, by_lane, cheapest, geometries_of
from gpualign.backends.cuda.turns import Turns
from gpualign.backends.cuda.variants import WARP, Lane, packed_lanes
from gpualign.backends.cuda.workspace import PAIR, PairArray, Workspace, sizes_of
from gpualign.results.traces import Traces
from gpualign.sequences.packed import offsets_of, ranges
from gpualign.sequences.work import Indices, occurring, stable_order

_NO_PAIR = np.array((0, 0, -1, 0, 0), PAIR)
# A score takes about half the time of a traceback, so scores go first if well over half of the
# paths have no gap. One pair in 32 is traced to find out, where that makes 32 pairs or more.
_FEWEST_TO_SAMPLE, _SAMPLED, _LEAST_GAPLESS = 1024, 32, 0.65


def score_pairs(space: Workspace, pairs: PairArray) -> None:
    """Scores these pairs, and also those that have overflowed the block kernel's lanes."""
    _fill(space, pairs, False, space.scheme.least_peak(*sizes_of(pairs)))
    _redo(space, trace=False)


def trace_pairs(space: Workspace) -> Traces:
    """Returns the paths of all the workspace's pairs."""
    stream = space.stream
    scheme = space.scheme
    pairs = space.pairs()
    if scheme.local:
        score_pairs(space, pairs)
        pairs["n"], scores = stream.downloads(
            (space.indices, np.int64, space.size), (space.scores, np.int64, space.size)
        )
        # Only a score's own launch can tell that it overflows, so here the lanes must be sure.
        _fill(space, pairs, True, scores)
        return space.traces()
    if len(pairs) >= _FEWEST_TO_SAMPLE and scheme.band is None:
        sample, pairs = np.split(pairs, [len(pairs) // _SAMPLED])
        _fill(space, sample, True, scheme.highest_peak(*sizes_of(sample)))
        gap_opens = stream.download(space.tracing[0], np.int32, 8 * len(sample))[6::8]
        if (gap_opens == 0).mean() >= _LEAST_GAPLESS:
            _fill(space, pairs, False, scheme.least_peak(*sizes_of(pairs)), diagonals=True)
            pairs = space.pairs_to_redo()
    _fill(space, pairs, True, scheme.least_peak(*sizes_of(pairs)))
    _redo(space, trace=True)
    return space.traces()


def _redo(space: Workspace, trace: bool) -> None:
    """Aligns the pairs that have overflowed again, in lanes that are sure to hold them."""
    pairs = space.pairs_to_redo()
    _fill(space, pairs, trace, space.scheme.highest_peak(*sizes_of(pairs)))


def _fill(
    space: Workspace, pairs: PairArray, trace: bool, expected: Any, diagonals: bool = False
) -> None:
    """Tries the lanes that the `expected` tilted scores fit. The workspace lists overflows."""
    m, n = sizes_of(pairs)
    packed = packed_lanes("align_pairs", space.stream.info.arch, space.scheme.local, trace)
    packed *= space.scheme.profiles is None  # Packed lanes need all the scores in shared memory.
    for lane, indices in by_lane(space.scheme, packed, m, n, expected):
        for geometry, chosen in _geometries(space, m[indices], n[indices], lane, trace):
            _launch_in_order(space, geometry, pairs, indices[chosen], diagonals)


def _geometries(space: Workspace, m: Any, n: Any, lane: Lane, trace: bool) -> Any:
    """Yields each geometry that these lengths should use, with a mask of its pairs."""
    stream, geometries = space.stream, geometries_of("align_pairs", lane, space.scheme, trace)
    # The choice is made once for each class of pairs. Those have as many strips of columns, and
    # their rows are within a factor of two, or under 256.
    strips, heights = -(-n // geometries[0].variant.columns), np.frexp(m | 255)[1] - 8
    keys = strips * (kinds := int(heights.max()) + 1) + heights
    classes = occurring(keys)
    counts = np.bincount(keys)[classes]
    rows = np.bincount(keys, m)[classes] / counts
    columns = classes // kinds * geometries[0].variant.columns
    most_rows = np.minimum(256 << classes % kinds, m.max())
    # Small groups keep a warp for longer, and need more scratch for each thread block.
    turns = Turns.of(stream, m, n, trace)
    limit = min(turns.fair, turns.most)
    processors = stream.info.processors

    def is_allowed(geometry: Geometry) -> Any:
        borders = _Extent(most_rows, 0, 0).scratch(geometry, diagonals=False)[0]
        has_room = borders * processors <= stream.memory
        return has_room & (geometry.steps(most_rows, columns) <= limit)

    for geometry, chosen in cheapest(
        geometries, lambda _: rows, columns, counts, processors, is_allowed
    ):
        yield geometry, np.isin(keys, classes[chosen], kind="table")


def _launch_in_order(
    space: Workspace, geometry: Geometry, pairs: PairArray, indices: Indices, diagonals: bool
) -> None:
    """Launches the pairs, the largest first, in as few launches as the limits allow."""
    stream, variant = space.stream, geometry.variant
    warps = _in_warps(geometry, pairs, indices)
    steps = geometry.steps(warps["m"][:, 0].astype(np.int64), warps["n"][:, 0])
    # Each launch's scratch is sized for the largest of the warps that are left.
    letters = (warps["m"] + warps["n"]).max(axis=1)
    rows, letters = (
        np.maximum.accumulate(e[::-1], dtype=int)[::-1] for e in (warps["m"][:, 0], letters)
    )
    scratch = np.sum(_Extent(rows, steps, letters).scratch(geometry, diagonals), axis=0)
    before, per_step = offsets_of(steps), geometry.cells_a_step
    first, in_block = 0, variant.threads // WARP
    while first < len(warps):
        at_once = in_block * stream.blocks_for(variant, len(warps), scratch[first])
        # No warp then has more than the limit: one with several items began its last by half time.
        most = at_once * stream.limits.warp_steps // 2
        by_steps, by_cells = (
            np.searchsorted(before, before[first] + each, "right") - 1
            for each in (most, stream.launch_cells // per_step)
        )
        # Where memory holds back the thread blocks, the smaller pairs get a launch with more.
        if at_once < in_block * stream.blocks_for(variant, len(warps), 1):
            by_steps = min(by_steps, np.searchsorted(-scratch, -scratch[first] // 2))
        stop = min(max(by_steps, first + at_once), max(by_cells, first + 1), len(warps))
        extent = _Extent(rows[first], steps[first], letters[first])
        cells = int(before[stop] - before[first]) * per_step
        _launch(space, geometry, warps[first:stop].ravel(), extent, cells, diagonals)
        first = stop


def _in_warps(geometry: Geometry, pairs: PairArray, indices: Indices) -> PairArray:
    """Returns a row of pairs for each warp, with the warps that take the most steps first.

    A warp goes as far as its most rows and its most passes. So its pairs all have as many passes,
    and the first has the most rows. Slots that are left over stay empty.
    """
    size = geometry.per_block * WARP // geometry.variant.threads
    m, passes = pairs["m"][indices], geometry.passes(pairs["n"][indices].astype(np.int64))
    keys = passes * (int(m.max()) + 1) + m
    order = stable_order(keys.max() - keys)
    counts = np.bincount(passes)[::-1]
    rooms = offsets_of(-(-counts // size) * size)
    slots = np.full(rooms[-1], -1)
    slots[ranges(rooms[:-1], counts)] = order
    slots = slots.reshape(-1, size)
    steps = passes[slots[:, 0]] * (np.maximum(m[slots[:, 0]], 1) + geometry.group - 1)
    slots = slots[np.argsort(-steps, kind="stable")]
    warps = pairs.take(indices[slots])
    warps[slots < 0] = _NO_PAIR
    return warps


class _Extent(NamedTuple):
    """The most rows, steps and letters that any pair of a launch has."""

    rows: Any
    steps: Any
    letters: Any

    def scratch(self, geometry: Geometry, diagonals: bool) -> tuple[Any, Any, Any]:
        """Returns the bytes of borders, moves and unfinished CIGARs for one thread block."""
        variant = geometry.variant
        border = (self.rows + WARP + 1) * variant.lane.crossing_size
        moves = variant.threads // WARP * self.steps * variant.step_size
        drafts = geometry.per_block * 2 * self.letters * (variant.trace or diagonals)
        return variant.threads // geometry.group * border, moves, drafts


def launch_pairs(space: Workspace, geometry: Geometry, pairs: PairArray) -> None:
    """Queues all these pairs in one geometry."""
    _launch_in_order(space, geometry, pairs, np.arange(len(pairs)), diagonals=False)


def _launch(
    space: Workspace,
    geometry: Geometry,
    pairs: PairArray,
    extent: _Extent,
    cells: int,
    diagonals: bool,
) -> None:
    """Queues one launch. With `diagonals`, a score's kernel also gives the paths with no gap."""
    stream, variant = space.stream, geometry.variant
    scratch = extent.scratch(geometry, diagonals)
    blocks = stream.blocks_for(variant, -(-len(pairs) // geometry.per_block), sum(scratch))
    borders, moves, drafts = stream.scratch(*(blocks * size for size in scratch))
    arguments = [
        *(*space.scoring(variant.lane), space.plain_matrix, space.queries, space.targets),
        *(stream.upload(pairs), len(pairs), geometry.group, borders, int(extent.rows) + WARP + 1),
        *(moves, np.int64(extent.steps), drafts, np.int64(2 * extent.letters)),
        *(stream.zeros(4), space.scores, space.redo, space.indices),
        *(space.tracing if variant.trace or diagonals else [None] * 3),
    ]
    stream.launch(variant, blocks, arguments, geometry.shared_memory(space.scheme), cells)
