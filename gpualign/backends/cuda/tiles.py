"""Drives kernels/cuda/tiles.cu: one long pair, and its path within the memory budget.

A box of tiles whose moves fit is filled and walked. A larger one is swept for a grid of
checkpoints, and only the squares that the path crosses are done again, each as a box of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpualign.backends.cuda.device import Buffer
from gpualign.backends.cuda.pairs import PairArray
from gpualign.backends.cuda.variants import TILE_COLUMNS, WALKS, WARP, Lane, Variant
from gpualign.backends.cuda.workspace import Workspace
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE

END = np.dtype([("score", "i8"), ("i", "i4"), ("j", "i4")])
WALKER = np.dtype(
    [("at", END), ("started", "i4"), ("finished", "i4"), ("path", "8i4"), ("walk", "V56")]
)
TILE_WIDTH = WARP * TILE_COLUMNS
_FINEST_GRID = 16  # a grid of g squares a side is refilled in about 1 / g of the time of its sweep


@dataclass(frozen=True)
class _Box:
    """In tiles, with the row above it and the column to its left."""

    top: int
    left: int
    down: int
    across: int
    strips: Buffer
    border: Buffer


class LongPair:
    def __init__(self, space: Workspace, pair: PairArray, lane: Lane, leaf_bytes: int = 0) -> None:
        self._space, self._stream, self._lane = space, space.stream, lane
        self._leaf_bytes = leaf_bytes or self._stream.memory // 2
        self._pair = self._stream.upload(pair)
        self._m, self._n = int(pair["m"][0]), int(pair["n"][0])
        self._padding = -self._n % TILE_WIDTH
        self._height = self._stream.limits.tile_height
        # The bytes of one tile's top side, left side and moves.
        self._top_size = WARP * ((1 + lane.pieces) * TILE_COLUMNS + 1) * lane.size
        self._left_size = self._height * lane.crossing_size
        self._move_size = (self._height + WARP - 1) * self._variant(trace=True).step_size
        down, across = -(-self._m // self._height), -(-self._n // TILE_WIDTH)
        self._table = _Box(0, 0, down, across, *self._lines(1, down, 1, across))
        self._state: Any = None  # of the walk, once its end is known

    def score(self) -> int:
        return int(self._fill(self._table, find_end=True)["score"])

    def trace(self) -> Traces:
        room = 2 * (self._m + self._n)
        self._text = self._stream.empty(room)
        self._trace(self._table)
        score, path = self._state["at"]["score"], self._state["path"]
        text = self._stream.download(self._text[room - path[-1] :], np.uint8, path[-1])
        return Traces(np.array([score]), np.array([path]), text.tobytes())

    def _variant(self, trace: bool) -> Variant:
        scheme = self._space.scheme
        return Variant(
            "fill_tiles", self._lane, TILE_COLUMNS, scheme.local, trace, scheme.band is not None
        )

    def _lines(self, rows: int, down: int, columns: int, across: int) -> tuple[Buffer, Buffer]:
        slack = (WARP + 1) * self._lane.crossing_size
        strips = self._stream.empty(rows * across * self._top_size)
        return strips, self._stream.empty(columns * down * self._left_size + slack)

    def _fill(
        self,
        box: _Box,
        find_end: bool,
        side: int = 1,
        kept: tuple[Buffer, Buffer] = (None, None),
        moves: Buffer = None,
    ) -> Any:
        space, stream = self._space, self._stream
        ends = stream.empty(box.across * END.itemsize) if find_end else None
        before = [
            *space.scoring(self._lane),
            space.queries,
            space.targets,
            self._pair,
            self._height,
        ]
        before += [box.top, box.left, box.down, box.across]
        after = [box.strips, box.border, side, *kept, moves, ends]
        variant, diagonals = self._variant(trace=moves is not None), box.down + box.across - 1
        for diagonal in range(diagonals):
            tiles = min(diagonal + 1, box.down, box.across, diagonals - diagonal)
            cells = max(tiles, 4 * stream.info.processors) * self._height * TILE_WIDTH
            stream.launch(variant, tiles, [*before, diagonal, *after], cells=cells)
        if not find_end:
            return None
        found = stream.download(ends, END, box.across)
        return found[np.lexsort((found["i"], found["j"], -found["score"]))[0]]

    def _trace(self, box: _Box) -> None:
        """Walks from the box's last tile out of it. For the whole table, finds the end first."""
        stream, is_table = self._stream, self._state is None
        tiles = box.down * box.across
        if tiles == 1 or tiles * self._move_size <= self._leaf_bytes:
            moves = stream.empty(tiles * self._move_size)
            self._begin(self._fill(box, is_table, moves=moves))
            if not self._state["finished"]:
                self._walk(moves, *self._first_cell(box), box.down)
            return

        # Each level of squares holds a fraction of the one above, so this one gets half the memory.
        line_pair = box.across * self._top_size + box.down * self._left_size
        squares = min(max(stream.memory // 2 // line_pair, 2), _FINEST_GRID)
        side = -(-max(box.down, box.across) // squares)
        rows, columns = self._lines(
            -(-box.down // side), box.down, -(-box.across // side), box.across
        )
        self._begin(self._fill(box, is_table, side, (rows, columns)))
        while not self._state["finished"]:
            a = (int(self._state["at"]["i"]) - 1) // self._height - box.top
            b = (int(self._state["at"]["j"]) - 1 + self._padding) // TILE_WIDTH - box.left
            if a < 0 or b < 0:
                return
            # No square is entered twice, so its checkpoints can be worked on in place.
            top, left = a - a % side, b - b % side
            strips = rows[(a // side * box.across + left) * self._top_size :]
            border = columns[(b // side * box.down + top) * self._left_size :]
            self._trace(
                _Box(box.top + top, box.left + left, a - top + 1, b - left + 1, strips, border)
            )

    def _first_cell(self, box: _Box) -> tuple[int, int]:
        return box.top * self._height + 1, box.left * TILE_WIDTH + 1 - self._padding

    def _begin(self, end: Any) -> None:
        if end is None:
            return
        state = np.zeros(1, WALKER)
        state["at"], state["finished"] = end, end["score"] == NO_SCORE
        self._state, self._walker = state[0], self._stream.upload(state)
        if not self._state["finished"]:
            self._walk(None, self._m + 1, self._n + 1, 0)  # finishes a path that has no cell

    def _walk(self, moves: Buffer, first_i: int, first_j: int, down: int) -> None:
        space = self._space
        inputs = [
            space.scoring(self._lane)[0],
            space.plain_matrix,
            space.queries,
            space.targets,
            self._pair,
        ]
        box = [moves, first_i, first_j, self._height, down]
        self._stream.launch(WALKS[self._lane.pieces], 1, [*inputs, *box, self._walker, self._text])
        self._state = self._stream.download(self._walker, WALKER, 1)[0]
