"""The numpy back end: the readable reference, which shares no alignment code with the kernels.

With i along the query and j along the target:

    I[i, j] = max(H[i-1, j] - open, I[i-1, j] - extend)
    D[i, j] = max(H[i, j-1] - open, D[i, j-1] - extend)
    H[i, j] = max(H[i-1, j-1] + s(i, j), I[i, j], D[i, j])      and 0, if local

The cells of an anti-diagonal do not depend on each other, so each is one step of array arithmetic,
for many pairs at once. Other gap models have their reference in gpualign.models.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Task
from gpualign.errors import BackendError
from gpualign.models.lattice import Lattice
from gpualign.models.occurrences import ends_within
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Path, Traces
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import rows_of
from gpualign.sequences.work import Indices
from gpualign.workers import poll

# Where a cell's H comes from, in the order that ties prefer, and whether its I and D open there.
START, DIAGONAL, INSERTION, DELETION = range(4)
SOURCE, OPENS_INSERTION, OPENS_DELETION = 3, 4, 8

_GROUP_CELLS = 2**24  # A group keeps a byte of moves for each cell, so this is 16 MB.
# With this many rows in all its pairs, an anti-diagonal of a group stays in the cache.
_GROUP_ROWS = 2**15


@dataclass(frozen=True)
class NumpyBackend:
    memory: int
    name = "numpy"
    detail = "reference"
    slots = 0
    batch_cells = 10**8

    def release(self) -> None:
        pass

    def score(self, task: Task, keep: Keep) -> Scored:
        scores = np.empty(len(task.work), np.int64)
        if task.scheme.is_affine:
            for rows, group in _groups(task):
                scores[rows] = _fill(task, group, None).score
        else:
            scores[:] = [lattice.score for lattice in self._lattices(task)]
        return keep.apply(task.work, Scored(scores))

    def trace(self, task: Task) -> Traces:
        if not task.scheme.is_affine or task.bans:
            return Traces.spelled([lattice.best_path() for lattice in self._lattices(task)])
        return Traces.gathered([(rows, self._trace(task, group)) for rows, group in _groups(task)])

    def occurrences(self, task: Task, limit: int) -> tuple[Indices, Indices]:
        ends = [ends_within(*pair, limit, task.scheme.matching) for pair in _sequences(task)]
        rows = np.repeat(np.arange(len(ends)), list(map(len, ends)))
        return rows, np.concatenate([np.empty(0, np.int64), *ends])

    def _trace(self, task: Task, group: "_Group") -> Traces:
        shape = (len(group.m), int(group.m.max()) + 1, int(group.n.max()) + 1)
        if shape[1] * shape[2] > self.memory:
            raise BackendError(
                f"The numpy back end keeps a byte a cell, and {shape[1] - 1:,} by {shape[2] - 1:,} "
                "letters pass the memory budget. Use --backend cpu, or raise --memory."
            )
        moves = np.zeros(shape, np.uint8)
        ends = _fill(task, group, moves)
        paths: list[Path | None] = [None] * len(moves)
        for k in np.flatnonzero(ends.score != NO_SCORE):
            end = int(ends.i[k]), int(ends.j[k])
            pair = group.query[k], group.target[k]
            first_i, first_j, columns = _walk(moves[k], task.scheme.matching, *pair, end)
            paths[k] = Path(int(ends.score[k]), (first_i, first_j), end, columns)
        return Traces.spelled(paths)

    def _lattices(self, task: Task) -> Iterator[Lattice]:
        for k, pair in enumerate(_sequences(task)):
            query: Any
            scheme, (query, target) = task.scheme, pair
            if scheme.profiles and len(query):  # Each position is then a letter of its own.
                own = task.queries.take(task.work.pairs(np.array([k])).queries)
                scheme = replace(
                    scheme, matrix=rows_of(own, scheme), matching=scheme.matching[query]
                )
                query = np.arange(len(query))
            lattice = Lattice(scheme, query, target, self.memory)
            if task.bans:
                cells = task.bans.cells[slice(*task.bans.offsets[k : k + 2])]
                lattice.banned[np.divmod(cells, 2**32)] = True
                lattice.fill()
            yield lattice


def _sequences(task: Task) -> Iterator[tuple[NDArray[np.uint8], NDArray[np.uint8]]]:
    pairs = task.work.pairs()
    indices = zip(pairs.queries, pairs.targets, strict=True)
    return ((task.queries[a], task.targets[b]) for a, b in indices)


@dataclass(frozen=True)
class _Group:
    """Pairs padded to one size. Letter i of a sequence is in column i, counting from 1."""

    query: NDArray[np.uint8]
    target: NDArray[np.uint8]
    m: Indices
    n: Indices
    rows: Any  # This is the row of scores for each query letter: its code's, or a profile's own.


@dataclass(frozen=True)
class _Ends:
    """The score and the last cell of each pair's best path so far."""

    score: NDArray[np.int64]
    i: Indices
    j: Indices


