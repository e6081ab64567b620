"""Drives kernels/cuda/tiles.cu: long pairs, and their paths within the memory budget.

Boxes of tiles whose moves fit are filled together, and walked. A larger one is swept alone for a
grid of checkpoints, and only the squares that the path crosses are done again, each as a box.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.device import Buffer
from gpualign.backends.cuda.geometry import runs_within, whole_lane
from gpualign.backends.cuda.variants import (
    INT32,
    SCOUT,
    TILE_COLUMNS,
    WALKS,
    WARP,
    Lane,
    Variant,
    packed_lanes,
)
from gpualign.backends.cuda.workspace import PAIR, PairArray, Workspace, gathered_text, sizes_of
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices

END = np.dtype([("score", "i8"), ("i", "i4"), ("j", "i4")])
WALKER = np.dtype(
    [
        ("at", END),
        ("text", "i8"),
        ("started", "i4"),
        ("finished", "i4"),
        ("path", "8i4"),
        ("walk", "V56"),
    ]
)
BOX = np.dtype(
    [("pair", PAIR)]
    + [(name, "i8") for name in ("floor", "strips", "border", "moves", "ends")]
    + [(name, "i4") for name in ("top", "left", "down", "across", "span", "unused")]
)
Boxes = NDArray[Any]
TILE_WIDTH = WARP * TILE_COLUMNS
_FINEST_GRID = 16  # a grid of g squares a side is refilled in about 1 / g of the time of its sweep
_MOST_TILES = 8000  # on a diagonal of one group, which is several for each warp of any GPU
_LONGEST_SCOUTED = 2**21  # one warp takes some tenths of a second


class _Rims(NamedTuple):
    """The rows above some boxes, and the columns to their left."""

    strips: Buffer
    borders: Buffer


def long_pairs(
    space: Workspace, pairs: PairArray, trace: bool
) -> Iterator[tuple[Indices, "LongPairs"]]:
    """In groups that fit the memory, each with the places of its pairs."""
    if not len(pairs):
        return
    stream, scheme = space.stream, space.scheme
    lane = whole_lane(scheme, int(pairs["m"].max()), int(pairs["n"].max()))
    tiling = Tiling(space, lane)
    boxes = tiling.boxes(pairs)
    widths = np.minimum(boxes["down"], boxes["across"])
    # Until the tiles outnumber the warps, skipping some would save no time.
    is_crowded = widths.sum() > stream.limits.scouted_from * stream.info.processors
    if is_crowded and lane is INT32 and not scheme.local and scheme.band is None:
        tiling.bound(boxes, scouted(space, pairs))
    if lane is INT32:
        rise = 2 * max(stream.limits.tile_height, TILE_WIDTH) * (scheme.highest + 2 * scheme.tilt)
        for packed in packed_lanes("fill_tiles", stream.info.arch, scheme.local, trace):
            if rise + 4 * scheme.gap_open <= packed.room(scheme):
                tiling = Tiling(space, packed)

    loads = tiling.bytes_of(boxes, trace) / stream.memory
    order = np.argsort(-(boxes["down"] + boxes["across"]), kind="stable")
    groups, order = list(order[loads[order] > 0.5, None]), order[loads[order] <= 0.5]
    if len(order):
        loads = np.maximum(
            loads[order] / (1 - loads[order].max()),
            np.maximum.accumulate(widths[order]) / _MOST_TILES,
        )
        groups += [order[run] for run in runs_within(loads, 1)]
    yield from ((places, LongPairs(tiling, boxes[places])) for places in groups)


def scouted(space: Workspace, pairs: PairArray) -> Indices:
    """A score that each is sure to reach."""
    stream, floors = space.stream, np.full(len(pairs), NO_SCORE)
    places = np.flatnonzero(sum(sizes_of(pairs)) <= _LONGEST_SCOUTED)
    for first in range(0, len(places), _MOST_TILES):
        some = places[first : first + _MOST_TILES]
        found = stream.empty(8 * len(some))
        stream.launch(
            SCOUT,
            len(some),
            [
                *space.scoring(INT32),
                space.queries,
                space.targets,
                stream.upload(pairs[some]),
                found,
            ],
        )
        floors[some] = stream.download(found, np.int64, len(some))
    return floors


class Tiling:
    """The sizes of tiles in one lane."""

    def __init__(self, space: Workspace, lane: Lane) -> None:
        self.space, self.lane, self.height = space, lane, space.stream.limits.tile_height
        # The bytes of one tile's top side, left side and moves.
        self.top_size = WARP * ((1 + lane.pieces) * TILE_COLUMNS + 1) * lane.size
        self.left_size = self.height * lane.crossing_size
        self.move_size = (self.height + WARP - 1) * self.variant(True).step_size // lane.seats

    def variant(self, trace: bool) -> Variant:
        scheme = self.space.scheme
        return Variant(
            "fill_tiles", self.lane, TILE_COLUMNS, scheme.local, trace, scheme.band is not None
        )

    @property
    def shared_memory(self) -> int:
        """A packed border, and the matrix."""
        sizes = (
            (self.height + WARP + 1) * self.lane.crossing_size,
            2 * (len(self.space.scheme.matrix) + 1) ** 2,
        )
        return (16 + sum(sizes)) * (self.lane.seats == 2)

    def boxes(self, pairs: PairArray) -> Boxes:
        boxes = np.zeros(len(pairs), BOX)
        boxes["pair"], boxes["floor"], boxes["across"] = (
            pairs,
            NO_SCORE,
            -(-pairs["n"] // TILE_WIDTH),
        )
        boxes["down"] = boxes["span"] = -(-pairs["m"] // self.height)
        return boxes

    def bound(self, boxes: Boxes, floors: Indices) -> None:
        """A path that strays over g diagonals leaves g letters unpaired, which lose their share of
        `highest` and, with no free end, pay for a gap. So only a band can reach a floor.
        """
        scheme, (m, n) = self.space.scheme, sizes_of(boxes["pair"])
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

    def rims(self, across: int, down: int) -> _Rims:
        stream, slack = self.space.stream, (WARP + 1) * self.lane.crossing_size
        return _Rims(
            stream.empty(int(across) * self.top_size),
            stream.empty(int(down) * self.left_size + slack),
        )


class LongPairs:
    """Their boxes come in falling order of their diagonals. Only a lone one may pass the memory."""

    def __init__(self, tiling: Tiling, boxes: Boxes, leaf_bytes: int = 0) -> None:
        self._tiling, self._space, self._stream = tiling, tiling.space, tiling.space.stream
        self._leaf_bytes = leaf_bytes or self._stream.memory // 2
        down, across = boxes["down"].astype(np.int64), boxes["across"].astype(np.int64)
        sizes = {"strips": across, "ends": across, "border": down, "moves": across * boxes["span"]}
        for name, size in sizes.items():
            boxes[name] = np.cumsum(size) - size
        self._boxes, self._rims = boxes, tiling.rims(across.sum(), down.sum())
        self._states: Any = None  # of the walks, once their ends are known

    def scores(self) -> Indices:
        return np.asarray(self._fill(self._boxes, self._rims, find_ends=True)["score"])

    def traces(self) -> Traces:
        self._text_ends = np.cumsum(2 * sum(sizes_of(self._boxes["pair"])))
        self._text = self._stream.empty(self._text_ends[-1])
        self._trace(self._boxes, self._rims)
        paths = np.ascontiguousarray(self._states["path"])
        starts = self._text_ends - paths[:, -1]
        text = self._stream.download(
            self._text[starts[0] :], np.uint8, self._text_ends[-1] - starts[0]
        )
        return Traces(
            self._states["at"]["score"],
            paths,
            gathered_text(text, starts - starts[0], paths[:, -1]),
        )

    def _fill(
        self,
        boxes: Boxes,
        rims: _Rims,
        find_ends: bool,
        side: int = 1,
        kept: tuple[Buffer, Buffer] = (None, None),
        moves: Buffer = None,
    ) -> Any:
        space, stream, tiling = self._space, self._stream, self._tiling
        columns = int(boxes["across"].sum())
        ends = stream.empty(columns * END.itemsize) if find_ends else None
        before = [*space.scoring(tiling.lane), space.queries, space.targets, stream.upload(boxes)]
        after = [*rims, side, *kept, moves, ends]
        variant, diagonals = tiling.variant(moves is not None), boxes["down"] + boxes["across"] - 1
        widest, last = int(np.minimum(boxes["down"], boxes["across"]).max()), int(diagonals[0])
        for diagonal, count in enumerate(np.searchsorted(-diagonals, -np.arange(last)).tolist()):
            tiles = min(diagonal + 1, widest, last - diagonal)
            slots = -(-tiles // tiling.lane.seats)
            cells = max(count * tiles, 4 * stream.info.processors) * tiling.height * TILE_WIDTH
            arguments = [*before, slots, tiling.height, diagonal, *after]
            stream.launch(variant, count * slots, arguments, tiling.shared_memory, cells)
        if not find_ends:
            return None
        found, owners = (
            stream.download(ends, END, columns),
            np.repeat(range(len(boxes)), boxes["across"]),
        )
        return found[np.lexsort((found["i"], found["j"], -found["score"], owners))[boxes["ends"]]]

    def _trace(self, boxes: Boxes, rims: _Rims) -> None:
        """Walks from each box's last tile out of it. For whole tables, finds their ends first."""
        stream, tiling, is_table = self._stream, self._tiling, self._states is None
        tiles = int((boxes["across"].astype(np.int64) * boxes["span"]).sum())
        if len(boxes) > 1 or tiles == 1 or tiles * tiling.move_size <= self._leaf_bytes:
            moves = stream.empty(tiles * tiling.move_size)
            self._begin(self._fill(boxes, rims, is_table, moves=moves))
            self._walk(boxes, moves)
            return

        # Each level of squares holds a fraction of the one above, so this one gets half the memory.
        (box,), height = boxes, tiling.height
        down, across = int(box["down"]), int(box["across"])
        squares = min(
            max(stream.memory // 2 // int(tiling.bytes_of(boxes, False)[0]), 2), _FINEST_GRID
        )
        side = -(-max(down, across) // squares)
        kept = tiling.rims(-(-down // side) * across, -(-across // side) * down)
        self._begin(self._fill(boxes, rims, is_table, side, kept))
        if is_table:
            self._walk(boxes, None)
        while not self._states[0]["finished"]:
            score, i, j = self._states[0]["at"].tolist()
            a = (i - 1 + -int(box["pair"]["m"]) % height) // height - int(box["top"])
            b = (j - 1 + -int(box["pair"]["n"]) % TILE_WIDTH) // TILE_WIDTH - int(box["left"])
            if a < 0 or b < 0:
                return
            square, top, left = boxes.copy(), a - a % side, b - b % side
            square["top"], square["left"], square["floor"] = (
                box["top"] + top,
                box["left"] + left,
                score,
            )
            square["down"] = square["span"] = a - top + 1
            square["across"] = b - left + 1
            # No square is entered twice, so its checkpoints can be worked on in place.
            strips = kept.strips[(a // side * across + left) * tiling.top_size :]
            self._trace(
                square, _Rims(strips, kept.borders[(b // side * down + top) * tiling.left_size :])
            )

    def _begin(self, ends: Any) -> None:
        if ends is not None:
            self._states = states = np.zeros(len(ends), WALKER)
            states["at"], states["text"], states["finished"] = (
                ends,
                self._text_ends,
                ends["score"] == NO_SCORE,
            )
            self._walkers = self._stream.upload(states)

    def _walk(self, boxes: Boxes, moves: Buffer) -> None:
        space, stream, tiling = self._space, self._stream, self._tiling
        inputs = [space.scoring(tiling.lane)[0], space.plain_matrix, space.queries, space.targets]
        arguments = [*inputs, stream.upload(boxes), tiling.height, moves, self._walkers, self._text]
        stream.launch(WALKS[tiling.lane.pieces], len(boxes), arguments)
        self._states = stream.download(self._walkers, WALKER, len(boxes))
