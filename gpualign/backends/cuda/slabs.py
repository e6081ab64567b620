"""Cuts a task whose sequences a GPU cannot hold into pieces, each with one slab of the targets."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.backends.protocol import Task
from gpualign.sequences.packed import Packed, run_starts
from gpualign.sequences.slabs import overlap
from gpualign.sequences.work import Block, Indices, PairList, Work

_SLABS_A_ROOM = 4  # Each stream may bring one more, beside those that stay.


def size_on_device(packed: Packed) -> int:
    return packed.codes.nbytes + packed.offsets.nbytes


class Piece(NamedTuple):
    """Some pairs of a task, over just the sequences that they need."""

    task: Task
    queries: Indices  # These are their indices in the whole task's sets.
    targets: Indices
    slab: int | None  # The same slab always goes to the same GPU, which may keep it.

    def rows_in(self, whole: Work, rows: Indices | None = None) -> Indices:
        """Returns the rows that these of its own, or all, are in the whole task."""
        if isinstance(whole, PairList):
            return np.arange(len(whole)) if rows is None else rows
        pairs = self.task.work.pairs(rows)
        return (whole.starts[:-1] - whole.first_targets)[pairs.queries] + self.targets[
            pairs.targets
        ]


class SlabCutter:
    """Serves GPUs that each have so much `room` for sequences."""

    def __init__(self, room: float) -> None:
        self._room = room
        self._known = WeakKeyDictionary[Packed, list[tuple[range, Packed]]]()

    def fits(self, task: Task) -> bool:
        return sum(map(size_on_device, {task.queries, task.targets})) <= self._room

    def pieces(self, task: Task) -> list[Piece]:
        if isinstance(work := task.work, PairList):
            return [_gathered(task, work)] if len(work) else []
        queries, own = task.queries.slice(work.queries), np.array(work.queries)
        pieces = []
        for number, (indices, targets) in enumerate(self._slabs(task.targets)):
            first, wanted = indices.start, overlap(indices, work.targets)
            offset = None if work.offset is None else work.offset + work.queries.start - first
            block = Block(range(len(own)), range(wanted.start - first, wanted.stop - first), offset)
            if wanted and len(block):
                part = replace(task, queries=queries, targets=targets, work=block)
                pieces.append(Piece(part, own, np.arange(first, indices.stop), number))
        return pieces

    def _slabs(self, packed: Packed) -> list[tuple[range, Packed]]:
        if packed not in self._known:
            sizes = packed.offsets + packed.offsets.itemsize * np.arange(len(packed) + 1)
            starts = run_starts(sizes[:-1] // (self._room / _SLABS_A_ROOM))
            runs = (range(*each) for each in pairwise([*starts.tolist(), len(packed)]))
            self._known.setdefault(packed, [(each, packed.slice(each)) for each in runs])
        return self._known[packed]


def _gathered(task: Task, pairs: PairList) -> Piece:
    (queries, i), (targets, j) = (
        np.unique(each, return_inverse=True) for each in (pairs.queries, pairs.targets)
    )
    sets = task.queries.take(queries), task.targets.take(targets)
    return Piece(Task(task.scheme, *sets, PairList(i, j)), queries, targets, None)
