"""Cuts pairs into batches of about a second of work each, in the order of their rows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.machine import FOR_ROWS, share_of_memory
from gpualign.context import Context
from gpualign.models.lookup import effort
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, PairList, runs_that_fit
from gpualign.workers import CELLS_A_SECOND

# A row takes some 40 bytes with a score alone, and some 400 with its path: under 100 MB a batch.
SCORE_ROWS, _PATH_ROWS = 2**21, 2**17
_BYTES_A_BATCH, _LEAST_SHARE = 2**26, 1 / 16  # Under a small --memory, a batch is so much smaller.
# Where most scores are dropped and the memory allows, it may be larger, to hold so many queries.
_FEWEST_QUERIES, _MOST_SHARE = 16, 8
_PATH_LETTERS = 2**28  # This keeps a batch's CIGARs within the 2 GB of an Arrow string column.
_FEWEST_PAIRS_A_CORE = 8  # A thread takes a whole pair, so fewer long pairs would end unevenly.


class _Capacity(NamedTuple):
    """The most that a batch holds. Letters count once for each pair, and bound its CIGAR."""

    pairs: int
    cells: float
    letters: int
    fewest_pairs: int  # A batch may hold this many pairs, however many cells they have.

    def loads(
        self, pairs: NDArray[np.number], cells: NDArray[np.number], letters: NDArray[np.number]
    ) -> NDArray[np.float64]:
        """Returns the share of a batch that each item takes."""
        time = np.minimum(cells / self.cells, pairs / self.fewest_pairs)
        return np.asarray(np.maximum(time, np.maximum(pairs / self.pairs, letters / self.letters)))


class Batching(NamedTuple):
    """The size of a job's batches. They are smaller if each pair will be traced."""

    context: Context
    with_paths: bool
    speed: float = 1  # The pairs take so many times less than their cells would suggest.

    def batches(self, pairs: Batch) -> Iterator[Batch]:
        """Yields consecutive parts of the pairs. A list gives one batch even if it is empty."""
        if len(whole := pairs.work) and self._surely_fits(pairs):
            yield pairs
            return
        if isinstance(whole, PairList):
            yield from map(pairs.take, self.slices(pairs, whole))
            return
        capacity = self._capacity(pairs)
        for block in self._blocks(pairs, whole, capacity) if len(whole) else ():
            yield replace(pairs, work=block)
            # The capacity grows when a GPU joins in, and the rest of the block is then cut anew.
            if block.targets.stop == whole.targets.stop and self._capacity(pairs) != capacity:
                rest = replace(whole, queries=range(block.queries.stop, whole.queries.stop))
                yield from self.batches(replace(pairs, work=rest))
                return

    def slices(self, batch: Batch, pairs: PairList) -> list[slice]:
        """Returns the rows of each batch that a list of pairs makes, and at least one slice."""
        m, n = batch.lengths(pairs)
        loads = self._capacity(batch).loads(np.ones_like(m), m * n, m + n)
        return list(runs_that_fit(loads)) or [slice(0, 0)]

    def _surely_fits(self, batch: Batch) -> bool:
        """Says whether the pairs would make one batch even if each were of the longest two."""
        pairs, capacity = len(batch.work), self._capacity(batch)
        m, n = batch.queries.packed.longest, batch.targets.packed.longest
        load = 1 / capacity.pairs + m * n / capacity.cells + (m + n) / capacity.letters
        return pairs * load <= 1

    def _capacity(self, batch: Batch) -> _Capacity:
        cells = self.context.backend.batch_cells
        lengths = batch.queries.packed.mean_length, batch.targets.packed.mean_length
        room = share_of_memory(self.context.options, FOR_ROWS) / (
            1 + self.context.workers.in_flight
        )
        share = min(max(room / _BYTES_A_BATCH, _LEAST_SHARE), self._most_share(batch))
        tables = 6 if self.context.scheme.has_six_frames else 1  # of one pair
        return _Capacity(
            pairs=math.ceil(share * (_PATH_ROWS if self.with_paths else SCORE_ROWS / tables)),
            cells=self.speed * cells / effort(self.context.scheme, *lengths),
            letters=_PATH_LETTERS if self.with_paths else 2**62,
            fewest_pairs=max(1, cells // CELLS_A_SECOND * _FEWEST_PAIRS_A_CORE),
        )

    def _most_share(self, batch: Batch) -> float:
        """Each batch takes a pass over its targets, which enough queries must share."""
        if self.with_paths or not self.context.request.drops_by_score:
            return 1
        return min(max(_FEWEST_QUERIES * len(batch.targets) / SCORE_ROWS, 1), _MOST_SHARE)

    def _blocks(self, batch: Batch, whole: Block, capacity: _Capacity) -> Iterator[Block]:
        """Cuts a block between queries, and within one whose targets alone overfill a batch."""
        targets = batch.targets.packed
        stop = whole.targets.stop
        m = batch.queries.packed.lengths[whole.queries.start : whole.queries.stop]
        letters = (targets.offsets[stop] - targets.offsets[whole.first_targets]) * 1.0
        loads = capacity.loads(whole.widths, m * letters, m * whole.widths + letters)
        for run in runs_that_fit(loads):
            rows = whole.queries[run]
            first = int(whole.first_targets[run.start])
            if loads[run.start] <= 1:
                yield Block(rows, range(first, stop), whole.offset)
                continue
            length = m[run.start]
            n = targets.lengths[first:stop]
            for part in runs_that_fit(capacity.loads(np.ones_like(n), length * n, length + n)):
                yield Block(rows, range(first, stop)[part])
