"""Finds each query's best rows among its nearest targets first, and looks further only if it must.

A round aligns every pair that could reach a bar. Once the last of a query's best rows reaches it,
no other pair could displace one. If that row falls short, its value is a bar that the next meets.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gpualign.results.hits import Hits
from gpualign.runs.filtering import merits
from gpualign.runs.overlap import Poll
from gpualign.scoring.scheme import NO_SCORE
from gpualign.screens.demand import Bars
from gpualign.screens.stage import MOST_SPARSE, Stage
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices


def best_in_rounds(
    stage: Stage, batch: Batch, best_among: Callable[[Batch], Hits], poll: Poll
) -> Hits | None:
    """None if most queries have no near target, and so would only be slowed."""
    block, screen, request = cast(Block, batch.work), stage.screen_of(batch), stage.request
    bars = stage.bars(batch.queries, np.arange(block.queries.start, block.queries.stop))
    name = "identities" if request.rank_by == "identity" else "floors"
    known = getattr(bars, name)  # rises as rows are found
    m = batch.queries.packed.lengths[bars.queries]
    furthest = m * min(1 / MOST_SPARSE, 1 - (request.min_identity or 0))
    is_open, is_near, has_bar = (
        np.ones(len(bars), bool),
        np.ones(len(bars), bool),
        np.zeros(len(bars), bool),
    )
    settled = []

    def attempt(asked: Bars, may_scan: bool) -> Iterator[tuple[Indices, Hits, Any]]:
        done = 0
        for piece in screen.sifted(batch, asked, may_scan, poll):
            hits = best_among(replace(batch, work=piece.pairs, scores=piece.scores))
            yield np.arange(done, done := piece.stop), hits, piece.served

    for edits in (2**k - 1 for k in range(1, 31)):
        if not len(places := np.flatnonzero(is_open & is_near & ~has_bar & (edits < furthest))):
            break
        asked = stage.raised(screen, batch.queries, bars[places], edits)
        for some, hits, served in attempt(asked, may_scan=False):
            here, last = places[some], _last_merits(hits, batch, stage, asked.queries[some])
            is_near[here], has_bar[here] = served, last > known[here]
            known[here] = np.maximum(known[here], last)
            is_open[here] = ~(served & (last >= getattr(asked, name)[some]))
            settled.append(
                hits.take(np.flatnonzero(~is_open[hits.pairs.queries - block.queries.start]))
            )
    if (is_open & ~has_bar).mean() > 0.5 and not stage.pays(batch):
        return None
    settled += [hits for _, hits, _ in attempt(bars[is_open], may_scan=True)]
    return Hits.joined(settled)


def _last_merits(hits: Hits, batch: Batch, stage: Stage, queries: Indices) -> Any:
    """Of each query's last wanted row, or below all where it has too few."""
    rows = np.searchsorted(hits.pairs.queries, queries) + min(stage.request.top or 1, 2**40) - 1
    has_enough = rows < np.searchsorted(hits.pairs.queries, queries, "right")
    values = np.append(merits(hits, batch, stage.scheme, stage.request), NO_SCORE)
    return values[np.where(has_enough, rows, -1)]
