"""Drives kernels/cuda/tiles.cu and walks.cu: long pairs, and their paths within the memory budget.

Boxes of tiles whose moves fit are filled together, and walked. A larger one is swept alone for a
grid of checkpoints, and only the squares that the path crosses are done again, each as a box.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpualign.backends.cuda import variants
from gpualign.backends.cuda.geometry import whole_lane
from gpualign.backends.cuda.stream import Stream
from gpualign.backends.cuda.tiling import TILE_WIDTH, Boxes, Edges, Moves, Tiling
from gpualign.backends.cuda.variants import INT32, WARP, Lane
from gpualign.backends.cuda.workspace import PairArray, Workspace, gathered_text, sizes_of
from gpualign.backends.protocol import Task
from gpualign.backends.similar import likeness
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.packed import Packed, offsets_of, ranges
from gpualign.sequences.work import Block, Indices, runs_that_fit

END = np.dtype([("score", "i8"), ("i", "i4"), ("j", "i4")])
_PROGRESS = [("at", END), ("text", "i8"), ("started", "i4"), ("finished", "i4")]
WALKER = np.dtype([*_PROGRESS, ("path", "8i4"), ("walk", "V56")])
_NO_MOVES = Moves()
_FINEST_GRID = 16  # A grid of g squares a side is refilled in about 1 / g of the time of its sweep.
_MOST_TILES = 8000  # This many tiles on a diagonal are several for each warp of the largest GPU.
# One warp needs some tenths of a second for the lower bound of this many letters.
_LONGEST_BOUNDED = 2**21
_LONG_SIDES_ON_HOST = 8  # From this many times the shortest long pair, the host looks for a path.
_FIRST = np.zeros(1, np.int64)


def long_pairs(
    space: Workspace, pairs: PairArray, trace: bool
) -> Iterator[tuple[Indices, "LongPairs"]]:
    """Yields the pairs in groups that fit the memory, each with the indices of its pairs."""
    if not len(pairs):
        return
    stream, scheme = space.stream, space.scheme
    lane = whole_lane(scheme, int(pairs["m"].max()), int(pairs["n"].max()))
    tiling = Tiling(space, _narrowest(stream, scheme, lane, trace))
    boxes = tiling.boxes(pairs)
    widths = tiling.widths(boxes)
    # Until the tiles outnumber the warps, skipping some would save no time.
    is_crowded = widths.sum() > stream.limits.bounded_from * stream.info.processors
    is_plain = not (scheme.head_start or scheme.profiles) and scheme.band is None
    if is_crowded and lane is INT32 and is_plain:
        tiling.bound(boxes, lower_bounds(space, pairs))

    order = np.argsort(-(boxes["down"] + boxes["across"]), kind="stable")
    loads = np.maximum(tiling.bytes_of(boxes, trace) / stream.memory, widths / _MOST_TILES)
    for run in runs_that_fit(loads[order]):
        yield order[run], LongPairs(tiling, boxes[order[run]], stream.memory)


def _narrowest(stream: Stream, scheme: Scheme, whole: Lane, trace: bool) -> Lane:
    """Returns a packed lane type if one holds a tile's scores, as Frame in tile.h puts them."""
    extent = max(stream.limits.tile_height + 2 * WARP, TILE_WIDTH) + 1
    rise = 2 * extent * (scheme.highest + 2 * scheme.gap_extend) + 4 * scheme.gap_open
    packed = variants.packed_lanes("fill_tiles", stream.info.arch, scheme.local, trace)
    packed *= scheme.profiles is None  # Packed lanes need all the scores in shared memory.
    return next((each for each in packed if whole is INT32 and rise <= each.room(scheme)), whole)


def lower_bounds(space: Workspace, pairs: PairArray) -> Indices:
    """Returns a score that each pair is sure to reach.

    The host's greedy path crosses long gaps, and takes little time beside a very long pair's tiles.
    """
    floors, (m, n) = np.full(len(pairs), NO_SCORE), sizes_of(pairs)
    # A band is as wide as the lengths differ, so it saves little of a long, thin table.
    is_open = (m + n <= _LONGEST_BOUNDED) & (3 * np.minimum(m, n) >= np.maximum(m, n))
    shortest = _LONG_SIDES_ON_HOST * space.stream.limits.long_side
    for k in np.flatnonzero(np.minimum(m, n) >= shortest):
        pair, task = pairs[k], space.task
        sides = (task.queries, pair["query"], pair["m"]), (task.targets, pair["target"], pair["n"])
        query, target = (Packed(e.codes[at : at + n], offsets_of([n])) for e, at, n in sides)
        found = likeness(Task(task.scheme, query, target, Block(range(1), range(1))), _FIRST)
        floors[k], is_open[k] = found.scores[0], is_open[k] and not found.suits[0]
    return np.asarray(np.maximum(floors, _in_moving_bands(space, pairs, np.flatnonzero(is_open))))


