"""Looks for each query's best rows among its nearest targets first, and further only if it must.

Each round aligns every pair that could reach a threshold. Once the last of a query's best rows
reaches it too, no other pair could displace one, and the query is done. If that row falls short,
its own value is a threshold that all better rows must reach, and one last round finds them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.plans.batching import SCORE_ROWS, Batching, runs_that_fit
from gpualign.plans.selecting.top_rows import TopRows, rank_values
from gpualign.plans.steps import BatchRun, Candidates, Evaluate, Tally
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors
from gpualign.scoring.scheme import NO_SCORE
from gpualign.screens.costs import SCAN_COST
from gpualign.screens.forecast import Forecast
from gpualign.screens.requirements import Thresholds
from gpualign.screens.screen import Screen
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices

# A batch has this many queries: enough to fill the lanes in each round, and about a second of work.
_QUERIES = 2048
# The rounds end at one edit in so many letters. Beyond that, words are too short to be rare.
_LETTERS_AN_EDIT = 12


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
        screen = self.screen
        top = self.screen.context.request.top
        if top is None or not isinstance(pairs.work, Block) or not screen.requirements.bounds_rank:
            return False
        sample = screen.sample_thresholds(pairs.queries)
        # Here an index saves whole alignments, and not only scans.
        weight = screen.requirements.word_weight if screen.context.request.rank_by == "score" else 1
        widest = screen.raised(sample, sample.lengths // int(_LETTERS_AN_EDIT * weight))
        screen.consider_index(widest, pairs.whole_cells / SCAN_COST)
        if not screen.has_index or self.forecast.pays or screen.is_forced:
            return screen.has_index
        whole = replace(pairs, work=replace(pairs.whole_block, offset=pairs.work.offset))
        is_far = np.ones(len(sample), bool)
        for _, thresholds in self._rounds(sample, is_far):
            for part in screen.candidates(whole, thresholds, may_scan=False):
                near, counts = np.unique(part.batch.work.pairs().queries, return_counts=True)
                is_far[np.searchsorted(sample.queries, near[counts >= top])] = False
        return bool(2 * is_far.sum() <= len(sample))

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        whole = cast(Block, pairs.work)
        for first in range(0, len(whole.queries), _QUERIES):
            if len(block := replace(whole, queries=whole.queries[first : first + _QUERIES])):
                yield replace(pairs, work=block), Tally(done=len(block))

    def search(self, run: BatchRun, evaluate: Evaluate) -> list[Hits]:
        block = cast(Block, run.batch.work)
        screen = self.screen
        queries = np.arange(block.queries.start, block.queries.stop)
        known = screen.thresholds(run.batch.queries, queries)
        rank_by = run.context.request.rank_by
        is_open = np.ones(len(known), bool)  # Its best rows are not yet proved.
        goes_on = is_open.copy()  # It has too few rows so far, and the index can look further.
        best = _BestSoFar(run, evaluate, self.batching)
        for active, thresholds in self._rounds(known, goes_on):
            settled = []
            for part in screen.candidates(run.batch, thresholds, may_scan=False):
                best.offer(part.batch)
                settled.append(part.settled)
            is_settled = np.concatenate(settled)
            last = _last_values(best.hits(), run, queries[active])
            before = known.of(rank_by)[active]
            is_open[active] = ~(is_settled & (last >= thresholds.of(rank_by)))
            goes_on[active] = is_open[active] & is_settled & (last <= before)
            known.of(rank_by)[active] = np.maximum(before, last)
        self._last_round(run, known[is_open], best)

        first, stop = run.batch.reach(block)
        run.tally.ruled_out = int((stop - first).sum()) - run.tally.pairs
        return [best.hits()]

    def _last_round(self, run: BatchRun, thresholds: Thresholds, best: "_BestSoFar") -> None:
        """Offers every pair that may reach these thresholds.

        Where similar letters score, a scan for matches rules out little. The queries that the index
        cannot serve then go to the back end whole, with their floors, and its sweeps stop early.
        """
        batch, block, floors = run.batch, cast(Block, run.batch.work), None
        scans = self.forecast.pays or not self.screen.requirements.prefers_early_stops
        if not scans:
            sets = batch.queries.packed, batch.targets.packed
            floors = run.context.floors(*sets) or Floors.none(*map(len, sets))
            floors = floors.raised(sets[0].first_copies, thresholds.queries, thresholds.floors)
        for part in self.screen.candidates(batch, thresholds, scans):
            best.offer(part.batch, floors, is_last=True)
            queries = thresholds.queries[part.queries][~(part.settled | scans)]
            first, stop = (each[queries - block.queries.start] for each in batch.reach(block))
            for some in runs_that_fit((stop - first) / SCORE_ROWS):
                best.offer(
                    batch.listed(queries[some], first[some], stop[some]), floors, is_last=True
                )

    def _rounds(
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


class _BestSoFar:
    """Each query's best rows among the pairs that it has been offered, none of them twice."""

    def __init__(self, run: BatchRun, evaluate: Evaluate, batching: Batching) -> None:
        self._run, self._evaluate, self._batching = run, evaluate, batching
        self._seen = np.array([2**62])  # The keys of the pairs, in order, and one past them all.
        self._parts: list[Hits] = []

    def offer(self, candidates: Batch, floors: Floors | None = None, is_last: bool = False) -> None:
        """Evaluates the pairs that are new. The last round's need not be remembered."""
        pairs = candidates.work.pairs()
        keys = pairs.queries << 32 | pairs.targets
        is_new = np.ones(len(keys), bool)
        # Both are in order, so the shorter is looked up in the longer.
        if len(keys) > len(self._seen):
            places = np.searchsorted(keys, self._seen).clip(max=len(keys) - 1)
            is_new[places[keys[places] == self._seen]] = False
        else:
            is_new = self._seen[np.searchsorted(self._seen, keys)] != keys
        if not is_last:
            self._seen = np.sort(np.append(self._seen, keys[is_new]), kind="stable")
        if is_new.any() or not self._parts:
            for batch in self._batching.batches(candidates.take(np.flatnonzero(is_new))):
                self._parts += self._evaluate(replace(self._run, batch=batch, floors=floors))

    def hits(self) -> Hits:
        if len(self._parts) > 1:
            request, whole = self._run.context.request, Hits.concatenated(self._parts)
            whole = whole.take(np.argsort(whole.pairs.queries << 32 | whole.pairs.targets))
            top = TopRows(request.top or 1, request.rank_by, request.keep_ties)
            self._parts = top.apply(whole, self._run)
        return self._parts[0]


def _last_values(hits: Hits, run: BatchRun, queries: Indices) -> Any:
    """Returns the value of each query's last wanted row, or NO_SCORE if it has too few rows."""
    request = run.context.request
    rows = np.searchsorted(hits.pairs.queries, queries) + min(request.top or 1, 2**40) - 1
    has_enough = rows < np.searchsorted(hits.pairs.queries, queries, "right")
    values = np.append(rank_values(hits, run, request.rank_by), NO_SCORE)
    return values[np.where(has_enough, rows, -1)]
