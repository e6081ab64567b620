"""The screening stage of a job: from its pairs to those that may pass."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpualign.backends.calibration import SearchSpace
from gpualign.backends.cpu.backend import chosen_instruction_set
from gpualign.backends.machine import default_threads
from gpualign.backends.protocol import Backend
from gpualign.errors import BackendError
from gpualign.options import Options, Request
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.screens.demand import Bars, can_bound_scores
from gpualign.screens.screen import FEWEST_CELLS, Forecast, Screen
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block, Indices


class Stage:
    def __init__(
        self,
        scheme: Scheme,
        request: Request,
        options: Options,
        backend: Backend,
        space: SearchSpace | None,
    ) -> None:
        self.scheme, self.request, self._backend, self._space = scheme, request, backend, space
        self._threads, self._is_forced = (
            options.threads or default_threads(),
            options.screen == "on",
        )
        is_selective = bool(request.filters) or request.top is not None
        self.is_on = options.screen != "off" and is_selective and scheme.translation is None
        try:
            chosen_instruction_set()
        except BackendError:
            self.is_on = False
        self._screen: Screen | None = None
        self._forecasts: dict[tuple[Packed, Packed], Forecast] = {}

    def screen_of(self, whole: Batch) -> Screen:
        if self._screen is None or self._screen.targets.packed is not whole.targets.packed:
            self._screen = Screen(
                self.scheme,
                self.request,
                whole.targets,
                self._backend,
                self._threads,
                self._is_forced,
            )
        return self._screen

    def bars(self, side: Side, queries: Indices) -> Bars:
        request, floors = self.request, np.full(len(queries), NO_SCORE)
        if can_bound_scores(self.scheme):
            floors[:] = request.cutoff(self.scheme)
            if self._space is not None and request.max_evalue is not None:
                floors = np.maximum(
                    floors, self._space.floors(side.packed.lengths[queries], request.max_evalue)
                )
        return Bars(queries, np.full(len(queries), request.min_identity or 0.0), floors)

    def forecast(self, whole: Batch) -> Forecast:
        """For all that its two sides could meet, since a part may be too small to tell."""
        if not (self.is_on and self.request.filters and len(whole.work)):
            return Forecast(False)
        if (key := (whole.queries.packed, whole.targets.packed)) not in self._forecasts:
            widest = _widest(whole)
            if self._is_forced or widest.cells >= FEWEST_CELLS:
                found = self.screen_of(whole).forecast(widest, partial(self.bars, whole.queries))
            else:
                found = Forecast(False)
            self._forecasts = {key: found}
        return self._forecasts[key]

    def pays(self, whole: Batch) -> bool:
        return self.forecast(whole).pays

    def effort(self, whole: Batch, aligning: float) -> float:
        bars = self.bars(whole.queries, np.arange(len(whole.queries.packed)))
        return self.screen_of(whole).effort(whole, bars, self.forecast(whole), aligning)

    def has_rounds(self, whole: Batch) -> bool:
        """Whether each query's best rows can be sought among ever less similar targets."""
        if not self.is_on or self.request.top is None:
            return False
        if not self._is_forced and _widest(whole).cells < FEWEST_CELLS:
            return False
        screen, count = self.screen_of(whole), len(whole.queries.packed)
        if self.request.rank_by == "identity":
            is_bounded = screen.demand.bounds_identity
        else:
            is_bounded = screen.demand.has_teeth and can_bound_scores(self.scheme)
        if is_bounded and not screen.has_index:
            bars = self.bars(whole.queries, np.arange(0, count, count // 200 + 1))
            widest = self.raised(
                screen,
                whole.queries,
                bars,
                whole.queries.packed.lengths[bars.queries] // MOST_SPARSE,
            )
            # Here an index stands in for aligning, which takes some thirty times as long as a scan.
            screen.consider_index(whole.queries, widest, 30 * _widest(whole).cells)
        return is_bounded and screen.has_index

    def raised(self, screen: Screen, side: Side, bars: Bars, edits: Any) -> Bars:
        """With what `--top` ranks by at about that of a row with so many edits."""
        m = side.packed.lengths[bars.queries]
        if self.request.rank_by == "identity":
            return replace(
                bars, identities=np.maximum(bars.identities, m / np.maximum(m + edits, 1))
            )
        most = screen.most_scores(side, bars.queries)
        return replace(
            bars, floors=np.maximum(bars.floors, most - edits * screen.demand.mismatch_loss)
        )

    def sifted(self, whole: Batch) -> Iterator[Batch]:
        screen, work = self.screen_of(whole), whole.work
        if not isinstance(work, Block):
            passes, scores = screen.verdicts(
                whole.queries, self.bars(whole.queries, work.queries), work.targets
            )
            rows = np.flatnonzero(passes)
            scores = None if scores is None else scores[rows]
            yield replace(
                whole,
                work=work.pairs(rows),
                scores=scores,
                ruled_out=len(work) - len(rows),
                is_screened=True,
            )
            return
        bars = self.bars(whole.queries, np.arange(work.queries.start, work.queries.stop))
        screen.consider_index(
            whole.queries, bars, _widest(whole).cells * self.forecast(whole).scanned
        )
        (first, stop), done = whole.reach(work), 0
        for piece in screen.sifted(whole, bars):
            met = int((stop[done : piece.stop] - first[done : piece.stop]).sum())
            counts: dict[str, Any] = {
                "ruled_out": met - len(piece.pairs),
                "left_out": int(work.widths[done : piece.stop].sum()) - met,
            }
            yield replace(whole, work=piece.pairs, scores=piece.scores, is_screened=True, **counts)
            done = piece.stop


MOST_SPARSE = 12  # rounds end at one edit in so many letters, where words become too short


def _widest(whole: Batch) -> Batch:
    if not isinstance(whole.work, Block):
        return whole
    return replace(
        whole, work=Block(range(len(whole.queries.packed)), range(len(whole.targets.packed)))
    )
