"""How the table of a long pair is cut into tiles, and what those take in memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.stream import Buffer
from gpualign.backends.cuda.variants import TILE_COLUMNS, WARP, Lane, Variant
from gpualign.backends.cuda.workspace import PAIR, PairArray, Workspace, sizes_of
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices

BOX = np.dtype(
    [("pair", PAIR)]
    + [(name, "i8") for name in ("floor", "fronts", "border", "moves", "ends")]
    + [(name, "i4") for name in ("top", "left", "down", "across", "span", "unused")]
)
Boxes = NDArray[Any]
TILE_WIDTH = WARP * TILE_COLUMNS


class Edges(NamedTuple):
    """The fronts of the waves above some boxes, and the columns to their left."""

    fronts: Buffer = None
    borders: Buffer = None


class Moves(NamedTuple):
    """The moves of some tiles. A local tile may be `postponed`, and keep its `edges` instead."""

    words: Buffer = None
    postponed: Buffer = None
    edges: Edges = Edges()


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
        self._words_size = self.height * TILE_WIDTH * lane.pieces // 2
        edges = self.top_size + self.left_size + 1
        self.move_size = self._words_size + edges * space.scheme.local

    def variant(self, trace: bool) -> Variant:
        scheme = self.space.scheme
        is_banded = scheme.band is not None
        return Variant("fill_tiles", self.lane, TILE_COLUMNS, scheme.local, trace, is_banded)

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

    def holding(self, boxes: Boxes, cells: NDArray[Any]) -> tuple[Indices, Indices]:
        """Returns the tile that holds each box's cell, counted down and across from its first."""
        b, column = np.divmod(cells["j"] - 1 + -sizes_of(boxes["pair"])[1] % TILE_WIDTH, TILE_WIDTH)
        step = cells["i"] - 1 + b * self.shear + column * self.strips // TILE_WIDTH
        return step // self.height - boxes["top"], b - boxes["left"]

    def single_tiles(self, boxes: Boxes, a: Indices, b: Indices) -> Boxes:
        """Returns a box for one postponed tile of each, with the edges that it kept."""
        tiles = boxes.copy()
        tiles["top"] += a
        tiles["left"] += b
        tiles["down"] = tiles["across"] = tiles["span"] = 1
        place = boxes["moves"] + b * boxes["span"] + a % boxes["span"]
        tiles["moves"] = tiles["fronts"] = tiles["border"] = place
        return tiles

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
        edges = across * self.top_size + down * self.left_size
        cigars = 2 * np.add(*sizes_of(boxes["pair"]))
        return edges + (across * span * self.move_size + cigars) * trace

    def edges(self, across: int, down: int) -> Edges:
        stream = self.space.stream
        sizes = int(across) * self.top_size, int(down) * self.left_size
        return Edges(*map(stream.reserved, sizes))

    def moves(self, tiles: int) -> Moves:
        stream = self.space.stream
        words = stream.reserved(tiles * self._words_size)
        if not self.space.scheme.local:
            return Moves(words)
        return Moves(words, stream.reserved(tiles), self.edges(tiles, tiles))
