"""Applies `search --sites`: drops a row that lies mostly within a better one, along the query."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.results.rows import Rows
from gpualign.results.whole_queries import WholeQueries
from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.sequences.packed import ranges
from gpualign.sequences.work import Indices, runs_that_fit

_MOST_COMPARED, _MOST_TRIED = 2**20, 2**14  # A round compares so many pairs, for so many rows.
_COLUMNS = "query_index", "target_index", "score", "query_start", "query_end"


class BestAtSites:
    """Takes rows in the order of their queries, and hands on those that are kept."""

    def __init__(self) -> None:
        self._queries = WholeQueries()

    def add(self, rows: Rows) -> list[Rows]:
        return _kept(self._queries.add(rows))

    def finish(self) -> list[Rows]:
        return _kept(self._queries.finish())


def _kept(parts: list[Rows]) -> list[Rows]:
    if not any(map(len, parts)):
        return parts
    queries, targets, scores, starts, ends = (
        np.concatenate([each.numbers(name) for each in parts]) for name in _COLUMNS
    )
    # Each query gets a stretch of one line. A tie goes to the earlier target, and then row.
    shifts = np.cumsum(np.diff(queries, prepend=-1) != 0) * (LONGEST_SEQUENCE + 1)
    order = np.lexsort((targets, -scores))
    is_kept = np.empty(len(order), bool)
    is_kept[order] = ~_is_covered((starts + shifts)[order], (ends + shifts)[order])
    masks = np.split(is_kept, np.cumsum(list(map(len, parts)))[:-1])
    return [rows.take(mask) for rows, mask in zip(parts, masks, strict=True)]


def _is_covered(starts: Indices, ends: Indices) -> NDArray[np.bool_]:
    """Says which stretches have more than half of their length within an earlier one.

    That one holds their middle. The first rows cover most of the others, which are then not
    compared again.
    """
    is_covered, middles, first = np.zeros(len(starts), bool), (starts + ends) // 2, 0
    left: Any = np.argsort(middles, kind="stable")
    while len(left := left[~is_covered[left] & (left > first)]):
        tried = slice(first, first + _MOST_TRIED)
        low, high = (np.searchsorted(middles[left], each[tried]) for each in (starts, ends))
        some = next(runs_that_fit((high - low) / _MOST_COMPARED))
        better = first + np.repeat(np.arange(some.stop), (high - low)[some])
        rows = left[ranges(low[some], (high - low)[some])]
        shared = np.minimum(ends[rows], ends[better]) - np.maximum(starts[rows], starts[better])
        is_covered[rows[(better < rows) & (2 * shared > ends[rows] - starts[rows])]] = True
        first += some.stop
    return is_covered
