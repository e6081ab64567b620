"""Plans and launches kernels/cuda/bits.cu and edits.cu: edit distances, and the screens' scans."""

from collections.abc import Collection
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.stream import Buffer, Stream
from gpualign.backends.cuda.target_lists import LONGEST, TargetLists, listed_and_loose, target_lists
from gpualign.backends.cuda.variants import EDITS, SCAN, WARP
from gpualign.backends.cuda.workspace import PairArray, Workspace, sizes_of
from gpualign.backends.protocol import Scan, Task
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Block, Indices, runs_that_fit

# Bit vectors do about this many cells in the instructions of one cell of a score.
_CELLS_A_CELL = 16
_WORD_ROWS, _PASS_ROWS = 64, 256  # These are as in kernels/cuda/bit_vectors.h.
_MOST_LETTERS = 32  # In a list each target letter takes a bit of a mask, and 1 KB of shared memory.


class _Results(NamedTuple):
    """Where a launch writes: every score, or else the candidates that pass `bounds`."""

    scores: Buffer
    bounds: Any = None
    found: Buffer = None  # This counts the candidates, even past the `room` for them.
    room: int = 0
    candidates: Buffer = None


def suits_bit_vectors(scheme: Scheme) -> bool:
    return scheme.counts_edits and "query-end" not in scheme.free_ends


def launch_distances(space: Workspace) -> Indices:
    """Queues a block's edit distances, and returns the rows left for the pair kernel."""
    sharing, loose = listed_and_loose(space.task)
    found = target_lists(space.task, sharing, space.stream.launch_cells * _CELLS_A_CELL)
    _launch(space.stream, space.task, found, space.scheme.free_ends, _Results(space.scores))
    return loose


def suit_threads(space: Workspace, pairs: PairArray) -> NDArray[np.bool_]:
    """Says which pairs of a list are worth a thread each, with its own bit vectors."""
    m, n = sizes_of(pairs)
    # One thread must end its pair before the whole device could have scored them all.
    most = np.multiply(m, n, dtype=float).sum() / (space.stream.info.processors * _CELLS_A_CELL)
    has_room = space.task.targets.highest_code < _MOST_LETTERS
    return np.asarray((m * n <= most) & (np.maximum(m, n) <= LONGEST) & has_room)


def launch_listed_distances(space: Workspace, pairs: PairArray) -> None:
    """Queues the edit distances of these pairs."""
    stream, letters = space.stream, space.task.targets.highest_code + 1
    m, n = sizes_of(pairs)
    matching = space.scheme.matching[:, :letters]
    partners = stream.upload((matching << np.arange(letters)).sum(axis=1).astype(np.uint32))
    # A warp goes as far as its largest pair, and its threads take passes of one width together.
    order = np.lexsort((-n, -((m - 1) // _WORD_ROWS)))
    cells = ((m + WARP) * n // _CELLS_A_CELL)[order]
    for run in runs_that_fit(cells / stream.launch_cells):
        some = pairs.take(order[run])
        columns = int(some["n"].max()) + 1
        blocks = stream.blocks_for(EDITS, -(-len(some) // WARP), columns * WARP)
        arguments = [
            *(partners, letters, _flags(space.scheme.free_ends), space.queries, space.targets),
            *(stream.upload(some), len(some), *stream.scratch(blocks * columns * WARP), columns),
            *(stream.zeros(4), space.scores),
        ]
        shared = 16 + WARP * letters * _PASS_ROWS // 8
        stream.launch(EDITS, blocks, arguments, shared, int(cells[run].sum()))


def _flags(free_ends: Collection[str]) -> int:
    """Packs the free ends as FreeEnds::of reads them."""
    flags = {"query-start": 1, "target-start": 2, "target-end": 4}
    return sum(flags.get(end, 0) for end in free_ends)


def scan_on(stream: Stream, task: Task, scan: Scan) -> NDArray[np.int32]:
    """Does `Scanner.scan` for those of the scan's queries that the task has."""
    block = cast(Block, task.work)
    mine = np.arange(*np.searchsorted(scan.queries, [block.queries.start, block.queries.stop]))
    members = scan.queries[mine] - block.queries.start
    targets, lists, owners = target_lists(task, members, stream.launch_cells * _CELLS_A_CELL)
    owners = mine[np.searchsorted(members, owners)]

    # Lengths fall within each list, so with each list's number before them all are in order.
    lengths = task.targets.lengths[targets]
    shifts = np.cumsum(np.diff(lengths, prepend=LONGEST) > 0) * (LONGEST + 1)
    first = lists["first_target"].copy()
    stop = lists["first_target"] + lists["count"]
    low, high = (
        np.searchsorted(shifts - lengths, shifts[first] - edge[owners]).clip(first, stop)
        for edge in (scan.longest, scan.shortest - 1)
    )
    lists["first_target"] = low
    lists["count"] = high - low
    found = TargetLists(targets, lists[high > low], owners[high > low])

    room = min(scan.most + 1, int(found.lists["count"].sum()))
    count = stream.zeros(8)
    survivors = stream.empty(12 * room)
    results = _Results(None, scan.bounds[found.members], count, room, survivors)
    _launch(stream, task, found, scan.free_ends, results)
    size = min(stream.download(count, np.int64, 1)[0], room)
    return stream.download(survivors, np.int32, 3 * size).reshape(-1, 3)


def _launch(
    stream: Stream, task: Task, found: TargetLists, free_ends: Collection[str], results: _Results
) -> None:
    if not len(found.lists):
        return
    letters = task.targets.highest_code + 1
    matching = np.zeros((letters, 256), np.uint8)
    matching[:, : len(task.scheme.matching)] = task.scheme.matching.T[:letters]
    shared = [stream.upload(matching), letters, _flags(free_ends)]
    shared += [stream.sequences(task.queries)[0], *stream.sequences(task.targets)]
    targets = stream.upload(found.targets)
    order = np.argsort(-found.lists["length"], kind="stable")
    cells = (found.letters(task) * (found.lists["length"] + WARP) // _CELLS_A_CELL)[order]
    for run in runs_that_fit(cells / stream.launch_cells):
        lists = found.lists[order[run]]
        slices = -(-int(lists["count"].max()) // WARP)
        columns = int(task.targets.lengths[found.targets[lists["first_target"]]].max()) + 1
        blocks = stream.blocks_for(SCAN, len(lists) * slices, columns * WARP)
        bounds = None if results.bounds is None else stream.upload(results.bounds[order[run]])
        arguments = [
            *(*shared, stream.upload(lists), len(lists), targets, slices),
            *(*stream.scratch(blocks * columns * WARP), columns, stream.zeros(4), results.scores),
            *(bounds, results.found, np.int64(results.room), results.candidates),
        ]
        shared_bytes = 16 + letters * _PASS_ROWS // 8
        stream.launch(SCAN, blocks, arguments, shared_bytes, int(cells[run].sum()))
