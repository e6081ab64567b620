"""Looks for each query's best rows among its nearest targets first, and further only if it must.

Each round aligns every pair that could reach a threshold. Once the last of a query's best rows
reaches it too, no other pair could displace one, and the query is done. If that row falls short,
its own value is a threshold that all better rows must reach, and one last round finds them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import cast

import numpy as np
from numpy.typing import NDArray

from gpualign.plans.batching import SCORE_ROWS, Batching
from gpualign.plans.steps import BatchRun, Candidates, Tally
from gpualign.reducers.protocol import Reducer
from gpualign.reducers.top_rows import TopRows
from gpualign.results.selection import Floors
from gpualign.screens.costs import SCAN_COST
from gpualign.screens.forecast import Forecast
from gpualign.screens.requirements import Thresholds
from gpualign.screens.screen import Screen
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices, runs_that_fit

# A batch has this many queries: enough to fill the lanes in each round, and about a second of work.
_QUERIES = 2048
# The rounds end at one edit in so many letters. Beyond that, words are too short to be rare.
_LETTERS_AN_EDIT = 12
# Only the index can tell whether the queries have near targets, so it may take this share of a job.
_CHANCE_OF_USE = 0.1


@dataclass
class BestFirst(Candidates):
    batching: Batching
    screen: Screen
    forecast: Forecast

    def __str__(self) -> str:
        return "try each query's nearest targets first"

    def suits(self, pairs: Batch) -> bool:
        """Says whether rounds would save work: most of a sample of queries must have near targets.

        They also do where a screen of the filters pays anyway. This may build the screen's index.
        """
        screen, top = self.screen, self.screen.context.request.top
        if top is None or not isinstance(pairs.work, Block) or not screen.requirements.bounds_rank:
            return False
        sample = screen.sample
        # Here an index saves whole alignments, and not only scans.
        weight = screen.requirements.word_weight if screen.context.request.rank_by == "score" else 1
        widest = screen.raised(sample, sample.lengths // int(_LETTERS_AN_EDIT * weight))
        chance = 1 if self.forecast.pays else _CHANCE_OF_USE
        screen.consider_index(widest, chance * pairs.whole_cells / SCAN_COST)
        if not screen.index.has_words or self.forecast.pays or screen.is_forced:
            return screen.index.has_words
        whole = replace(pairs, work=replace(pairs.whole_block, offset=pairs.work.offset))
        is_far = np.ones(len(sample), bool)
        for _, thresholds in self._widening(sample, is_far):
            for part in screen.candidates(whole, thresholds, may_scan=False):
                near, counts = np.unique(part.batch.work.pairs().queries, return_counts=True)
                is_far[np.searchsorted(sample.queries, near[counts >= top])] = False
        return bool(2 * is_far.sum() <= len(sample))

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        whole = cast(Block, pairs.work)
        for first in range(0, len(whole.queries), _QUERIES):
            if len(block := replace(whole, queries=whole.queries[first : first + _QUERIES])):
                yield replace(pairs, work=block), Tally(done=len(block))

    def rounds(self, run: BatchRun, reducer: Reducer) -> Iterator[BatchRun]:
        block, screen, best = cast(Block, run.batch.work), self.screen, cast(TopRows, reducer)
        queries = np.arange(block.queries.start, block.queries.stop)
        known, unseen = screen.thresholds(queries), _Unseen(run, self.batching)
        is_open = np.ones(len(known), bool)  # Its best rows are not yet proved.
        goes_on = is_open.copy()  # It has too few rows so far, and the index can look further.
        for active, thresholds in self._widening(known, goes_on):
            settled = []
            for part in screen.candidates(run.batch, thresholds, may_scan=False):
                yield from unseen.among(part.batch)
                settled.append(part.settled)
            is_settled = np.concatenate(settled)
            before, last = known.of(best.rank_by)[active], best.last_values(queries[active])
            is_open[active] = ~(is_settled & (last >= thresholds.of(best.rank_by)))
            goes_on[active] = is_open[active] & is_settled & (last <= before)
            known.of(best.rank_by)[active] = np.maximum(before, last)
        yield from self._last_round(run.batch, known[is_open], unseen)

        first, stop = run.batch.reach(block)
        run.tally.ruled_out = int((stop - first).sum()) - run.tally.pairs

    def _last_round(
        self, batch: Batch, thresholds: Thresholds, unseen: "_Unseen"
    ) -> Iterator[BatchRun]:
        """Yields every pair that may reach these thresholds.

        Where similar letters score, a scan for matches rules out little. The queries that the index
        cannot serve then go to the back end whole, with their floors, and its sweeps stop early.
        """
        block, floors = cast(Block, batch.work), None
        scans = self.forecast.pays or not self.screen.requirements.prefers_early_stops
        if not scans:
            floors = self.screen.floors or Floors.none(len(batch.queries), len(batch.targets))
            kinds = batch.queries.packed.first_copies
            floors = floors.raised(kinds, thresholds.queries, thresholds.floors)
        for part in self.screen.candidates(batch, thresholds, scans):
            yield from unseen.among(part.batch, floors, is_last=True)
            queries = thresholds.queries[part.queries][~(part.settled | scans)]
            first, stop = (each[queries - block.queries.start] for each in batch.reach(block))
            for some in runs_that_fit((stop - first) / SCORE_ROWS):
                listed = batch.listed(queries[some], first[some], stop[some])
                yield from unseen.among(listed, floors, is_last=True)

    def _widening(
        self, loosest: Thresholds, goes_on: NDArray[np.bool_]
    ) -> Iterator[tuple[Indices, Thresholds]]:
        """Yields the positions of the queries that go on, and thresholds for 1, 3, 7... edits.

        The caller clears `goes_on` for the queries that need no further round.
        """
        share = min(1 / _LETTERS_AN_EDIT, 1 - (self.screen.context.request.min_identity or 0))
        most = (loosest.lengths * share).astype(np.int64)
        for edits in (2**k - 1 for k in count(1)):
            if not len(active := np.flatnonzero(goes_on & (edits // 2 < most))):
                return
            yield active, self.screen.raised(loosest[active], np.minimum(edits, most[active]))


class _Unseen:
    """Remembers the pairs of one batch's rounds, so that none is aligned twice."""

    def __init__(self, run: BatchRun, batching: Batching) -> None:
        self._run, self._batching = run, batching
        self._seen = np.array([2**62])  # The keys of the pairs, in order, and one past them all.

    def among(
        self, candidates: Batch, floors: Floors | None = None, is_last: bool = False
    ) -> Iterator[BatchRun]:
        """Yields the pairs that are new. The last round's need not be remembered."""
        keys = candidates.work.pairs().keys
        is_new = np.ones(len(keys), bool)
        # Both are in order, so the shorter is looked up in the longer.
        if len(keys) > len(self._seen):
            places = np.searchsorted(keys, self._seen).clip(max=len(keys) - 1)
            is_new[places[keys[places] == self._seen]] = False
        else:
            is_new = self._seen[np.searchsorted(self._seen, keys)] != keys
        if not is_last:
            self._seen = np.sort(np.append(self._seen, keys[is_new]), kind="stable")
        for batch in self._batching.batches(candidates.where(is_new)):
            yield replace(self._run, batch=batch, floors=floors)
