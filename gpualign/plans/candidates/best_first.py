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
from gpualign.plans.selecting.top_rows import rank_values
from gpualign.plans.steps import BatchRun, Candidates, Evaluate, Tally
from gpualign.results.hits import Hits
from gpualign.scoring.scheme import NO_SCORE
from gpualign.screens.forecast import Forecast
from gpualign.screens.requirements import Thresholds
from gpualign.screens.screen import SCAN_COST, Screen
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices

# A batch has this many queries: enough to fill the lanes in each round, and about a second of work.
_QUERIES = 2048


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
        widest = screen.raised(sample, sample.lengths // screen.requirements.letters_an_edit)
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
        found = []

        def best_among(candidates: Batch) -> Hits:
            batches = self.batching.batches(candidates)
            return Hits.joined([hits for batch in batches for hits in evaluate(batch)])

        for active, thresholds in self._rounds(known, goes_on):
            for part in screen.candidates(run.batch, thresholds, may_scan=False, poll=run.poll):
                here = active[part.queries]
                hits = best_among(part.batch)
                last = _last_values(hits, run, queries[here])
                before = known.of(rank_by)[here]
                is_open[here] = ~(part.settled & (last >= thresholds.of(rank_by)[part.queries]))
                goes_on[here] = is_open[here] & part.settled & (last <= before)
                known.of(rank_by)[here] = np.maximum(before, last)
                found.append(hits.where(~is_open[hits.pairs.queries - block.queries.start]))
        found += map(best_among, self._last_round(run, known[is_open]))

        # A pair may have come up in several rounds, and counts once.
        first, stop = run.batch.reach(block)
        run.tally.pairs = min(run.tally.pairs, compared := int((stop - first).sum()))
        run.tally.ruled_out = compared - run.tally.pairs
        return [Hits.joined(found)]

    def _last_round(self, run: BatchRun, thresholds: Thresholds) -> Iterator[Batch]:
        """Yields every pair that may reach these thresholds.

        Where similar letters score, a scan for matches rules out little. The queries that the index
        cannot serve then go to the back end whole, with their floors, and its sweeps stop early.
        """
        batch, block = run.batch, cast(Block, run.batch.work)
        scans = self.forecast.pays or not self.screen.requirements.prefers_early_stops
        floors = np.full(len(batch.queries.packed), NO_SCORE)
        floors[thresholds.queries] = thresholds.floors
        for part in self.screen.candidates(batch, thresholds, scans, run.poll):
            yield part.batch if scans else replace(part.batch, floors=floors)
            queries = thresholds.queries[part.queries][~(part.settled | scans)]
            first, stop = (each[queries - block.queries.start] for each in batch.reach(block))
            for some in runs_that_fit((stop - first) / SCORE_ROWS):
                yield replace(batch, floors=floors).listed(queries[some], first[some], stop[some])

    def _rounds(
        self, loosest: Thresholds, goes_on: NDArray[np.bool_]
    ) -> Iterator[tuple[Indices, Thresholds]]:
        """Yields the positions of the queries that go on, and thresholds for 0, 1, 3, 7... edits.

        The caller clears `goes_on` for the queries that need no further round.
        """
        share = min(1 / self.screen.requirements.letters_an_edit, 1 - (self.screen.context.request.min_identity or 0))
        for edits in (2**k - 1 for k in count(1)):
            if not len(active := np.flatnonzero(goes_on & (edits < loosest.lengths * share))):
                return
            yield active, self.screen.raised(loosest[active], edits)


def _last_values(hits: Hits, run: BatchRun, queries: Indices) -> Any:
    """Returns the value of each query's last wanted row, or NO_SCORE if it has too few rows."""
    request = run.context.request
    rows = np.searchsorted(hits.pairs.queries, queries) + min(request.top or 1, 2**40) - 1
    has_enough = rows < np.searchsorted(hits.pairs.queries, queries, "right")
    values = np.append(rank_values(hits, run, request.rank_by), NO_SCORE)
    return values[np.where(has_enough, rows, -1)]