def _groups(task: Task) -> Iterator[tuple[Indices, _Group]]:
    """Yields pairs of similar sizes together, each group with its rows in the task."""
    pairs = task.work.pairs()
    m, n = task.lengths()
    # Within a class both lengths are short, or within a factor of two.
    classes = np.frexp(m | 127)[1] * 64 + np.frexp(n | 127)[1]
    for size_class in np.unique(classes):
        members = np.flatnonzero(classes == size_class)
        height, width = m[members].max() + 1, n[members].max() + 1
        count = max(1, min(_GROUP_CELLS // (height * width), _GROUP_ROWS // height))
        for first in range(0, len(members), count):
            rows = members[first : first + count]
            query = _padded(task.queries, pairs.queries[rows])
            target = _padded(task.targets, pairs.targets[rows])
            places = task.queries.offsets[pairs.queries[rows], None] + np.arange(query.shape[1]) - 1
            own = places.clip(0, len(task.queries.codes) - 1) if task.scheme.profiles else query
            yield rows, _Group(query, target, m[rows], n[rows], own)


def _padded(packed: Packed, indices: Indices) -> NDArray[np.uint8]:
    table = np.zeros((len(indices), packed.lengths[indices].max() + 1), np.uint8)
    for row, index in zip(table, indices, strict=True):
        row[1 : packed.lengths[index] + 1] = packed[index]
    return table


def _fill(task: Task, group: _Group, moves: NDArray[np.uint8] | None) -> _Ends:
    """Fills the tables of a group, and notes each cell's moves if `moves` is given."""
    scheme = task.scheme
    free = task.scheme.free_ends
    scores = task.profile_rows if len(task.profile_rows) else scheme.matrix
    m, n = group.m[:, None], group.n[:, None]
    height, width = int(m.max()), int(n.max())
    ends = _Ends(np.full(len(m), NO_SCORE), np.zeros_like(group.m), np.zeros_like(group.n))

    def diagonal() -> NDArray[np.int64]:
        """Makes an anti-diagonal. Row i is at index i + 1, so row 0 has a neighbour above it."""
        return np.full((len(m), height + 2), NO_SCORE)

    before, last, insertions, deletions = diagonal(), diagonal(), diagonal(), diagonal()
    for d in range(height + width + 1):
        poll()
        i = np.arange(max(0, d - width), min(height, d) + 1)
        j = d - i
        above, here = slice(i[0], i[-1] + 1), slice(i[0] + 1, i[-1] + 2)

        paired = before[:, above] + scores[group.rows[:, i], group.target[:, j]]
        opened_down = last[:, above] - scheme.gap_open
        opened_right = last[:, here] - scheme.gap_open
        insertion = np.maximum(opened_down, insertions[:, above] - scheme.gap_extend)
        deletion = np.maximum(opened_right, deletions[:, here] - scheme.gap_extend)
        best = np.maximum(paired, np.maximum(insertion, deletion))

        starts = (i == 0) & ((j == 0) | ("target-start" in free))
        starts = starts | ((j == 0) & ("query-start" in free)) | (scheme.local & (best <= 0))
        best[starts] = 0
        if scheme.band is not None:
            outside = abs(i - j * m // np.maximum(n, 1)) > scheme.band
            for table in (best, insertion, deletion):
                table[outside] = NO_SCORE

        if moves is not None:
            cases = [starts, best == paired, best == insertion]
            source = np.select(cases, [START, DIAGONAL, INSERTION], DELETION)
            opens = OPENS_INSERTION * (insertion == opened_down)
            moves[:, i, j] = source + opens + OPENS_DELETION * (deletion == opened_right)
        _note_ends(ends, np.where(_may_end(scheme, i, j, m, n), best, NO_SCORE), i, j)

        before, last = last, before
        last[:, here], insertions[:, here], deletions[:, here] = best, insertion, deletion
    # A cell that no path reaches has drifted from NO_SCORE by far less than this.
    ends.score[ends.score < NO_SCORE // 2] = NO_SCORE
    return ends


def _may_end(scheme: Scheme, i: Indices, j: Indices, m: Indices, n: Indices) -> NDArray[np.bool_]:
    if scheme.ends_anywhere:
        return (i <= m) & (j <= n)
    in_last_row = (i == m) & ((j <= n) if "target-end" in scheme.free_ends else (j == n))
    return np.asarray(in_last_row | ((j == n) & (i <= m) & ("query-end" in scheme.free_ends)))


def _note_ends(ends: _Ends, scores: NDArray[np.int64], i: Indices, j: Indices) -> None:
    """Keeps the best end, with the smallest j and then the smallest i."""
    index = len(i) - 1 - scores[:, ::-1].argmax(axis=1)
    score = scores[np.arange(len(scores)), index]
    better = (score > ends.score) | ((score == ends.score) & (j[index] < ends.j))
    for kept, found in ((ends.score, score), (ends.i, i[index]), (ends.j, j[index])):
        kept[better] = found[better]


def _walk(
    moves: NDArray[np.uint8],
    matching: NDArray[np.bool_],
    query: NDArray[np.uint8],
    target: NDArray[np.uint8],
    end: tuple[int, int],
) -> tuple[int, int, str]:
    """Walks back from `end`, and returns the cell where the path starts and its columns."""
    i, j = end
    columns = []
    while (source := moves[i, j] & SOURCE) != START:
        if source == DIAGONAL:
            columns.append("=" if matching[query[i], target[j]] else "X")
            i, j = i - 1, j - 1
            continue
        opened = False
        while not opened:
            if source == INSERTION:
                opened, i = moves[i, j] & OPENS_INSERTION, i - 1
            else:
                opened, j = moves[i, j] & OPENS_DELETION, j - 1
            columns.append("I" if source == INSERTION else "D")
    return i, j, "".join(reversed(columns))
