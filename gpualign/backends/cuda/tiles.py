"""Drives kernels/cuda/tiles.cu and walks.cu: long pairs, and their paths within the memory budget.

Boxes of tiles whose moves fit are filled together, and walked. A larger one is swept alone for a
grid of checkpoints, and only the squares that the path crosses are done again, each as a box.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda import variants
from gpualign.backends.cuda.geometry import runs_within, whole_lane
from gpualign.backends.cuda.stream import Buffer, Stream
from gpualign.backends.cuda.variants import INT32, TILE_COLUMNS, WARP, Lane, Variant
from gpualign.backends.cuda.workspace import (
    PAIR,
    PairArray,
    Workspace,
    gathered_text,
    sizes_of,
)
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.work import Indices

END = np.dtype([("score", "i8"), ("i", "i4"), ("j", "i4")])
_PROGRESS = [("at", END), ("text", "i8"), ("started", "i4"), ("finished", "i4")]
WALKER = np.dtype([*_PROGRESS, ("path", "8i4"), ("walk", "V56")])
BOX = np.dtype(
    [("pair", PAIR)]
    + [(name, "i8") for name in ("floor", "fronts", "border", "moves", "ends")]
    + [(name, "i4") for name in ("top", "left", "down", "across", "span", "unused")]
)
Boxes = NDArray[Any]
_Grid = tuple[int, Buffer, Buffer]  # Every so many rows and columns of edges go into these.
TILE_WIDTH = WARP * TILE_COLUMNS
_FINEST_GRID = 16  # A grid of g squares a side is refilled in about 1 / g of the time of its sweep.
_MOST_TILES = 8000  # This many tiles on a diagonal are several for each warp of the largest GPU.
# One warp needs some tenths of a second for the lower bound of this many letters.
_LONGEST_BOUNDED = 2**21


class _Edges(NamedTuple):
    """The fronts of the waves above some boxes, and the columns to their left."""

    fronts: Buffer
    borders: Buffer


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
    if is_crowded and lane is INT32 and not scheme.head_start and scheme.band is None:
        tiling.bound(boxes, lower_bounds(space, pairs))

    loads = tiling.bytes_of(boxes, trace) / stream.memory
    order = np.argsort(-(boxes["down"] + boxes["across"]), kind="stable")
    groups = list(order[loads[order] > 0.5, None])
    order = order[loads[order] <= 0.5]
    if len(order):
        loads = np.maximum(
            loads[order] / (1 - loads[order].max()),
            np.maximum.accumulate(widths[order]) / _MOST_TILES,
        )
        groups += [order[run] for run in runs_within(loads, 1)]
    yield from ((indices, LongPairs(tiling, boxes[indices])) for indices in groups)


def _narrowest(stream: Stream, scheme: Scheme, whole: Lane, trace: bool) -> Lane:
    """Returns a packed lane type if one holds the scores of a tile, as Frame in tile.h
    puts them.
    """
    extent = max(stream.limits.tile_height + 2 * WARP, TILE_WIDTH) + 1
    rise = 2 * extent * (scheme.highest + 2 * scheme.gap_extend) + 4 * scheme.gap_open
    packed = variants.packed_lanes("fill_tiles", stream.info.arch, scheme.local, trace)
    return next((each for each in packed if whole is INT32 and rise <= each.room(scheme)), whole)


def lower_bounds(space: Workspace, pairs: PairArray) -> Indices:
    """Returns a score that each pair is sure to reach: that of a global path, from two halves.

    Two gaps join the halves. Where they overlap, one is cut short, which takes two more at most and
    loses no more than a substitution for each letter. Free ends and local mode only add to a score.
    """
    stream, scheme = space.stream, space.scheme
    floors = np.full(len(pairs), NO_SCORE)
    indices = np.flatnonzero(sum(sizes_of(pairs)) <= _LONGEST_BOUNDED)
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


class Tiling:
    """The sizes of tiles in one lane type. kernels/cuda/box.h explains their shear."""

    def __init__(self, space: Workspace, lane: Lane) -> None:
        self.space = space
        self.lane = lane
        self.height = space.stream.limits.tile_height
        self.strips = WARP * lane.pairs_a_lane
        self.shear = self.strips - 1
        # These are the bytes of one tile's front, border and moves.
        self.top_size = (1 + lane.pieces) * (TILE_WIDTH + self.strips) * lane.size
        self.left_size = self.height * lane.crossing_size
        self.move_size = self.height * TILE_WIDTH * lane.pieces // 2

    def variant(self, trace: bool) -> Variant:
        scheme = self.space.scheme
        return Variant(
            "fill_tiles", self.lane, TILE_COLUMNS, scheme.local, trace, scheme.band is not None
        )

    @property
    def shared_memory(self) -> int:
        """The bytes for what enters and leaves a tile, and under packed lanes for the matrix."""
        matrix = 2 * (len(self.space.scheme.matrix) + 1) ** 2
        return 16 + 2 * self.left_size + matrix * (self.lane.pairs_a_lane == 2)

    def boxes(self, pairs: PairArray) -> Boxes:
        boxes = np.zeros(len(pairs), BOX)
        boxes["pair"] = pairs
        boxes["floor"] = NO_SCORE
        boxes["across"] = -(-pairs["n"] // TILE_WIDTH)
        boxes["down"] = (pairs["m"] - 1 + self.shear * boxes["across"]) // self.height + 1
        boxes["span"] = np.minimum(self._tiles_over(pairs["m"]), boxes["down"])
        return boxes

    def widths(self, boxes: Boxes) -> Indices:
        """Returns the most tiles that an anti-diagonal of each box has within the table."""
        crossing = (boxes["pair"]["m"] + self.shear + self.height) // (self.height + self.shear) + 1
        return np.asarray(np.minimum(np.minimum(boxes["down"], boxes["across"]), crossing))

    def holding(self, box: Any, i: int, j: int) -> tuple[int, int]:
        """Returns the tile that holds a cell, counted down and across from the box's first."""
        b, column = divmod(j - 1 + -int(box["pair"]["n"]) % TILE_WIDTH, TILE_WIDTH)
        step = i - 1 + b * self.shear + column * self.strips // TILE_WIDTH
        return step // self.height - int(box["top"]), b - int(box["left"])

    def _tiles_over(self, rows: Any) -> Any:
        """Returns the most tiles of one column that so many consecutive rows meet."""
        return (rows + self.shear - 2) // self.height + 2

    def bound(self, boxes: Boxes, floors: Indices) -> None:
        """Gives each box its floor, and the band of tiles that could reach it.

        A path that strays over g diagonals leaves g letters unpaired, which lose their share of
        `highest` and, with no free end, pay for a gap. So only a band can reach a floor.
        """
        scheme = self.space.scheme
        m, n = sizes_of(boxes["pair"])
        boxes["floor"] = floors
        if loss := scheme.highest + 2 * scheme.gap_extend * (
            not (scheme.free_ends or scheme.local)
        ):
            # A thread judges several cells at once, each as if it were the first.
            leniency = TILE_COLUMNS * (scheme.highest + 2 * scheme.tilt)
            band = (scheme.highest * (m + n) - 2 * (floors - leniency)) // loss
            boxes["span"] = np.minimum(self._tiles_over(band + TILE_WIDTH + 2) + 1, boxes["span"])

    def bytes_of(self, boxes: Boxes, trace: bool) -> Any:
        down, across, span = (boxes[name].astype(np.int64) for name in ("down", "across", "span"))
        return (
            across * self.top_size + down * self.left_size + across * span * self.move_size * trace
        )

    def edges(self, across: int, down: int) -> _Edges:
        stream = self.space.stream
        return _Edges(
            stream.empty(int(across) * self.top_size), stream.empty(int(down) * self.left_size)
        )


