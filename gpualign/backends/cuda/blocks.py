"""Plans and launches kernels/cuda/blocks.cu."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import Geometry, by_lane, cheapest, geometries_of, runs_within
from gpualign.backends.cuda.target_lists import LONGEST, listed_and_loose, target_lists
from gpualign.backends.cuda.variants import INT32, INT32_BOUND, WARP, packed_lanes
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Task
from gpualign.sequences.work import Indices


@dataclass(frozen=True)
class BlockLaunch:
    """The lists of targets that one launch of the block kernel takes."""

    geometry: Geometry
    lists: NDArray[Any]
    rows: int  # of the longest target
    cells: int


@dataclass(frozen=True)
class BlockPlan:
    """All the launches of one block."""

    targets: NDArray[np.int32]  # lists of targets, end to end, each longest first
    launches: list[BlockLaunch]
    loose: Indices  # the rows that are left for the pair kernel


def plan_block(task: Task, arch: int, processors: int, launch_cells: int) -> BlockPlan:
    """Gives each query's list of targets the lanes and the geometry that suit it."""
    scheme = task.scheme
    if not (
        scheme.band is None
        and scheme.is_affine
        and scheme.score_bound(LONGEST, LONGEST) < INT32_BOUND
        and geometries_of("score_block", INT32, scheme)  # not for every ASCII character
    ):
        return BlockPlan(np.empty(0, np.int32), [], np.arange(len(task.work)))

    sharing, loose = listed_and_loose(task)
    targets, lists, _ = found = target_lists(task, sharing, launch_cells)
    columns = lists["length"].astype(np.int64)
    counts = lists["count"]
    typical = found.letters(task) // counts
    longest = task.targets.lengths[targets[lists["first_target"]]]
    launches = []
    expected = scheme.least_peak(columns, typical)
    packed = packed_lanes("score_block", arch, scheme.local, trace=False)
    for lane, indices in by_lane(scheme, packed, columns, longest, expected):
        rows = partial(_rows_a_target, typical[indices], longest[indices], counts[indices])
        geometries = geometries_of("score_block", lane, scheme)
        for geometry, chosen in cheapest(
            geometries, rows, columns[indices], counts[indices], processors
        ):
            members = indices[chosen]
            members = members[np.argsort(-columns[members], kind="stable")]
            steps = geometry.steps(typical[members], columns[members])
            cells = steps * geometry.width * counts[members]
            for run in runs_within(cells, launch_cells):
                height, total = int(longest[members[run]].max()), int(cells[run].sum())
                launches.append(BlockLaunch(geometry, lists[members[run]], height, total))
    return BlockPlan(targets, launches, loose)


def _rows_a_target(typical: Indices, longest: Indices, counts: Any, geometry: Geometry) -> Any:
    """Returns the rows that each target is charged with, idle threads included.

    A thread block waits for the longest target of its slice, and the last slice is partly empty.
    Other thread blocks make up for most of that.
    """
    slices = -(-counts // geometry.per_block)
    held = (longest + (slices - 1) * typical) * geometry.per_block / counts
    return typical + (held - typical) / 8


def launch_block(space: Workspace, plan: BlockPlan) -> None:
    stream = space.stream
    targets = stream.upload(plan.targets)
    for launch in plan.launches:
        geometry = launch.geometry
        variant = launch.geometry.variant
        lists = launch.lists
        slices = -(-int(lists["count"].max()) // geometry.per_block)
        border_rows = launch.rows + WARP + 1
        scratch = variant.threads // geometry.group * border_rows * variant.lane.crossing_size
        blocks = stream.blocks_for(variant, len(lists) * slices, scratch)
        borders = stream.empty(blocks * scratch)
        arguments = [
            *space.scoring(variant.lane, transposed=True),
            *(space.queries, space.targets, space.target_offsets),
            *(stream.upload(lists), len(lists), targets, slices, geometry.group),
            *(borders, border_rows, stream.zeros(4), space.scores, space.redo),
        ]
        stream.launch(
            variant, blocks, arguments, geometry.shared_memory(space.scheme), launch.cells
        )
