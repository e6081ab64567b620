"""Scores each pair of a set once for both its orders, which a symmetric scoring allows.

A batch scores its queries against the later sequences, and leaves those rows, turned round, for the
batches that will have the later ones as queries. It scores for itself whatever nobody has left.
"""

import threading
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.plans.scoring.scores import Scores
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.sequences.work import Block, PairList, Work

_MOST_HELD = 2**23  # So many rows take 200 MB. Past that, pairs are scored in both orders.
_MOST_PARTS = 32  # Each batch searches every part, so more than these are joined.
_LIST_SPEED = 0.6  # A list of pairs is scored at about this share of a block's speed.


class Mirrored:
    def __init__(self, scores: Scores, count: int) -> None:
        """`count` is the number of sequences in the set."""
        self._scores = Scores(scores.keep.either_way(scores.keep))
        self._parts: list[Hits] = []  # Each is in the order of its queries.
        self._has_left_rows = np.zeros(count, bool)
        self._has_taken_rows = np.zeros(count, bool)
        self._lock = threading.Lock()

    def __str__(self) -> str:
        return str(self._scores).replace("them", "them once for both orders")

    def hits(self, run: BatchRun) -> Hits:
        block, count = run.batch.work, len(self._has_left_rows)
        if not isinstance(block, Block) or block.targets != range(count):
            return self._scores.hits(run)

        def scored(work: Work) -> Hits:
            batch = replace(run.batch, work=work)  # The floors of its queries hold in one order.
            return self._scores.hits(replace(run, batch=batch, floors=None))

        queries = block.queries
        later = scored(Block(queries, range(queries.start, count), 0))
        turned = later.where(later.pairs.queries < later.pairs.targets).turned()
        own = int(np.searchsorted(turned.pairs.queries, queries.stop))
        found, is_known = self._exchange(queries, turned.take(slice(own, None)))
        found += [later, turned.take(slice(own))]
        if len(unknown := np.flatnonzero(~is_known)) > _LIST_SPEED * queries.start:
            found[:-2] = [scored(Block(queries, range(queries.start)))]
        elif len(unknown):
            rows = np.repeat(np.arange(queries.start, queries.stop), len(unknown))
            found.append(scored(PairList(rows, np.tile(unknown, len(queries)))))
        return Hits.concatenated(found).in_order()

    def _exchange(self, queries: range, left: Hits) -> tuple[list[Hits], NDArray[np.bool_]]:
        """Leaves rows for later queries, and takes those of these queries.

        It also returns which of the earlier sequences have left theirs. Queries that come a second
        time, as in a part that is run again, find none.
        """
        with self._lock:
            taken, kept = [], []
            for part in self._parts:
                first, stop = np.searchsorted(part.pairs.queries, [queries.start, queries.stop])
                taken.append(part.take(slice(first, stop)))
                kept += [part.take(slice(first)), part.take(slice(stop, None))]
            own = slice(queries.start, queries.stop)
            is_new = not self._has_taken_rows[own].any()
            self._has_taken_rows[own] = True
            if is_new and sum(len(each.scores) for each in [*kept, left]) <= _MOST_HELD:
                kept.append(left)
                self._has_left_rows[own] = True
            kept = [each for each in kept if len(each.scores)]
            self._parts = [Hits.concatenated(kept).in_order()] if len(kept) > _MOST_PARTS else kept
            return taken, self._has_left_rows[: queries.start] & is_new