def _in_moving_bands(space: Workspace, pairs: PairArray, indices: Indices) -> Indices:
    """Returns for some of the pairs the score of a global path, from two halves.

    Two gaps join the halves. Where they overlap, one is cut short, which takes two more at most and
    loses no more than a substitution for each letter. Free ends and local mode only add to a score.
    """
    stream, scheme = space.stream, space.scheme
    floors = np.full(len(pairs), NO_SCORE)
    whole = replace(scheme, local=False, free_ends=())
    matrix = np.pad(whole.matrix + 2 * whole.tilt, (0, 1), constant_values=-2 * whole.gap_open)
    scoring = stream.upload(whole.rules), stream.upload(matrix.astype(np.int32))
    for first in range(0, len(indices), _MOST_TILES):
        some = indices[first : first + _MOST_TILES]
        found = stream.empty(2 * END.itemsize * len(some))
        inputs = [*scoring, space.queries, space.targets, stream.upload(pairs[some])]
        stream.launch(variants.LOWER_BOUND, 2 * len(some), [*inputs, found])
        halves = stream.download(found, END, 2 * len(some)).reshape(-1, 2)
        m, n = sizes_of(pairs[some])
        overlap = np.maximum(halves["i"].sum(axis=1) - m, halves["j"].sum(axis=1) - n).clip(min=0)
        joins = overlap * (whole.highest + 2 * whole.tilt) + 4 * (whole.gap_open - whole.tilt)
        floors[some] = halves["score"].sum(axis=1) - joins - (m + n) * whole.tilt
    return floors


