"""Cuts a job into parts of about equal work, by its inputs and options alone.

Pairs are numbered in the order of their rows, and a part is a range of those numbers.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpualign.errors import OptionError
from gpualign.sequences.numbering import AnyNumbering, Workload

MOST_PARTS = 10**6  # The names of parts have six digits.
# 240 parts can be shared evenly by most small numbers of shards. A large job gets more, but no more
# than a folder or a bucket lists with ease.
_USUAL_PARTS, _MOST_USUAL_PARTS = 240, 10**5
# A part is no smaller than the cost of its file. It is no larger than a minute or two of one core,
# which is what a lost machine costs, or than about a gigabyte of rows.
_FEWEST_CELLS, _MOST_CELLS, _MOST_PAIRS = 10**7, 2 * 10**12, 2**24
# A file takes some 10 ms, so past the first 24 a part is at least 10 times that much work.
_FEW_PARTS, _CELLS_FOR_MORE = 24, 2 * 10**9
# Few pairs of a screened job give rows, so a part is at least a second of work.
_FEWEST_SCREENED = 2 * 10**10
# A thread takes a whole pair, so a part of a few long pairs would leave threads idle.
_FEWEST_PAIRS = 64
_ROUND = 8  # More than a few parts come in multiples of this, which 2, 4 or 8 shards share evenly.


@dataclass(frozen=True)
class Partition:
    """The parts of a job. A manifest stores it under the key `plan`."""

    starts: list[int]  # each part's first pair, and the number of pairs
    cells: list[int]

    def __len__(self) -> int:
        return len(self.cells)

    def pairs(self, part: int) -> range:
        return range(self.starts[part], self.starts[part + 1])

    def share(self, index: int, count: int) -> list[int]:
        """Returns one shard's parts. From the largest down, each goes to the least loaded shard."""
        loads = [(0, 0, shard) for shard in range(min(count, len(self)))]
        mine = []
        for part in sorted(range(len(self)), key=lambda part: -self.cells[part]):
            cells, parts, shard = loads[0]
            heapq.heapreplace(loads, (cells + self.cells[part], parts + 1, shard))
            if shard == index:
                mine.append(part)
        return sorted(mine)


class Weights(NamedTuple):
    """What a job's cells and pairs cost, beside those of a plain job."""

    effort: float  # how many usual cells one of its cells is worth
    rows: float = 1  # the share of its pairs that are aligned
    whole_queries: bool = False
    is_screened: bool = False


def cut(
    work: Workload, numbering: AnyNumbering, part_size: int | None, weights: Weights
) -> Partition:
    """Cuts a job into parts of equal work, or of about `part_size` pairs."""
    pairs = int(work.pairs[-1])
    cells = work.cells[-1]
    whole_queries = weights.whole_queries or (weights.is_screened and not part_size)
    if part_size is None:
        weight = cells * weights.effort
        least = _FEWEST_SCREENED if weights.is_screened else _FEWEST_CELLS
        most = min(weight / least, max(weight / _CELLS_FOR_MORE, _FEW_PARTS))
        usual = np.clip(_USUAL_PARTS, weight / _MOST_CELLS, most)
        usual = max(usual, _ROUND * weights.is_screened)
        usual = min(usual, max(pairs / _FEWEST_PAIRS, _ROUND))
        count = min(max(usual, 1.5 * pairs * weights.rows / _MOST_PAIRS), _MOST_USUAL_PARTS)
        most_pairs = max(int(_MOST_PAIRS / max(weights.rows, 1e-12)), pairs // _MOST_USUAL_PARTS)
    else:
        count = pairs / part_size
        most_pairs = part_size
        # Splitting the parts that pass the cap adds at most as many again.
        if part_size < (least := 2 * pairs // (MOST_PARTS - _ROUND) + 1):
            raise OptionError(
                f"--part-size {part_size} may make more than {MOST_PARTS:,} parts of "
                f"{pairs:,} pairs. Give {least:,} or more."
            )
    count = math.ceil(count if count <= _ROUND / 2 else math.ceil(count / _ROUND) * _ROUND)
    goals = np.interp(np.linspace(0, cells, count + 1)[1:-1], work.cells, work.pairs).round()

    def settled(stop: int) -> int:
        if not whole_queries or stop == pairs:
            return stop
        return int(numbering.first_pair(numbering.query_of(stop)))

    starts = [0]
    for goal in map(settled, [*map(int, goals), pairs]):
        while (left := goal - starts[-1]) > 0:
            pieces = -(-left // most_pairs)
            stop = settled(starts[-1] + -(-left // pieces))
            if stop == starts[-1]:  # one query is past the cap
                stop = int(numbering.first_pair(numbering.query_of(stop) + 1))
            starts.append(stop)
    starts += [0] * (not pairs)  # an empty part still tells the columns
    return Partition(starts, list(map(round, np.diff(work.cells_before(starts)).tolist())))
