"""Plans and launches kernels/cuda/blocks.cu."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import Geometry, by_lane, cheapest, geometries_of
from gpualign.backends.cuda.stream import Limits
from gpualign.backends.cuda.target_lists import LONGEST, listed_and_loose, target_lists
from gpualign.backends.cuda.variants import INT32, INT32_BOUND, WARP, packed_lanes, relaxed_lane
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Task
from gpualign.results.selection import Floors, Keep
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Block, Indices, runs_that_fit

# One query in 32 shows whether bounds pay. They take two thirds of the time of scores, and the
# pairs that pass are then scored at about half that speed, and are longer than most.
_SAMPLED, _MOST_PASSING = 32, 0.1


@dataclass(frozen=True)
class BlockLaunch:
    """The lists of targets that one launch of the block kernel takes."""

    geometry: Geometry
    lists: NDArray[Any]
    members: Indices  # This is the query of each list, counted within the block.
    rows: int  # of the longest target
    cells: int


@dataclass(frozen=True)
class BlockPlan:
    """All the launches of one block."""

    targets: NDArray[np.int32]  # lists of targets, end to end, each longest first
    launches: list[BlockLaunch]
    loose: Indices  # the rows that are left for the pair kernel

    def parted(self, step: int) -> tuple["BlockPlan", "BlockPlan"]:
        """Returns the plan of every so many queries of the block, and that of the others."""

        def part(is_sample: bool) -> BlockPlan:
            launches = []
            for each in self.launches:
                if (mine := (each.members % step == step // 2) == is_sample).any():
                    cells = int(each.cells * mine.mean())
                    lists, members = each.lists[mine], each.members[mine]
                    launches.append(replace(each, lists=lists, members=members, cells=cells))
            return replace(self, launches=launches)

        return part(True), part(False)


def plan_block(
    task: Task, arch: int, processors: int, limits: Limits, relaxed: bool = False
) -> BlockPlan:
    """Gives each query's list of targets the lanes and the geometry that suit it.

    If `relaxed`, the launches only bound local scores from above.
    """
    scheme, launch_cells = task.scheme, limits.launch_cells * processors
    if not (
        scheme.band is None
        and scheme.is_affine
        and scheme.score_bound(LONGEST, LONGEST) < INT32_BOUND
        and geometries_of("score_block", INT32, scheme)  # not for every ASCII character
    ):
        return BlockPlan(np.empty(0, np.int32), [], np.arange(len(task.work)))

    sharing, loose = listed_and_loose(task)
    targets, lists, owners = found = target_lists(task, sharing, launch_cells)
    columns = lists["length"].astype(np.int64)
    counts = lists["count"]
    typical = found.letters(task) // counts
    longest = task.targets.lengths[targets[lists["first_target"]]]
    launches = []
    expected = scheme.least_peak(columns, typical)
    packed = packed_lanes("score_block", arch, scheme.local, trace=False)
    lanes = [(relaxed_lane(arch), np.arange(len(lists)))] * (len(lists) > 0)
    for lane, indices in lanes if relaxed else by_lane(scheme, packed, columns, longest, expected):
        rows = partial(_rows_a_target, typical[indices], longest[indices], counts[indices])
        geometries = geometries_of("score_block", lane, scheme, relaxed=relaxed)
        is_quick = partial(_is_quick, longest[indices], columns[indices], limits.warp_steps)
        for geometry, chosen in cheapest(
            geometries, rows, columns[indices], counts[indices], processors, is_quick
        ):
            members = indices[chosen]
            members = members[np.argsort(-columns[members], kind="stable")]
            steps = geometry.steps(typical[members], columns[members])
            cells = steps * geometry.width * counts[members]
            for run in runs_that_fit(cells / launch_cells):
                height, total = int(longest[members[run]].max()), int(cells[run].sum())
                some = members[run]
                launches.append(BlockLaunch(geometry, lists[some], owners[some], height, total))
    return BlockPlan(targets, launches, loose)


def _is_quick(rows: Indices, columns: Indices, most: int, geometry: Geometry) -> Any:
    return geometry.steps(rows, columns) <= most


def _rows_a_target(typical: Indices, longest: Indices, counts: Any, geometry: Geometry) -> Any:
    """Returns the rows that each target is charged with, idle threads included.

    A thread block waits for the longest target of its slice, and the last slice is partly empty.
    Other thread blocks make up for most of that.
    """
    slices = -(-counts // geometry.per_block)
    held = (longest + (slices - 1) * typical) * geometry.per_block / counts
    return typical + (held - typical) / 8


def score_block(space: Workspace, keep: Keep) -> Indices:
    """Queues a block's scores, and returns the rows left for the pair kernel.

    Under a floor, upper bounds go first if they rule out most pairs of a sample. The pairs that
    they let pass are listed to redo, and the rest get no score.
    """
    stream, task = space.stream, space.task
    card = stream.info
    plan_for = partial(plan_block, task, card.arch, card.processors, stream.limits)
    if _may_bound(task.scheme, keep, stream.info.arch):
        queries = min(_SAMPLED, len(cast(Block, task.work).queries))
        sample, rest = plan_for(relaxed=True).parted(queries)
        launch_block(space, sample, keep)
        sampled = sum(int(each.lists["count"].sum()) for each in sample.launches)
        if space.count_to_redo() < _MOST_PASSING * sampled:
            launch_block(space, rest, keep)
            return rest.loose
        space.pairs_to_redo()
    launch_block(space, plan := plan_for(), keep)
    return plan.loose


def _may_bound(scheme: Scheme, keep: Keep, arch: int) -> bool:
    lane = relaxed_lane(arch)
    has_room = lane is INT32 or keep.cutoff <= lane.room(scheme)
    return scheme.local and not scheme.head_start and keep.cutoff > scheme.highest and has_room


def launch_block(space: Workspace, plan: BlockPlan, keep: Keep) -> None:
    """Queues the plan's launches. The relaxed ones take their floors from `keep`."""
    stream, task = space.stream, space.task
    floors = keep.floors or Floors.none(len(task.queries), len(task.targets))
    classes = floors.query_classes[cast(Block, task.work).queries.start :]
    table = target_classes = None
    if any(each.geometry.variant.relaxed for each in plan.launches):
        table = stream.upload(np.maximum(floors.table, keep.cutoff))
        classes_differ, size = floors.table.shape[1] > 1, floors.target_classes.nbytes
        target_classes = (
            stream.upload(floors.target_classes) if classes_differ else stream.zeros(size)
        )
    targets = stream.upload(plan.targets)
    for launch in plan.launches:
        geometry = launch.geometry
        variant = launch.geometry.variant
        lists = launch.lists
        slices = -(-int(lists["count"].max()) // geometry.per_block)
        border_rows = launch.rows + WARP + 1
        scratch = variant.threads // geometry.group * border_rows * variant.lane.crossing_size
        blocks = stream.blocks_for(variant, len(lists) * slices, scratch)
        (borders,) = stream.scratch(blocks * scratch)
        rows = classes[launch.members] * floors.table.shape[1]
        arguments = [
            *space.scoring(variant.lane, transposed=True),
            *(space.queries, space.targets, space.target_offsets),
            *(stream.upload(lists), len(lists), targets, slices, geometry.group),
            *(borders, border_rows, table, stream.upload(rows) if variant.relaxed else None),
            *(target_classes, stream.zeros(4), space.scores, space.redo),
        ]
        shared_bytes = geometry.shared_memory(space.scheme)
        stream.launch(variant, blocks, arguments, shared_bytes, launch.cells)
