"""Plans and launches kernels/cuda/blocks.cu."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import Geometry, by_lane, cheapest, geometries_of, runs_within
from gpualign.backends.cuda.variants import INT32, INT32_BOUND, WARP
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Task
from gpualign.sequences.work import Block, Indices

MEETING = np.dtype(
    [("letters", "i8"), ("row_shift", "i8")]
    + [(name, "i4") for name in ("length", "first_index", "first_other", "others")]
)
# Longer sequences go as pairs, which keeps the borders small and every group's turn short.
_LONGEST = 8192
_FEWEST_TARGETS = 24  # with fewer, most of a thread block would be idle
# In a triangle, queries share a sorted list of targets while at most this share is not theirs.
_SHARED_WASTE = 1 / 32


@dataclass(frozen=True)
class BlockLaunch:
    geometry: Geometry
    meetings: NDArray[Any]
    rows: int  # of the longest target
    cells: int


@dataclass(frozen=True)
class BlockPlan:
    others: NDArray[np.int32]  # lists of targets, end to end, each longest first
    launches: list[BlockLaunch]
    loose: Indices  # the rows that are left for the pair kernel


def plan_block(task: Task, arch: int, processors: int, launch_cells: int) -> BlockPlan:
    block, scheme = task.work, task.scheme
    assert isinstance(block, Block)
    m, n = task.queries.lengths[block.queries.start : block.queries.stop], task.targets.lengths
    usable = (
        scheme.band is None
        and scheme.is_affine
        and scheme.score_bound(_LONGEST, _LONGEST) < INT32_BOUND
        and bool(geometries_of("score_block", INT32, scheme))  # not for every ASCII character
    )
    targets = np.arange(block.targets.start, block.targets.stop)
    is_short = n[targets] <= _LONGEST
    short_before = np.concatenate([[0], np.cumsum(is_short)])
    widths = short_before[-1] - short_before[block.first_targets - block.targets.start]
    sharing = (m <= _LONGEST) & (widths >= _FEWEST_TARGETS) & usable
    loose = _loose_rows(block, sharing, targets[~is_short])
    if not sharing.any():
        return BlockPlan(np.empty(0, np.int32), [], loose)

    order = targets[is_short][np.argsort((-n[targets[is_short]]).astype(np.int16), kind="stable")]
    others, meetings, letters = _meetings(task, np.flatnonzero(sharing), order, launch_cells)
    columns, counts = meetings["length"].astype(np.int64), meetings["others"]
    typical, longest = letters // counts, n[others[meetings["first_other"]]]
    launches = []
    for lane, places in by_lane(
        scheme, arch, False, columns, longest, (columns + typical) * scheme.tilt + scheme.head_start
    ):
        geometries = geometries_of("score_block", lane, scheme)
        for geometry, chosen in cheapest(
            geometries, typical[places], columns[places], counts.sum(), processors
        ):
            members = places[chosen]
            members = members[np.argsort(-columns[members], kind="stable")]
            cells = (
                geometry.steps(typical[members], columns[members])
                * geometry.width
                * counts[members]
            )
            for run in runs_within(cells, launch_cells):
                rows = int(longest[members[run]].max())
                launches.append(
                    BlockLaunch(geometry, meetings[members[run]], rows, int(cells[run].sum()))
                )
    return BlockPlan(others, launches, loose)


def _loose_rows(block: Block, sharing: NDArray[np.bool_], long_targets: Indices) -> Indices:
    widths, shifts = block.widths[~sharing], block.starts[:-1] - block.first_targets
    whole = np.repeat(block.starts[:-1][~sharing] - (np.cumsum(widths) - widths), widths)
    meets = long_targets >= block.first_targets[sharing, None]
    return np.concatenate(
        [whole + np.arange(len(whole)), (shifts[sharing, None] + long_targets)[meets]]
    )


def _meetings(
    task: Task, members: Indices, order: Indices, launch_cells: int
) -> tuple[NDArray[np.int32], NDArray[Any], Indices]:
    """The lists of targets; each query with each piece of its list; and that piece's letters."""
    block = task.work
    assert isinstance(block, Block)
    lists, meetings, letters, listed = [], [], [], 0
    for sharers in _sharers(block, members):
        order = order[order >= block.first_targets[sharers[0]]]
        queries, lengths = sharers + block.queries.start, task.targets.lengths[order]
        each = np.zeros(len(sharers), MEETING)
        each["letters"] = task.queries.offsets[queries]
        each["length"] = task.queries.lengths[queries]
        each["first_index"] = block.first_targets[sharers]
        each["row_shift"] = block.starts[sharers] - block.first_targets[sharers]
        for piece in runs_within(lengths + WARP, launch_cells / max(each["length"].max(), WARP)):
            each["first_other"], each["others"] = listed + piece.start, piece.stop - piece.start
            meetings.append(each.copy())
            letters.append(np.full(len(each), lengths[piece].sum()))
        lists.append(order)
        listed += len(order)
    return np.concatenate(lists).astype(np.int32), np.concatenate(meetings), np.concatenate(letters)


def _sharers(block: Block, members: Indices) -> Iterator[Indices]:
    while len(members):
        firsts = block.first_targets[members]
        stop = np.searchsorted(
            firsts, firsts[0] + block.widths[members[0]] * _SHARED_WASTE, "right"
        )
        yield members[:stop]
        members = members[stop:]


def launch_block(space: Workspace, plan: BlockPlan) -> None:
    stream = space.stream
    others = stream.upload(plan.others)
    for launch in plan.launches:
        geometry, variant, meetings = launch.geometry, launch.geometry.variant, launch.meetings
        slices = -(-int(meetings["others"].max()) // geometry.per_block)
        border_rows = launch.rows + WARP + 1
        scratch = variant.threads // geometry.group * border_rows * variant.lane.crossing_size
        blocks = stream.blocks_for(variant, len(meetings) * slices, scratch)
        arguments = [
            *space.scoring(variant.lane, transposed=True),
            *(space.queries, space.targets, space.target_offsets),
            *(stream.upload(meetings), len(meetings), others, slices, geometry.group),
            *(
                stream.empty(blocks * scratch),
                border_rows,
                stream.zeros(4),
                space.scores,
                space.redo,
            ),
        ]
        stream.launch(
            variant, blocks, arguments, geometry.shared_memory(space.scheme), launch.cells
        )
