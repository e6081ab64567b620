"""Rules out the stretches of long sequences in which a short one can have no row.

kernels/cpu/screens/windows.cpp has the bounds, and their proofs.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpualign.backends.machine import threads_for
from gpualign.context import Context
from gpualign.native import native_module
from gpualign.results.selection import Floors
from gpualign.scoring.alphabets import DNA
from gpualign.sequences.batch import Batch
from gpualign.sequences.packed import run_starts
from gpualign.sequences.work import Indices, PairList
from gpualign.workers import poll

_BASES = 4
_SIDES = "query", "target"
# The letters of one side must lie in sequences so many times as long as the other side's.
_TIMES_LONGER, _TIMES_IF_FORCED = 8, 2
_CELLS_A_LETTER = 200  # Indexing a letter takes as long as aligning so many cells.
_SAMPLE, _SHORTEST_WORD = 16, 5


class Windows(NamedTuple):
    """Stretches of the long sequences of some pairs, in the coordinates of one strand's task."""

    rows: Indices  # of their pairs
    starts: Indices
    stops: Indices

    def take(self, some: Any) -> "Windows":
        return Windows(self.rows[some], self.starts[some], self.stops[some])


class WindowScreen:
    """Serves two sets, of which side `long` has the long sequences: 0 for the queries."""

    def __init__(self, context: Context, pairs: Batch, long: int, floors: Floors | None) -> None:
        """`floors` are the scores below which a pair fails `--max-evalue`."""
        self.context, self.long, self._floors = context, long, floors
        scheme, request, sets = context.scheme, context.request, (pairs.queries, pairs.targets)
        self._longs, self._shorts = sets[long], sets[1 - long].packed
        matrix = (scheme.matrix if long else scheme.matrix.T).astype(np.int64)
        self._gains = gains = matrix.max(axis=1).clip(min=0)
        losses = gains[:_BASES, None] - matrix[:_BASES, :_BASES]
        self._mismatch_loss = int(losses[~np.eye(_BASES, dtype=bool)].min())
        self._gaps = (scheme.short_gap or (scheme.gap_open,))[0], scheme.gap_extend
        if not (self._gaps[1] and (gains[:_BASES].all() or not scheme.local)):
            self._mismatch_loss = 0  # Words could be broken for nothing, so a score tells nothing.
        is_covered = bool({_SIDES[1 - long], "shorter"} & {*request.covered_sides})
        self._coverage = (request.min_coverage or 0) * is_covered if scheme.local else 1
        self.identity = request.min_identity or 0
        self.identity *= scheme.settings["identity"] == "aligned" and self._coverage > 0

    @staticmethod
    def suiting(context: Context, pairs: Batch, floors: Floors | None) -> "WindowScreen | None":
        """Returns a screen if the sets are of unlike lengths, and the filters high enough."""
        scheme, is_forced = context.scheme, context.options.screen == "on"
        is_usual = scheme.alphabet is DNA and scheme.in_kernels and scheme.band is None
        if not (is_usual and context.may_screen and context.request.filters and len(pairs.work)):
            return None
        sets = pairs.queries.packed, pairs.targets.packed
        usual = [(1.0 * each.lengths**2).sum() / max(len(each.codes), 1) for each in sets]
        long = int(usual[1] > usual[0])
        own_ends = {f"{_SIDES[long]}-{end}" for end in ("start", "end")}
        is_unlike = usual[long] > usual[1 - long] * (
            _TIMES_IF_FORCED if is_forced else _TIMES_LONGER
        )
        is_repaid = is_forced or pairs.whole_cells > _CELLS_A_LETTER * len(sets[long].codes)
        if not (is_unlike and is_repaid and (scheme.local or set(scheme.free_ends) == own_ends)):
            return None
        screen = WindowScreen(context, pairs, long, floors)
        return screen if screen._has_a_bound(screen.sample_of(pairs)) else None

    @staticmethod
    def sample_of(pairs: Batch) -> PairList:
        rows = np.random.default_rng(0).integers(len(pairs.work), size=_SAMPLE)
        return pairs.work.pairs(np.unique(rows))

    def lowest_scores(self, pairs: PairList) -> Indices:
        """Returns what the filters on scores and on E-values ask of each pair."""
        lowest = np.full(len(pairs), self.context.request.cutoff(self.context.scheme))
        return np.maximum(lowest, self._floors.of(pairs)) if self._floors else lowest

    def find(self, pairs: PairList, minus: bool, lowest: Indices, by_identity: bool) -> Windows:
        """Returns windows that hold each path which has its pair's `lowest` score.

        If it goes `by_identity`, they need hold only those that pass the filters on paths too.
        """
        longs, shorts = (pairs.queries, pairs.targets)[:: -1 if self.long else 1]
        order = np.argsort(keys := shorts << 32 | longs, kind="stable")
        firsts = run_starts(shorts[order])
        # Where each pair has a floor of its own, it gets a search of its own.
        firsts = firsts if by_identity else np.arange(len(pairs))
        own, ends = shorts[order][firsts], np.append(firsts[1:], len(pairs)) - 1
        spans = np.ceil(self._coverage * (1 - 1e-12) * self._shorts.lengths[own]).astype(np.int64)
        floors = np.minimum.reduceat(lowest[order], firsts)
        spans *= by_identity and self.identity > 0
        ranges = longs[order][firsts], longs[order][ends] + 1
        strand = self._shorts.reverse_complement if minus else self._shorts
        asked = np.stack([own, *ranges, spans, floors], axis=1)
        found = self._index.find(self._terms, strand.codes, strand.offsets, asked, poll)
        query, long, starts, stops = np.frombuffer(found, np.int64).reshape(-1, 4).T
        if minus and not self.long:  # The task has the long sequence reversed, and not the short.
            lengths = self._longs.packed.lengths[long]
            starts, stops = lengths - stops, lengths - starts
        places = np.searchsorted(keys[order], wanted := own[query] << 32 | long)
        windows = Windows(order[places.clip(max=len(order) - 1)], starts, stops)
        return windows.take(keys[windows.rows] == wanted)

    def share_left(self, pairs: Batch) -> float:
        """Returns about what share of the cells the windows have, by a sample."""
        sample = self.sample_of(pairs)
        found = self.find(sample, False, self.lowest_scores(sample), by_identity=True)
        letters = pairs.lengths(sample)[self.long].sum()
        return float((found.stops - found.starts).sum() / max(letters, 1))

    def _has_a_bound(self, sample: PairList) -> bool:
        """Says whether the usual path that passes would have some whole words."""
        lengths = self._shorts.lengths[sample.queries if self.long else sample.targets]
        losses = lengths * self._gains[:_BASES].min() - self.lowest_scores(sample)
        by_score = losses < lengths * self._mismatch_loss / _SHORTEST_WORD
        return bool(self.identity > 1 - 1 / _SHORTEST_WORD or 2 * by_score.sum() > len(sample))

    @cached_property
    def _index(self) -> Any:
        packed, threads = self._longs.packed, threads_for(self.context.options)
        make = native_module().WindowIndex
        key = WindowScreen, threads
        return self._longs.derived(key, lambda: make(packed.codes, packed.offsets, threads, poll))

    @cached_property
    def _terms(self) -> Any:
        scheme, request = self.context.scheme, self.context.request
        return native_module().WindowTerms(
            gains=self._gains.tolist(),
            identity=self.identity,
            mismatch_loss=self._mismatch_loss,
            gap_open=self._gaps[0],
            gap_extend=self._gaps[1],
            local=scheme.local,
            is_literal=scheme.is_literal,
            spares_shorter=scheme.local and request.coverage_of == "shorter",
            is_forced=self.context.options.screen == "on",
        )
