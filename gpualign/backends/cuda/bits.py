"""Plans and launches kernels/cuda/bits.cu: a block's edit distances, and the screens' scans."""

from collections.abc import Collection
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.device import Buffer, Stream
from gpualign.backends.cuda.geometry import runs_within
from gpualign.backends.cuda.meetings import (
    LONGEST,
    Meetings,
    letters_met,
    meetings_of,
    sharing_and_loose,
)
from gpualign.backends.cuda.variants import SCAN, WARP
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Scan, Task
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Block, Indices

_CELLS_A_CELL = 16  # of bit vectors, in the time of one of a score
_PASS_ROWS = 256


def suits_bit_vectors(scheme: Scheme) -> bool:
    return scheme.counts_edits and "query-end" not in scheme.free_ends


def launch_distances(space: Workspace) -> Indices:
    """Returns the rows that are left for the pair kernel."""
    sharing, loose = sharing_and_loose(space.task)
    found = meetings_of(space.task, sharing, space.stream.launch_cells * _CELLS_A_CELL)
    _launch(space.stream, space.task, found, space.scheme.free_ends, scores=space.scores)
    return loose


def scan_on(stream: Stream, task: Task, scan: Scan) -> NDArray[np.int32]:
    """As `Scanner.scan`, for those of the queries that the task has."""
    block = cast(Block, task.work)
    mine = np.flatnonzero(
        (scan.queries >= block.queries.start) & (scan.queries < block.queries.stop)
    )
    members = scan.queries[mine] - block.queries.start
    others, meetings, owners = meetings_of(task, members, stream.launch_cells * _CELLS_A_CELL)
    owners = mine[np.searchsorted(members, owners)]

    # Lengths fall within each list, so with each list's number before them all are in order.
    lengths = task.targets.lengths[others]
    lists = np.cumsum(np.diff(lengths, prepend=LONGEST) > 0) * (LONGEST + 1)
    first, stop = meetings["first_other"].copy(), meetings["first_other"] + meetings["others"]
    low, high = (
        np.searchsorted(lists - lengths, lists[first] - edge[owners]).clip(first, stop)
        for edge in (scan.longest, scan.shortest - 1)
    )
    meetings["first_other"], meetings["others"] = low, high - low
    found = Meetings(others, meetings[high > low], owners[high > low])

    room = min(scan.most + 1, int(found.meetings["others"].sum()))
    count, survivors = stream.zeros(8), stream.empty(12 * room)
    sieving = scan.bounds[found.members], count, np.int64(room), survivors
    _launch(stream, task, found, scan.free_ends, sieving=sieving)
    size = min(stream.download(count, np.int64, 1)[0], room)
    return stream.download(survivors, np.int32, 3 * size).reshape(-1, 3)


def _launch(
    stream: Stream,
    task: Task,
    found: Meetings,
    free_ends: Collection[str],
    scores: Buffer = None,
    sieving: tuple[Any, ...] = (None, None, np.int64(0), None),
) -> None:
    if not len(found.meetings):
        return
    letters = int(task.targets.codes_used.max(initial=0)) + 1
    matching = np.zeros((letters, 256), np.uint8)
    matching[:, : len(task.scheme.matching)] = task.scheme.matching.T[:letters]
    ends = sum(
        2**k
        for k, end in enumerate(("query-start", "target-start", "target-end"))
        if end in free_ends
    )
    shared = [
        stream.upload(matching),
        letters,
        ends,
        stream.sequences(task.queries)[0],
        *stream.sequences(task.targets),
    ]
    others, order = (
        stream.upload(found.others),
        np.argsort(-found.meetings["length"], kind="stable"),
    )
    cells = (letters_met(task, found) * (found.meetings["length"] + WARP) // _CELLS_A_CELL)[order]
    for run in runs_within(cells, stream.launch_cells):
        meetings = found.meetings[order[run]]
        slices = -(-int(meetings["others"].max()) // WARP)
        columns = int(task.targets.lengths[found.others[meetings["first_other"]]].max()) + 1
        blocks = stream.blocks_for(SCAN, len(meetings) * slices, columns * WARP)
        sieves = None if sieving[0] is None else stream.upload(sieving[0][order[run]])
        arguments = [
            *(*shared, stream.upload(meetings), len(meetings), others, slices),
            *(stream.empty(blocks * columns * WARP), columns, stream.zeros(4), scores),
            *(sieves, *sieving[1:]),
        ]
        stream.launch(
            SCAN, blocks, arguments, 16 + letters * _PASS_ROWS // 8, int(cells[run].sum())
        )
