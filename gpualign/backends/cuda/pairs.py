"""Plans and launches kernels/cuda/pairs.cu."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import Geometry, by_lane, cheapest, geometries_of, runs_within
from gpualign.backends.cuda.variants import INT64, WARP, Lane
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Task
from gpualign.sequences.work import Indices

PAIR = np.dtype([("query", "i8"), ("target", "i8"), ("row", "i8"), ("m", "i4"), ("n", "i4")])
PairArray = NDArray[Any]


def pair_array(task: Task, rows: Indices) -> PairArray:
    indices, pairs = task.work.pairs(rows), np.empty(len(rows), PAIR)
    pairs["query"] = task.queries.offsets[indices.queries]
    pairs["m"] = task.queries.lengths[indices.queries]
    pairs["target"] = task.targets.offsets[indices.targets]
    pairs["n"] = task.targets.lengths[indices.targets]
    pairs["row"] = rows
    return pairs


def is_long(space: Workspace, pairs: PairArray, trace: bool) -> NDArray[np.bool_]:
    """Which pairs would hold up a warp for too long, or need too much of the memory for moves."""
    m, n = pairs["m"].astype(np.int64), pairs["n"].astype(np.int64)
    steps = (m + WARP) * (n // (16 * WARP) + 1)
    # A cell's moves take half a byte in each of a thread block's four seats, or a byte in two.
    too_large = trace & (steps * 16 * WARP * 2 > space.stream.memory)
    return np.asarray(((steps > space.stream.limits.warp_steps) | too_large) & (m > 0) & (n > 0))


def fill_pairs(space: Workspace, pairs: PairArray, trace: bool, expected: Any = None) -> None:
    """Tries the lanes that the `expected` tilted scores fit. The workspace lists overflows."""
    scheme, stream = space.scheme, space.stream
    m, n = pairs["m"].astype(np.int64), pairs["n"].astype(np.int64)
    expected = (
        (m + n) * scheme.tilt + scheme.head_start
        if expected is None
        else np.broadcast_to(expected, m.shape)
    )
    for lane, places in by_lane(scheme, stream.info.arch, trace, m, n, expected):
        # Scratch is sized for a launch's largest pair, so a few large ones go apart.
        sizes = np.frexp(np.maximum(m[places], n[places]) | 1023)[1] // 2
        for size in np.flatnonzero(np.bincount(sizes)):
            _fill_alike(space, pairs[places[sizes == size]], lane, trace)


def _fill_alike(space: Workspace, pairs: PairArray, lane: Lane, trace: bool) -> None:
    stream = space.stream
    m, n = pairs["m"].astype(np.int64), pairs["n"].astype(np.int64)
    # Small groups keep a warp for longer, and write more moves for each thread block.
    geometries = [
        geometry
        for geometry in geometries_of("align_pairs", lane, space.scheme, trace)
        if geometry.group == WARP
        or (
            geometry.steps(m.max(), n.max()) <= stream.limits.warp_steps
            and sum(_scratch(geometry, int(m.max()), int(n.max()))) * stream.info.processors
            <= stream.memory
        )
    ]
    for geometry, places in cheapest(geometries, m, n, len(pairs), stream.info.processors):
        # A warp goes as far as its largest pair, so neighbours should be alike.
        places = places[np.argsort(-(geometry.passes(n[places]) << 32 | m[places]))]
        cells = (
            geometry.steps(m[places], n[places])
            * geometry.width
            * (4 if lane is INT64 else lane.pieces)
        )
        for run in runs_within(cells, stream.launch_cells):
            launch_pairs(space, geometry, pairs[places[run]], int(cells[run].sum()))


def _scratch(geometry: Geometry, m: int, n: int) -> tuple[int, int, int]:
    """The bytes of borders, moves and drafts of CIGARs for one thread block."""
    variant = geometry.variant
    borders = variant.threads // geometry.group * (m + WARP + 1) * variant.lane.crossing_size
    moves = variant.threads // WARP * int(geometry.steps(m, n)) * variant.step_size
    return borders, moves, geometry.per_block * 2 * (m + n) * variant.trace


def launch_pairs(space: Workspace, geometry: Geometry, pairs: PairArray, cells: int = 0) -> None:
    stream, variant = space.stream, geometry.variant
    m, n = int(pairs["m"].max()), int(pairs["n"].max())
    scratch = _scratch(geometry, m, n)
    blocks = stream.blocks_for(variant, -(-len(pairs) // geometry.per_block), sum(scratch))
    borders, moves, drafts = (stream.empty(blocks * size) for size in scratch)
    arguments = [
        *(*space.scoring(variant.lane), space.plain_matrix, space.queries, space.targets),
        *(stream.upload(pairs), len(pairs), geometry.group, borders, m + WARP + 1),
        *(moves, np.int64(geometry.steps(m, n)), drafts, np.int64(2 * (m + n))),
        *(stream.zeros(4), space.scores, space.redo, space.places),
        *(space.tracing if variant.trace else [None] * 3),
    ]
    stream.launch(variant, blocks, arguments, geometry.shared_memory(space.scheme), cells)
