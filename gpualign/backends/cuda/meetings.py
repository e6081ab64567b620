"""A block as kernels/cuda/meeting.h takes it: each query with a list of its targets."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import runs_within
from gpualign.backends.cuda.variants import WARP
from gpualign.backends.protocol import Task
from gpualign.sequences.work import Block, Indices

MEETING = np.dtype(
    [("letters", "i8"), ("row_shift", "i8")]
    + [(name, "i4") for name in ("length", "first_index", "first_other", "others")]
)
# Longer sequences go as pairs, which keeps the borders small and every group's turn short.
LONGEST = 8192
_FEWEST_TARGETS = 8  # with fewer, most of a thread block would be idle
# In a triangle, queries share a sorted list of targets while at most this share is not theirs.
_SHARED_WASTE = 1 / 32


class Meetings(NamedTuple):
    others: NDArray[np.int32]  # lists of targets, end to end, each longest first
    meetings: NDArray[Any]  # each query with each piece of its list
    members: Indices  # the query of each, by its place in the block


def sharing_and_loose(task: Task) -> tuple[Indices, Indices]:
    """The queries that get meetings, and the rows that are left for the pair kernel."""
    block = cast(Block, task.work)
    m, targets = (
        task.queries.lengths[block.queries.start : block.queries.stop],
        np.arange(block.targets.start, block.targets.stop),
    )
    is_short = task.targets.lengths[targets] <= LONGEST
    short_before = np.concatenate([[0], np.cumsum(is_short)])
    widths = short_before[-1] - short_before[block.first_targets - block.targets.start]
    sharing = (m <= LONGEST) & (widths >= _FEWEST_TARGETS)

    widths, shifts = block.widths[~sharing], block.starts[:-1] - block.first_targets
    whole = np.repeat(block.starts[:-1][~sharing] - (np.cumsum(widths) - widths), widths)
    meets = targets[~is_short] >= block.first_targets[sharing, None]
    loose = [whole + np.arange(len(whole)), (shifts[sharing, None] + targets[~is_short])[meets]]
    return np.flatnonzero(sharing), np.concatenate(loose)


def meetings_of(task: Task, members: Indices, launch_cells: int) -> Meetings:
    """With the targets that are not too long."""
    block, n = cast(Block, task.work), task.targets.lengths
    order = (
        np.flatnonzero(n[block.targets.start : block.targets.stop] <= LONGEST) + block.targets.start
    )
    order = order[np.argsort((-n[order]).astype(np.int16), kind="stable")].astype(np.int32)
    lists, meetings, owners, listed = [order[:0]], [np.zeros(0, MEETING)], [members[:0]], 0
    for sharers in _sharers(block, members):
        order = order[order >= block.first_targets[sharers[0]]]
        queries, each = sharers + block.queries.start, np.zeros(len(sharers), MEETING)
        each["letters"] = task.queries.offsets[queries]
        each["length"] = task.queries.lengths[queries]
        each["first_index"] = block.first_targets[sharers]
        each["row_shift"] = block.starts[sharers] - block.first_targets[sharers]
        for piece in runs_within(n[order] + WARP, launch_cells / max(each["length"].max(), WARP)):
            each["first_other"], each["others"] = listed + piece.start, piece.stop - piece.start
            meetings.append(each.copy())
            owners.append(sharers)
        lists.append(order)
        listed += len(order)
    return Meetings(np.concatenate(lists), np.concatenate(meetings), np.concatenate(owners))


def letters_met(task: Task, found: Meetings) -> Indices:
    """Of each meeting's targets."""
    before, first = (
        np.append(0, np.cumsum(task.targets.lengths[found.others])),
        found.meetings["first_other"],
    )
    return np.asarray(before[first + found.meetings["others"]] - before[first])


def _sharers(block: Block, members: Indices) -> Iterator[Indices]:
    while len(members):
        firsts = block.first_targets[members]
        stop = np.searchsorted(
            firsts, firsts[0] + block.widths[members[0]] * _SHARED_WASTE, "right"
        )
        yield members[:stop]
        members = members[stop:]
