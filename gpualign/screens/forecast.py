"""Tries a screen on a sample of a job's pairs, to learn whether it would pay."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpualign.context import Context
from gpualign.screens.costs import INDEX_COST, SCAN_COST
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices, PairList

if TYPE_CHECKING:
    from gpualign.screens.screen import Screen

# 400 pairs give a share to within 5 points. The sample stops sooner if it has 1% of all the cells.
_SAMPLE_PAIRS, _SAMPLE_SHARE = 400, 0.01
_FEWEST_CELLS = 10**8  # One core aligns this many in 5 ms, which is as long as a forecast takes.


class Forecast(NamedTuple):
    """What a screen does to a sample. The sample is seeded, so it is the same on every machine."""

    pays: bool
    rows: float = 1  # This share of the pairs is left to align.
    cells: float = 1  # Those pairs have this share of the cells.
    scanned: float = 1  # This share of the cells is in pairs that their lengths do not rule out.
    cost: float = 0  # The screen itself takes this long for a cell, where a score takes 1.
    is_indexed: bool = False  # If so, that cost falls as the targets grow.


def is_worth_sampling(context: Context, pairs: Batch) -> bool:
    """Says whether the two sets of these pairs are large enough to repay a forecast."""
    return context.options.screen == "on" or pairs.whole_cells >= _FEWEST_CELLS


def forecast_of(screen: "Screen", pairs: Batch) -> Forecast:
    """Forecasts for all pairs between the two sets, since one part may be too small to tell."""
    if not screen.context.request.filters:
        return Forecast(pays=False)
    sample, cells = _sample(pairs, screen.is_forced)
    if not len(sample):
        return Forecast(screen.is_forced)
    thresholds = screen.thresholds(sample.queries)
    m, n = pairs.lengths(sample)
    weights = (m + 1.0) * (n + 1) / ((m + 1.0) * (n + 1)).sum()
    passes = screen.verdicts(thresholds, sample.targets)[0]
    left = float(weights[passes].sum())
    scanned = float(weights[screen.fits_lengths(thresholds, n)].sum())
    is_block = isinstance(pairs.work, Block)
    cost = SCAN_COST * scanned
    if is_indexed := bool(is_block and screen.usual_keys):
        # Indexing the targets and looking up the queries come to about ten times the index.
        cost = 10 * INDEX_COST / max(len(screen.targets.codes), 1)
    # Pair by pair the bounds cost about a tenth of a path, or half of a score.
    most = 0.75 if screen.context.request.wants_paths else 0.5 if is_block else 0.25
    pays = screen.is_forced or (cells >= _FEWEST_CELLS and left < most)
    return Forecast(pays, float(passes.mean()), left, scanned, cost, is_indexed)


def _sample(batch: Batch, is_forced: bool) -> tuple[PairList, float]:
    """Returns some pairs of the two sets, and about how many cells all their pairs have."""
    random = np.random.default_rng(0)
    work = batch.work
    if isinstance(work, Block):
        first, stop = batch.reach(batch.whole_block)
        ends: Indices = np.cumsum(stop - first)
        count = int(ends[-1]) if len(ends) else 0
        rows = np.sort(random.integers(max(count, 1), size=min(count, _SAMPLE_PAIRS)))
        queries = np.searchsorted(ends, rows, "right")
        pairs = PairList(queries, batch.targets.by_group[0][stop[queries] - (ends[queries] - rows)])
    else:
        count = len(work)
        pairs = work.pairs(random.integers(max(count, 1), size=min(count, _SAMPLE_PAIRS)))
    m, n = batch.lengths(pairs := pairs.pairs(random.permutation(len(pairs))))
    cells = float((1.0 * m * n).sum()) * count / max(len(pairs), 1)
    affordable = (np.cumsum(1.0 * m * n) <= _SAMPLE_SHARE * cells) & (cells >= _FEWEST_CELLS)
    return pairs.pairs(np.flatnonzero(affordable | is_forced)), cells
