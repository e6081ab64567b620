"""Drives kernels/cuda/tiles.cu: long pairs, and their paths within the memory budget.

Boxes of tiles whose moves fit are filled together, and walked. A larger one is swept alone for a
grid of checkpoints, and only the squares that the path crosses are done again, each as a box.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda import variants
from gpualign.backends.cuda.geometry import runs_within, whole_lane
from gpualign.backends.cuda.stream import Buffer
from gpualign.backends.cuda.variants import INT32, TILE_COLUMNS, WARP, Lane, Variant
from gpualign.backends.cuda.workspace import PAIR, PairArray, Workspace, gathered_text, sizes_of
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices

END = np.dtype([("score", "i8"), ("i", "i4"), ("j", "i4")])
_PROGRESS = [("at", END), ("text", "i8"), ("started", "i4"), ("finished", "i4")]
WALKER = np.dtype([*_PROGRESS, ("path", "8i4"), ("walk", "V56")])
BOX = np.dtype(
    [("pair", PAIR)]
    + [(name, "i8") for name in ("floor", "strips", "border", "moves", "ends")]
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
    """The rows above some boxes, and the columns to their left."""

    strips: Buffer
    borders: Buffer


def long_pairs(
    space: Workspace, pairs: PairArray, trace: bool
) -> Iterator[tuple[Indices, "LongPairs"]]:
    """Yields the pairs in groups that fit the memory, each with the indices of its pairs."""
    if not len(pairs):
        return
    stream, scheme = space.stream, space.scheme
    lane = whole_lane(scheme, int(pairs["m"].max()), int(pairs["n"].max()))
    tiling = Tiling(space, lane)
    boxes = tiling.boxes(pairs)
    widths = np.minimum(boxes["down"], boxes["across"])
    # Until the tiles outnumber the warps, skipping some would save no time.
    is_crowded = widths.sum() > stream.limits.bounded_from * stream.info.processors
    if is_crowded and lane is INT32 and not scheme.local and scheme.band is None:
        tiling.bound(boxes, lower_bounds(space, pairs))
    if lane is INT32:
        rise = 2 * max(stream.limits.tile_height, TILE_WIDTH) * (scheme.highest + 2 * scheme.tilt)
        for packed in variants.packed_lanes("fill_tiles", stream.info.arch, scheme.local, trace):
            if rise + 4 * scheme.gap_open <= packed.room(scheme):
                tiling = Tiling(space, packed)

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


def lower_bounds(space: Workspace, pairs: PairArray) -> Indices:
    """Returns a score that each pair is sure to reach."""
    stream = space.stream
    floors = np.full(len(pairs), NO_SCORE)
    indices = np.flatnonzero(sum(sizes_of(pairs)) <= _LONGEST_BOUNDED)
    for first in range(0, len(indices), _MOST_TILES):
        some = indices[first : first + _MOST_TILES]
        found = stream.empty(8 * len(some))
        inputs = [*space.scoring(INT32), space.queries, space.targets, stream.upload(pairs[some])]
        stream.launch(variants.LOWER_BOUND, len(some), [*inputs, found])
        floors[some] = stream.download(found, np.int64, len(some))
    return floors


class Tiling:
    """The sizes of tiles in one lane type."""

    def __init__(self, space: Workspace, lane: Lane) -> None:
        self.space = space
        self.lane = lane
        self.height = space.stream.limits.tile_height
        # The bytes of one tile's top side, left side and moves.
        self.top_size = WARP * ((1 + lane.pieces) * TILE_COLUMNS + 1) * lane.size
        self.left_size = self.height * lane.crossing_size
        self.move_size = (
            (self.height + WARP - 1) * self.variant(True).step_size // lane.pairs_a_lane
        )

    def variant(self, trace: bool) -> Variant:
        scheme = self.space.scheme
        return Variant(
            "fill_tiles", self.lane, TILE_COLUMNS, scheme.local, trace, scheme.band is not None
        )

    @property
    def shared_memory(self) -> int:
        """The bytes for a packed border and for the matrix."""
        sizes = (
            (self.height + WARP + 1) * self.lane.crossing_size,
            2 * (len(self.space.scheme.matrix) + 1) ** 2,
        )
        return (16 + sum(sizes)) * (self.lane.pairs_a_lane == 2)

    def boxes(self, pairs: PairArray) -> Boxes:
        boxes = np.zeros(len(pairs), BOX)
        boxes["pair"] = pairs
        boxes["floor"] = NO_SCORE
        boxes["across"] = -(-pairs["n"] // TILE_WIDTH)
        boxes["down"] = boxes["span"] = -(-pairs["m"] // self.height)
        return boxes

    def bound(self, boxes: Boxes, floors: Indices) -> None:
        """Gives each box its floor, and the band of tiles that could reach it.

        A path that strays over g diagonals leaves g letters unpaired, which lose their share of
        `highest` and, with no free end, pay for a gap. So only a band can reach a floor.
        """
        scheme = self.space.scheme
        m, n = sizes_of(boxes["pair"])
        boxes["floor"] = floors
        if loss := scheme.highest + 2 * scheme.gap_extend * (not scheme.free_ends):
            # A thread judges several cells at once, each as if it were the first.
            leniency = max(TILE_COLUMNS, -(-self.height // WARP)) * (
                scheme.highest + 2 * scheme.tilt
            )
            band = (scheme.highest * (m + n) - 2 * (floors - leniency)) // loss
            boxes["span"] = np.minimum((band + TILE_WIDTH) // self.height + 3, boxes["down"])

    def bytes_of(self, boxes: Boxes, trace: bool) -> Any:
        down, across, span = (boxes[name].astype(np.int64) for name in ("down", "across", "span"))
        return (
            across * self.top_size + down * self.left_size + across * span * self.move_size * trace
        )

    def edges(self, across: int, down: int) -> _Edges:
        stream = self.space.stream
        slack = (WARP + 1) * self.lane.crossing_size
        return _Edges(
            stream.empty(int(across) * self.top_size),
            stream.empty(int(down) * self.left_size + slack),
        )


class LongPairs:
    """A group of long pairs, longest first. Only a pair that is alone may exceed the memory."""

    def __init__(self, tiling: Tiling, boxes: Boxes, leaf_bytes: int = 0) -> None:
        self._tiling = tiling
        self._space = tiling.space
        self._stream = tiling.space.stream
        self._leaf_bytes = leaf_bytes or self._stream.memory // 2
        down, across = boxes["down"].astype(np.int64), boxes["across"].astype(np.int64)
        sizes = {"strips": across, "ends": across, "border": down, "moves": across * boxes["span"]}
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
        ends = stream.empty(columns * END.itemsize) if find_ends else None
        before = [*space.scoring(tiling.lane), space.queries, space.targets, stream.upload(boxes)]
        after = [*edges, *grid, moves, ends]
        variant = tiling.variant(moves is not None)
        diagonals = boxes["down"] + boxes["across"] - 1
        widest, last = int(np.minimum(boxes["down"], boxes["across"]).max()), int(diagonals[0])
        for diagonal, count in enumerate(np.searchsorted(-diagonals, -np.arange(last)).tolist()):
            tiles = min(diagonal + 1, widest, last - diagonal)
            slots = -(-tiles // tiling.lane.pairs_a_lane)
            cells = max(count * tiles, 4 * stream.info.processors) * tiling.height * TILE_WIDTH
            arguments = [*before, slots, tiling.height, diagonal, *after]
            stream.launch(variant, count * slots, arguments, tiling.shared_memory, cells)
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
        height = tiling.height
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
            a = (i - 1 + -int(box["pair"]["m"]) % height) // height - int(box["top"])
            b = (j - 1 + -int(box["pair"]["n"]) % TILE_WIDTH) // TILE_WIDTH - int(box["left"])
            if a < 0 or b < 0:
                return
            square = boxes.copy()
            top = a - a % side
            left = b - b % side
            square["top"] = box["top"] + top
            square["left"] = box["left"] + left
            square["floor"] = score
            square["down"] = square["span"] = a - top + 1
            square["across"] = b - left + 1
            # No square is entered twice, so its checkpoints can be worked on in place.
            strips = kept.strips[(a // side * across + left) * tiling.top_size :]
            self._trace(
                square, _Edges(strips, kept.borders[(b // side * down + top) * tiling.left_size :])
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
        arguments = [*inputs, stream.upload(boxes), tiling.height, moves, self._walkers, self._text]
        stream.launch(variants.WALKS[tiling.lane.pieces], len(boxes), arguments)
        self._states = stream.download(self._walkers, WALKER, len(boxes))
