"""Plans and launches kernels/cuda/blocks.cu."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import (
    Geometry,
    by_lane,
    cheapest,
    geometries_of,
    least_peak,
    runs_within,
)
from gpualign.backends.cuda.meetings import LONGEST, letters_met, meetings_of, sharing_and_loose
from gpualign.backends.cuda.variants import INT32, INT32_BOUND, WARP
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Task
from gpualign.sequences.work import Indices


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
    scheme = task.scheme
    if not (
        scheme.band is None
        and scheme.is_affine
        and scheme.score_bound(LONGEST, LONGEST) < INT32_BOUND
        and geometries_of("score_block", INT32, scheme)  # not for every ASCII character
    ):
        return BlockPlan(np.empty(0, np.int32), [], np.arange(len(task.work)))

    sharing, loose = sharing_and_loose(task)
    others, meetings, _ = found = meetings_of(task, sharing, launch_cells)
    columns, counts = meetings["length"].astype(np.int64), meetings["others"]
    typical, longest = (
        letters_met(task, found) // counts,
        task.targets.lengths[others[meetings["first_other"]]],
    )
    launches, expected = [], least_peak(scheme, columns, typical)
    for lane, places in by_lane("score_block", scheme, arch, False, columns, longest, expected):
        rows = partial(_rows_a_target, typical[places], longest[places], counts[places])
        geometries = geometries_of("score_block", lane, scheme)
        for geometry, chosen in cheapest(
            geometries, rows, columns[places], counts[places], processors
        ):
            members = places[chosen]
            members = members[np.argsort(-columns[members], kind="stable")]
            cells = (
                geometry.steps(typical[members], columns[members])
                * geometry.width
                * counts[members]
            )
            launches += [
                BlockLaunch(
                    geometry,
                    meetings[members[run]],
                    int(longest[members[run]].max()),
                    int(cells[run].sum()),
                )
                for run in runs_within(cells, launch_cells)
            ]
    return BlockPlan(others, launches, loose)


def _rows_a_target(typical: Indices, longest: Indices, counts: Any, geometry: Geometry) -> Any:
    """A thread block waits for the longest target of its slice, and has empty seats in the last.
    Other thread blocks make up for most of that.
    """
    slices = -(-counts // geometry.per_block)
    held = (longest + (slices - 1) * typical) * geometry.per_block / counts
    return typical + (held - typical) / 8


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