class LongPairs:
    """A group of long pairs, longest first. Only a pair that is alone may exceed the `memory`."""

    def __init__(self, tiling: Tiling, boxes: Boxes, memory: int) -> None:
        self._tiling = tiling
        self._space = tiling.space
        self._stream = tiling.space.stream
        self._memory = memory
        down, across = boxes["down"].astype(np.int64), boxes["across"].astype(np.int64)
        sizes = {"fronts": across, "ends": across, "border": down, "moves": across * boxes["span"]}
        for name, size in sizes.items():
            boxes[name] = np.cumsum(size) - size
        self._boxes = boxes
        self._states: Any = None  # of the walks, once their ends are known

    def scores(self) -> Indices:
        return np.asarray(self._fill(self._boxes, self._edges(trace=False), True)["score"])

    def traces(self) -> Traces:
        edges = self._edges(trace=True)
        self._text_ends = np.cumsum(2 * sum(sizes_of(self._boxes["pair"])))
        self._text = self._stream.reserved(self._text_ends[-1])
        taken = self._tiling.bytes_of(self._boxes, trace=False).sum() + self._text_ends[-1]
        self._trace(self._boxes, edges, self._memory - int(taken))
        paths = np.ascontiguousarray(self._states["path"])
        starts = self._text_ends - paths[:, -1]
        size = self._text_ends[-1] - starts[0]
        text = self._stream.download(self._text[starts[0] :], np.uint8, size)
        del self._text  # The next group takes its place.
        cigars = gathered_text(text, starts - starts[0], paths[:, -1])
        return Traces(self._states["at"]["score"], paths, cigars)

    def _edges(self, trace: bool) -> Edges:
        """Reserves all the group's scratch, and takes its edges from that."""
        boxes, tiling = self._boxes, self._tiling
        self._stream.reserve(min(int(tiling.bytes_of(boxes, trace).sum()), self._memory))
        return tiling.edges(boxes["across"].sum(), boxes["down"].sum())

    def _fill(
        self,
        boxes: Boxes,
        edges: Edges,
        find_ends: bool,
        *,
        grid: tuple[int, Edges] | None = None,
        moves: Moves = _NO_MOVES,
    ) -> Any:
        """Sweeps the boxes along anti-diagonals of tiles, and returns their best ends.

        A `grid` keeps every so many rows and columns of edges.
        """
        space, stream, tiling = self._space, self._stream, self._tiling
        side, kept = grid or (1, moves.edges)
        columns = int(boxes["across"].sum())
        ends = stream.upload(np.array((NO_SCORE, 0, 0), END).repeat(columns)) if find_ends else None
        # These are the seats of kernels/cuda/schedule.h, and how many each anti-diagonal has.
        widths, lengths = tiling.widths(boxes), boxes["down"] + boxes["across"] - 1
        seats = np.column_stack([np.repeat(range(len(boxes)), widths), ranges(0 * widths, widths)])
        counts = offsets_of(widths)[np.searchsorted(-lengths, -np.arange(lengths[0]))]
        schedule = map(stream.upload, (boxes, seats.astype(np.int32), offsets_of(counts)))
        progress = stream.zeros(4 * (boxes["ends"] + boxes["across"]).max())
        before = [*space.scoring(tiling.lane), space.queries, space.targets, *schedule, progress]
        after = [*edges, side, *kept, moves.words, moves.postponed, ends]
        variant = tiling.variant(moves.words is not None)
        cells = counts * (tiling.height * TILE_WIDTH * tiling.lane.effort)
        rounds = np.ceil(counts / stream.warps) / stream.limits.warp_tiles
        for run in runs_that_fit(np.maximum(cells / stream.launch_cells, rounds)):
            blocks = stream.blocks_for(variant, counts[run.start], 1)
            arguments = [*before, tiling.height, run.start, run.stop, stream.zeros(4), *after]
            stream.launch(variant, blocks, arguments, tiling.shared_memory, int(cells[run].sum()))
        if not find_ends:
            return None
        found = stream.download(ends, END, columns)
        owners = np.repeat(range(len(boxes)), boxes["across"])
        return found[np.lexsort((found["i"], found["j"], -found["score"], owners))[boxes["ends"]]]

    def _trace(self, boxes: Boxes, edges: Edges, memory: int) -> None:
        """Walks from each box's last tile out of it. For whole tables, finds their ends first."""
        tiling = self._tiling
        is_table = self._states is None
        tiles = int((boxes["across"].astype(np.int64) * boxes["span"]).sum())
        if len(boxes) > 1 or tiles == 1 or tiles * tiling.move_size <= memory:
            moves = tiling.moves(tiles)
            self._begin(self._fill(boxes, edges, is_table, moves=moves))
            self._walk_through(boxes, moves)
            return

        # Each level of squares holds a fraction of the one above, so this one gets half the memory.
        (box,) = boxes
        down, across = int(box["down"]), int(box["across"])
        edge_size = int(tiling.bytes_of(boxes, trace=False)[0])
        # Squares that are too small to fill the device would save no time, and take more launches.
        for_memory = math.sqrt(4 * tiles * tiling.move_size / max(memory, 1))
        wanted = math.ceil(max(for_memory, 4 * tiling.widths(boxes)[0] / self._stream.warps))
        squares = max(min(wanted, memory // 2 // edge_size, _FINEST_GRID), 2)
        side = -(-max(down, across) // squares)
        kept = tiling.edges(-(-down // side) * across, -(-across // side) * down)
        self._begin(self._fill(boxes, edges, is_table, grid=(side, kept)))
        if is_table:
            self._walk(boxes, _NO_MOVES)
        while not self._states[0]["finished"]:
            a, b = (int(each[0]) for each in tiling.holding(boxes, self._states["at"]))
            if a < 0 or b < 0:
                return
            square = boxes.copy()
            top = a - a % side
            left = b - b % side
            square["top"] = box["top"] + top
            square["left"] = box["left"] + left
            square["floor"] = self._states["at"]["score"]
            square["down"] = a - top + 1
            square["span"] = min(a - top + 1, tiling.boxes(boxes["pair"])["span"][0])
            square["across"] = b - left + 1
            # No square is entered twice, so its checkpoints can be worked on in place.
            fronts = kept.fronts[(a // side * across + left) * tiling.top_size :]
            first = (b // side * down + top) * tiling.left_size
            self._trace(square, Edges(fronts, kept.borders[first:]), memory - squares * edge_size)

    def _begin(self, ends: Any) -> None:
        if ends is not None:
            self._states = states = np.zeros(len(ends), WALKER)
            states["at"] = ends
            states["text"] = self._text_ends
            states["finished"] = ends["score"] == NO_SCORE
            self._walkers = self._stream.upload(states)

    def _walk_through(self, boxes: Boxes, moves: Moves) -> None:
        """Walks out of the boxes, and fills each postponed tile that stops a walk on its way."""
        # No path crosses more tiles than this.
        for _ in range(int((boxes["down"] + boxes["across"]).max())):
            self._walk(boxes, moves)
            a, b = self._tiling.holding(boxes, self._states["at"])
            if not (stopped := (self._states["finished"] == 0) & (a >= 0) & (b >= 0)).any():
                return
            tiles = self._tiling.single_tiles(boxes[stopped], a[stopped], b[stopped])
            self._fill(tiles, moves.edges, False, moves=moves._replace(edges=Edges()))

    def _walk(self, boxes: Boxes, moves: Moves) -> None:
        space, stream, tiling = self._space, self._stream, self._tiling
        inputs = [space.scoring(tiling.lane)[0], space.plain_matrix, space.queries, space.targets]
        shape = stream.upload(boxes), tiling.height, tiling.strips
        arguments = [*inputs, *shape, moves.words, moves.postponed, self._walkers, self._text]
        stream.launch(variants.WALKS[tiling.lane.pieces], len(boxes), arguments)
        self._states = stream.download(self._walkers, WALKER, len(boxes))
