"""Finds the best hits between two genomes, in both directions."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import cast

import numpy as np

from gpualign.plans.plan import Plan
from gpualign.plans.planner import Planner
from gpualign.plans.scoring.scores import Scores
from gpualign.plans.selecting.all_rows import AllRows
from gpualign.plans.steps import BatchRun, Tally, through
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep
from gpualign.runs.first_links import turns
from gpualign.runs.pipeline import Planned, run_plans
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.batch import Batch, Side


class OneWay:
    """A search of one genome in another, which keeps each query's best rows so far, with any ties.

    `planner` is that of the targets, whose size the E-values refer to.
    """

    def __init__(self, planner: Planner, queries: Side, targets: Side, keeps_ties: bool) -> None:
        pairs = Batch.whole(queries, targets)
        self.plan = planner.plan(pairs)
        self.run = BatchRun(planner.context, pairs, Tally())
        self._keeps_ties = keeps_ties
        self._best: list[Hits] = []
        self._best_scores = np.full(len(queries.packed), NO_SCORE)

    def search(self) -> Iterator[Tally]:
        """Runs the whole search by itself, and yields its work as that is done."""
        planned = [Planned(replace(self.plan, refining=()), self.run.batch)]
        with closing(run_plans(self.run.context, planned)) as results:
            for _, hits, tally, *_ in results:
                assert hits is not None
                self._note(hits)
                yield tally

    def offer(self, scored: Hits) -> None:
        """Takes scores that have been found elsewhere, with later targets than any so far."""
        scored = scored.where(scored.scores >= self._best_scores[scored.pairs.queries])
        for hits in self.plan.selected(scored, self.run):
            self._note(hits)

    def best(self) -> Hits:
        """Returns the best rows, and counts the queries that had a tie."""
        ranks = turns(self._best[0].pairs.queries)
        self.run.tally.tied += int((ranks == 1).sum())
        return self._best[0].where((ranks == 0) | self._keeps_ties)

    def refined(self, hits: Hits) -> Hits:
        return Hits.joined(list(through(self.plan.refining, [hits], self.run)))

    def _note(self, hits: Hits) -> None:
        hits = hits.where(hits.scores != NO_SCORE)  # A pair with no path is no hit.
        (best,) = self.plan.selecting.apply(Hits.joined([*self._best, hits]), self.run)
        # One more than the first is enough to know of a tie, however many copies a gene has.
        self._best = [best.where((turns(best.pairs.queries) < 2) | self._keeps_ties)]
        if self.run.context.request.rank_by == "score":
            self._best_scores[best.pairs.queries] = best.scores


def search_both_ways(forward: OneWay, reverse: OneWay) -> Iterator[Tally]:
    """Runs both searches, and yields the work as it is done."""
    plan, context = forward.plan, forward.run.context
    # Where a screen skips most pairs, two searches take less time than scoring every pair once.
    scores_all = all(each.plan.candidates.takes_every_pair for each in (forward, reverse))
    if scores_all and isinstance(plan.scoring, Scores) and context.scheme.is_symmetric:
        keep, other = plan.scoring.keep, cast(Scores, reverse.plan.scoring).keep
        keep = Keep(
            min(keep.cutoff, other.cutoff),
            None,
            keep.floors and other.floors and keep.floors.either_way(other.floors),
        )
        scoring = Plan(plan.candidates, Scores(keep), (), AllRows(), ())
        with closing(run_plans(context, [Planned(scoring, forward.run.batch)])) as results:
            for _, hits, tally, *_ in results:
                assert hits is not None
                forward.offer(hits)
                reverse.offer(hits.turned())
                yield tally
    else:
        yield from forward.search()
        yield from (replace(tally, done=0) for tally in reverse.search())


def best_both_ways(forward: OneWay, reverse: OneWay) -> list[Hits]:
    """Returns each direction's rows after the search, marked as reciprocal but not yet refined."""
    there, back = forward.best(), reverse.best()
    keys = (
        there.pairs.queries << 32 | there.pairs.targets,
        back.pairs.targets << 32 | back.pairs.queries,
    )
    return [
        there.with_columns({"reciprocal": np.isin(*keys)}),
        back.with_columns({"reciprocal": np.isin(*keys[::-1])}),
    ]