class LongPairs:
    """A group of long pairs, longest first. Only a pair that is alone may exceed the memory."""

    def __init__(self, tiling: Tiling, boxes: Boxes, leaf_bytes: int = 0) -> None:
        self._tiling = tiling
        self._space = tiling.space
        self._stream = tiling.space.stream
        self._leaf_bytes = leaf_bytes or self._stream.memory // 2
        down, across = boxes["down"].astype(np.int64), boxes["across"].astype(np.int64)
        sizes = {"fronts": across, "ends": across, "border": down, "moves": across * boxes["span"]}
        for name, size in sizes.items():
            boxes[name] = np.cumsum(size) - size
        self._boxes = boxes
        self._edges = tiling.edges(across.sum(), down.sum())
        self._states: Any = None  # of the walks, once their ends are known

    def scores(self) -> Indices:
        return np.asarray(self._fill(self._boxes, self._edges, find_ends=True)["score"])

    def traces(self) -> Traces:
        self._text_ends = np.cumsum(2 * sum(sizes_of(self._boxes["pair"])))
        self._text = self._stream.empty(self._text_ends[-1])
        self._trace(self._boxes, self._edges)
        paths = np.ascontiguousarray(self._states["path"])
        starts = self._text_ends - paths[:, -1]
        text = self._stream.download(
            self._text[starts[0] :], np.uint8, self._text_ends[-1] - starts[0]
        )
        cigars = gathered_text(text, starts - starts[0], paths[:, -1])
        return Traces(self._states["at"]["score"], paths, cigars)

    def _fill(
        self,
        boxes: Boxes,
        edges: _Edges,
        find_ends: bool,
        *,
        grid: _Grid = (1, None, None),
        moves: Buffer = None,
    ) -> Any:
        """Sweeps the boxes one anti-diagonal of tiles at a time, and returns their best ends."""
        space, stream, tiling = self._space, self._stream, self._tiling
        columns = int(boxes["across"].sum())
        ends = stream.upload(np.array((NO_SCORE, 0, 0), END).repeat(columns)) if find_ends else None
        before = [*space.scoring(tiling.lane), space.queries, space.targets, stream.upload(boxes)]
        after = [*edges, *grid, moves, ends]
        variant = tiling.variant(moves is not None)
        diagonals = boxes["down"] + boxes["across"] - 1
        widest, last = int(tiling.widths(boxes).max()), int(diagonals[0])
        for diagonal, count in enumerate(np.searchsorted(-diagonals, -np.arange(last)).tolist()):
            tiles = min(diagonal + 1, widest, last - diagonal)
            cells = max(count * tiles, 4 * stream.info.processors) * tiling.height * TILE_WIDTH
            arguments = [*before, tiles, tiling.height, diagonal, *after]
            stream.launch(variant, count * tiles, arguments, tiling.shared_memory, cells)
        if not find_ends:
            return None
        found = stream.download(ends, END, columns)
        owners = np.repeat(range(len(boxes)), boxes["across"])
        return found[np.lexsort((found["i"], found["j"], -found["score"], owners))[boxes["ends"]]]

    def _trace(self, boxes: Boxes, edges: _Edges) -> None:
        """Walks from each box's last tile out of it. For whole tables, finds their ends first."""
        stream = self._stream
        tiling = self._tiling
        is_table = self._states is None
        tiles = int((boxes["across"].astype(np.int64) * boxes["span"]).sum())
        if len(boxes) > 1 or tiles == 1 or tiles * tiling.move_size <= self._leaf_bytes:
            moves = stream.empty(tiles * tiling.move_size)
            self._begin(self._fill(boxes, edges, is_table, moves=moves))
            self._walk(boxes, moves)
            return

        # Each level of squares holds a fraction of the one above, so this one gets half the memory.
        (box,) = boxes
        down, across = int(box["down"]), int(box["across"])
        squares = min(
            max(stream.memory // 2 // int(tiling.bytes_of(boxes, False)[0]), 2), _FINEST_GRID
        )
        side = -(-max(down, across) // squares)
        kept = tiling.edges(-(-down // side) * across, -(-across // side) * down)
        self._begin(self._fill(boxes, edges, is_table, grid=(side, *kept)))
        if is_table:
            self._walk(boxes, None)
        while not self._states[0]["finished"]:
            score, i, j = self._states[0]["at"].tolist()
            a, b = tiling.holding(box, i, j)
            if a < 0 or b < 0:
                return
            square = boxes.copy()
            top = a - a % side
            left = b - b % side
            square["top"] = box["top"] + top
            square["left"] = box["left"] + left
            square["floor"] = score
            square["down"] = a - top + 1
            square["span"] = min(a - top + 1, tiling.boxes(boxes["pair"])["span"][0])
            square["across"] = b - left + 1
            # No square is entered twice, so its checkpoints can be worked on in place.
            fronts = kept.fronts[(a // side * across + left) * tiling.top_size :]
            self._trace(
                square, _Edges(fronts, kept.borders[(b // side * down + top) * tiling.left_size :])
            )

    def _begin(self, ends: Any) -> None:
        if ends is not None:
            self._states = states = np.zeros(len(ends), WALKER)
            states["at"] = ends
            states["text"] = self._text_ends
            states["finished"] = ends["score"] == NO_SCORE
            self._walkers = self._stream.upload(states)

    def _walk(self, boxes: Boxes, moves: Buffer) -> None:
        space, stream, tiling = self._space, self._stream, self._tiling
        inputs = [space.scoring(tiling.lane)[0], space.plain_matrix, space.queries, space.targets]
        arguments = [
            *inputs,
            stream.upload(boxes),
            tiling.height,
            tiling.strips,
            moves,
            self._walkers,
            self._text,
        ]
        stream.launch(variants.WALKS[tiling.lane.pieces], len(boxes), arguments)
        self._states = stream.download(self._walkers, WALKER, len(boxes))
