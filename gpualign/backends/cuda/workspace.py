"""One task's inputs and results on the device."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.stream import Buffer, Stream
from gpualign.backends.cuda.variants import SELECT, Lane
from gpualign.backends.protocol import Task
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.work import Block, Indices

PAIR = np.dtype([("query", "i8"), ("target", "i8"), ("row", "i8"), ("m", "i4"), ("n", "i4")])
PairArray = NDArray[Any]
BYTES_A_ROW = 32  # A workspace has a score, a place in the list to redo, and room to be selected.
_BYTES_A_PATH = 96  # This is for a pair, its path and its place among the CIGARs.
_BELOW_ANY_SCORE = 0x80  # Eight of these bytes make a number that is less than NO_SCORE.
_SEGMENT = 4096  # One warp selects among this many rows, which is 128 for each of its threads.


def pair_array(task: Task, rows: Indices | None = None) -> PairArray:
    indices = task.work.pairs(rows)
    pairs = np.empty(len(indices), PAIR)
    pairs["query"] = task.queries.offsets[indices.queries]
    pairs["m"] = task.queries.lengths[indices.queries]
    pairs["target"] = task.targets.offsets[indices.targets]
    pairs["n"] = task.targets.lengths[indices.targets]
    pairs["row"] = np.arange(len(pairs)) if rows is None else rows
    return pairs


def sizes_of(pairs: PairArray) -> tuple[Indices, Indices]:
    return pairs["m"].astype(np.int64), pairs["n"].astype(np.int64)


def bytes_to_trace(pairs: PairArray) -> int:
    return _BYTES_A_PATH * len(pairs) + _room_for_cigars(pairs)


def _room_for_cigars(pairs: PairArray) -> int:
    return 2 * int(pairs["m"].sum(dtype=np.int64) + pairs["n"].sum(dtype=np.int64))


def padded_matrix(scheme: Scheme, lane: Lane, profile_rows: Any = None) -> NDArray[Any]:
    """Returns the tilted matrix, with the padding letter that kernels/cuda/table.h describes.

    The rows of any profiles follow it. Those are local, so they have no tilt and a padding of 0.
    """
    matrix = np.pad(scheme.matrix + 2 * scheme.tilt, (0, 1))
    for end, line in (("target-start", matrix[-1, :-1]), ("query-start", matrix[:-1, -1])):
        line[:] = scheme.tilt - scheme.gap_open * (end not in scheme.free_ends)
    if scheme.profiles is not None:
        matrix = np.concatenate([matrix, np.pad(profile_rows, [(0, 0), (0, 1)])], dtype=np.int32)
    return matrix.astype(lane.entry)


class Workspace:
    def __init__(self, stream: Stream, task: Task, pairs: PairArray | None = None) -> None:
        """Uploads the sequences. Any `pairs` replace the task's own, and are numbered anew."""
        self.stream = stream
        self.task = task
        self.scheme = task.scheme
        self.size = len(task.work if pairs is None else pairs)
        self._pairs = pairs
        if pairs is not None:
            pairs["row"] = np.arange(self.size)
        self.queries, _ = stream.sequences(task.queries)
        self.targets, self.target_offsets = stream.sequences(task.targets)
        self.scores = stream.empty(8 * self.size)
        self.redo = stream.zeros(4 + 4 * self.size)
        self._scorings: dict[tuple[Lane, bool], tuple[Buffer, Buffer]] = {}

    def pairs(self, rows: Indices | None = None) -> PairArray:
        if self._pairs is None:
            return pair_array(self.task, rows)
        return self._pairs if rows is None else self._pairs.take(rows)

    def scoring(self, lane: Lane, transposed: bool = False) -> tuple[Buffer, Buffer]:
        """Returns the rules and the padded matrix, on the device."""
        if (lane, transposed) not in self._scorings:
            scheme = self.scheme.transposed if transposed else self.scheme
            matrix = padded_matrix(scheme, lane, self.task.profile_rows)
            self._scorings[lane, transposed] = tuple(
                map(self.stream.upload, (scheme.rules, matrix))
            )
        return self._scorings[lane, transposed]

    @cached_property
    def plain_matrix(self) -> Buffer:
        return self.stream.upload(self.task.tables)

    @cached_property
    def indices(self) -> Buffer:
        return self.stream.empty(8 * self.size)

    @cached_property
    def tracing(self) -> tuple[Buffer, Buffer, Buffer]:
        """The paths, room for the CIGARs, and how much of that is used."""
        room = _room_for_cigars(self.pairs())
        return self.stream.empty(32 * self.size), self.stream.empty(room), self.stream.zeros(8)

    def blank_scores(self) -> None:
        """Keeps the rows that no kernel scores here from being selected."""
        self.stream.fill(self.scores, _BELOW_ANY_SCORE)

    def count_to_redo(self) -> int:
        return int(self.stream.download(self.redo, np.uint32, 1)[0])

    def pairs_to_redo(self) -> PairArray:
        """Hands over the pairs that have overflowed their lanes or passed a bound."""
        count = self.count_to_redo()
        rows = self.stream.download(self.redo[4:], np.uint32, count)
        if count:
            self.stream.upload(np.zeros(1, np.uint32), self.redo)
        return self.pairs(np.sort(rows).astype(np.int64))

    def all_scores(self) -> NDArray[np.int64]:
        return self.stream.download(self.scores, np.int64, self.size)

    def traces(self) -> Traces:
        """Downloads the paths, once the pair kernel has traced every row."""
        stream, (paths, text, text_size) = self.stream, self.tracing
        size, indices, scores, found = stream.downloads(
            (text_size, np.int64, 1),
            (self.indices, np.int64, self.size),
            (self.scores, np.int64, self.size),
            (paths, np.int32, 8 * self.size),
        )
        found = found.reshape(-1, 8)
        cigars = gathered_text(stream.download(text, np.uint8, size[0]), indices, found[:, -1])
        return Traces(scores, found, cigars)

    def selected(self, keep: Keep) -> Scored:
        """Downloads some rows, among which are all that `keep` chooses."""
        if keep.everything:
            return Scored(self.all_scores())
        stream, task = self.stream, self.task
        starts = np.arange(0, self.size, _SEGMENT)
        top = _SEGMENT
        if keep.top is not None and isinstance(task.work, Block):
            starts = np.union1d(starts, task.work.starts)[:-1]
            top = min(keep.top, top)
        bound = self.scheme.score_bound(task.queries.longest, task.targets.longest)
        count = stream.zeros(4)
        kept = stream.empty(16 * min(self.size, top * len(starts)))
        limits = [np.int64(keep.cutoff), top, np.int64(bound)]
        edges = stream.upload(np.append(starts, self.size))
        stream.launch(SELECT, len(starts), [self.scores, edges, *limits, count, kept])
        found = stream.download(kept, np.int64, 2 * stream.download(count, np.uint32, 1)[0])
        rows, scores = found.reshape(-1, 2).T
        order = np.argsort(rows, kind="stable")
        return Scored(scores[order], rows[order])


def gathered_text(text: NDArray[np.uint8], starts: Indices, sizes: Any) -> bytes:
    """Joins these pieces of the text. Long pieces are copied whole, and short ones by index."""
    if sizes.sum() > 64 * len(sizes):
        slices = map(slice, starts.tolist(), (starts + sizes).tolist())
        return b"".join(map(text.data.__getitem__, slices))
    indices = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return bytes(text.take(indices + np.arange(len(indices))))
