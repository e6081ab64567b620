"""Plans and launches kernels/cuda/pairs.cu."""

from typing import Any

import numpy as np

from gpualign.backends.cuda.geometry import Geometry, by_lane, cheapest, geometries_of, runs_within
from gpualign.backends.cuda.variants import INT64, WARP, Lane, packed_lanes
from gpualign.backends.cuda.workspace import PairArray, Workspace, sizes_of
from gpualign.results.traces import Traces
from gpualign.sequences.work import occurring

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
    for lane, indices in by_lane(space.scheme, packed, m, n, expected):
        # Scratch is sized for a launch's largest pair, so a few large ones go apart.
        sizes = np.frexp(np.maximum(m, n)[indices] | 1023)[1] // 2
        for size in occurring(sizes):
            alike = indices[sizes == size]
            for geometry, chosen in _geometries(space, m[alike], n[alike], lane, trace):
                _launch_in_order(space, geometry, pairs, alike[chosen], diagonals)


def _geometries(space: Workspace, m: Any, n: Any, lane: Lane, trace: bool) -> Any:
    """Yields each geometry that these lengths should use, with a mask of its pairs."""
    stream = space.stream

    # Small groups keep a warp for longer, and write more moves for each thread block.
    def fits(geometry: Geometry) -> bool:
        scratch = sum(_scratch(geometry, int(m.max()), int(n.max()))) * stream.info.processors
        is_quick = geometry.steps(m.max(), n.max()) <= stream.limits.warp_steps
        return bool(geometry.group == WARP or (is_quick and scratch <= stream.memory))

    geometries = list(filter(fits, geometries_of("align_pairs", lane, space.scheme, trace)))
    # The choice is made once for each length of target, with the rows that it has on average.
    lengths = occurring(n)
    counts = np.bincount(n)[lengths]
    rows = np.bincount(n, m)[lengths] / counts
    for geometry, chosen in cheapest(
        geometries, lambda _: rows, lengths, counts, stream.info.processors
    ):
        yield geometry, np.isin(n, lengths[chosen], kind="table")


def _launch_in_order(
    space: Workspace, geometry: Geometry, pairs: PairArray, indices: Any, diagonals: bool
) -> None:
    """Sorts pairs by size and launches them, since a warp goes as far as its largest pair."""
    lane = geometry.variant.lane
    m = pairs["m"][indices]
    n = pairs["n"][indices].astype(np.int64)
    keys = geometry.passes(n) * (int(m.max()) + 1) + m
    order = np.argsort((keys.max() - keys).astype(np.min_scalar_type(keys.max())), kind="stable")
    cells = geometry.steps(m, n)[order] * geometry.width * (4 if lane is INT64 else lane.pieces)
    for run in runs_within(cells, space.stream.launch_cells):
        some = pairs.take(indices[order[run]])
        launch_pairs(space, geometry, some, int(cells[run].sum()), diagonals)


def _scratch(geometry: Geometry, m: int, n: int, diagonals: bool = False) -> tuple[int, int, int]:
    """Returns the bytes of borders, moves and unfinished CIGARs for one thread block."""
    variant = geometry.variant
    borders = variant.threads // geometry.group * (m + WARP + 1) * variant.lane.crossing_size
    moves = variant.threads // WARP * int(geometry.steps(m, n)) * variant.step_size
    return borders, moves, geometry.per_block * 2 * (m + n) * (variant.trace or diagonals)


def launch_pairs(
    space: Workspace, geometry: Geometry, pairs: PairArray, cells: int = 0, diagonals: bool = False
) -> None:
    """Queues one launch. With `diagonals`, a score's kernel also gives the paths with no gap."""
    stream = space.stream
    variant = geometry.variant
    m, n = int(pairs["m"].max()), int(pairs["n"].max())
    scratch = _scratch(geometry, m, n, diagonals)
    blocks = stream.blocks_for(variant, -(-len(pairs) // geometry.per_block), sum(scratch))
    borders, moves, drafts = (stream.empty(blocks * size) for size in scratch)
    arguments = [
        *(*space.scoring(variant.lane), space.plain_matrix, space.queries, space.targets),
        *(stream.upload(pairs), len(pairs), geometry.group, borders, m + WARP + 1),
        *(moves, np.int64(geometry.steps(m, n)), drafts, np.int64(2 * (m + n))),
        *(stream.zeros(4), space.scores, space.redo, space.indices),
        *(space.tracing if variant.trace or diagonals else [None] * 3),
    ]
    stream.launch(variant, blocks, arguments, geometry.shared_memory(space.scheme), cells)
