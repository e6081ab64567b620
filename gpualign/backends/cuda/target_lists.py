"""Converts a block of pairs to what the CUDA kernels read: a list of targets for each query."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.variants import WARP
from gpualign.backends.protocol import Task
from gpualign.sequences.work import Block, Indices, runs_that_fit

# These are the fields of TargetList in kernels/cuda/target_list.h.
TARGET_LIST = np.dtype(
    [("letters", "i8"), ("row_shift", "i8")]
    + [(name, "i4") for name in ("length", "first_index", "first_target", "count")]
)
# Longer sequences go as pairs, which keeps the borders small and every group's turn short.
LONGEST = 8192
_FEWEST_TARGETS = 8  # With fewer targets than this, most of a thread block would be idle.
# In a triangle, queries share a sorted list of targets while at most this share is not theirs.
_SHARED_WASTE = 1 / 32


class TargetLists(NamedTuple):
    """The targets of a block's queries. Several queries may share one run of `targets`."""

    targets: NDArray[np.int32]  # lists of targets, end to end, each longest first
    lists: NDArray[Any]  # each query with each piece of its list
    members: Indices  # This is the query of each list, counted within the block.

    def letters(self, task: Task) -> Indices:
        """Returns the number of letters in the targets of each list."""
        before = np.append(0, np.cumsum(task.targets.lengths[self.targets]))
        first = self.lists["first_target"]
        return np.asarray(before[first + self.lists["count"]] - before[first])


def listed_and_loose(task: Task) -> tuple[Indices, Indices]:
    """Returns the queries that get lists, and the rows that are left for the pair kernel."""
    block = cast(Block, task.work)
    m = task.queries.lengths[block.queries.start : block.queries.stop]
    targets = np.arange(block.targets.start, block.targets.stop)
    is_short = task.targets.lengths[targets] <= LONGEST
    short_before = np.concatenate([[0], np.cumsum(is_short)])
    widths = short_before[-1] - short_before[block.first_targets - block.targets.start]
    sharing = (m <= LONGEST) & (widths >= _FEWEST_TARGETS)

    widths = block.widths[~sharing]
    shifts = block.starts[:-1] - block.first_targets
    whole = np.repeat(block.starts[:-1][~sharing] - (np.cumsum(widths) - widths), widths)
    meets = targets[~is_short] >= block.first_targets[sharing, None]
    loose = [whole + np.arange(len(whole)), (shifts[sharing, None] + targets[~is_short])[meets]]
    return np.flatnonzero(sharing), np.concatenate(loose)


def target_lists(task: Task, members: Indices, launch_cells: int) -> TargetLists:
    """Makes the lists of these queries, with no more cells in each than a launch takes."""
    block = cast(Block, task.work)
    n = task.targets.lengths
    order = np.arange(block.targets.start, block.targets.stop)
    order = order[n[order] <= LONGEST]
    order = order[np.argsort((-n[order]).astype(np.int16), kind="stable")].astype(np.int32)
    targets, lists, owners = [order[:0]], [np.zeros(0, TARGET_LIST)], [members[:0]]
    listed = 0
    for sharing in _queries_by_list(block, members):
        order = order[order >= block.first_targets[sharing[0]]]
        queries = sharing + block.queries.start
        each = np.zeros(len(sharing), TARGET_LIST)
        each["letters"] = task.queries.offsets[queries]
        each["length"] = task.queries.lengths[queries]
        each["first_index"] = block.first_targets[sharing]
        each["row_shift"] = block.starts[sharing] - block.first_targets[sharing]
        # A query may be padded to twice its length, or more if it is very short.
        columns = 2 * max(each["length"].max(), 2 * WARP)
        for piece in runs_that_fit((n[order] + WARP) * (columns / launch_cells)):
            each["first_target"], each["count"] = listed + piece.start, piece.stop - piece.start
            lists.append(each.copy())
            owners.append(sharing)
        targets.append(order)
        listed += len(order)
    return TargetLists(np.concatenate(targets), np.concatenate(lists), np.concatenate(owners))


def _queries_by_list(block: Block, members: Indices) -> Iterator[Indices]:
    """Yields the runs of queries that are close enough to share their sorted targets."""
    while len(members):
        firsts = block.first_targets[members]
        latest = firsts[0] + block.widths[members[0]] * _SHARED_WASTE
        stop = np.searchsorted(firsts, latest, "right")
        yield members[:stop]
        members = members[stop:]
