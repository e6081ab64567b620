"""Keeps the books of CuPy's memory pool, with no memory behind them.

As there, a request takes the smallest free piece that fits, and else a new block. A block goes back
to the card only when all of it is free, and then only on demand or at the pool's limit.
"""

import threading
from dataclasses import dataclass, field

_UNIT = 512


@dataclass(eq=False)
class _Block:
    size: int
    owner: str  # CuPy keeps the blocks of each stream apart.
    pieces: dict[int, int] = field(default_factory=dict)  # the start and the size of each in use

    def gaps(self) -> list[tuple[int, int]]:
        """Returns the size and the start of each free piece."""
        starts = [*sorted(self.pieces), self.size]
        ends = [0, *(start + self.pieces[start] for start in starts[:-1])]
        return [(start - end, end) for start, end in zip(starts, ends, strict=True)]


class PoolModel:
    def __init__(self) -> None:
        self._blocks: list[_Block] = []
        self._limit = 0
        self.freed: list[tuple[_Block, int]] = []  # A finalizer puts here what `malloc` returned.
        self._lock = threading.RLock()

    def malloc(self, size: int) -> tuple[_Block, int]:
        size, owner = -(-size // _UNIT) * _UNIT, threading.current_thread().name
        with self._lock:
            own = [each for each in self._settled() if each.owner == owner]
            fitting = [(*gap, each) for each in own for gap in each.gaps() if gap[0] >= size]
            if not fitting:
                if 0 < self._limit < self.total_bytes() + size:
                    self.free_all_blocks()
                if 0 < self._limit < self.total_bytes() + size:
                    raise MemoryError
                self._blocks.append(_Block(size, owner))
                fitting = [(size, 0, self._blocks[-1])]
            _, start, block = min(fitting, key=lambda each: each[0])
            block.pieces[start] = size
            return block, start

    def set_limit(self, size: int) -> None:
        self._limit = size

    def total_bytes(self) -> int:
        return sum(each.size for each in self._blocks)

    def free_bytes(self) -> int:
        with self._lock:
            return self.total_bytes() - sum(sum(each.pieces.values()) for each in self._settled())

    def free_all_blocks(self) -> None:
        with self._lock:
            self._blocks = [each for each in self._settled() if each.pieces]

    def _settled(self) -> list[_Block]:
        while self.freed:
            block, start = self.freed.pop()
            del block.pieces[start]
        return self._blocks
