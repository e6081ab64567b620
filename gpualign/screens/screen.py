"""The screen of one set of targets: whether it pays, its index, and what it lets through."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cpu.backend import chosen_instruction_set, compiled_module
from gpualign.backends.protocol import Backend, Scanner, Task
from gpualign.options import Request
from gpualign.scoring.scheme import Scheme
from gpualign.screens.demand import BREAKS, EDITS, OVERHANG, SLACK, Bars, Demand
from gpualign.screens.scans import scan_for
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block, Indices, PairList

_SAMPLE_PAIRS, _SAMPLE_SHARE = 400, 0.01  # the most that are tried, and of the cells
FEWEST_CELLS = 10**8  # a smaller job is done before a screen could be chosen
_MOST_SURVIVORS = 2**21  # at a time
_SCAN_EFFORT = 0.03  # a cell of a bit-parallel bound, against one of a score
_INDEX_EFFORT = 300  # indexing a letter, likewise
_NONE = np.empty(0, np.int64)


class Forecast(NamedTuple):
    """Shares of a sample of the pairs. It is seeded, so they are the same on every machine."""

    pays: bool
    rows: float = 1  # of the pairs, those that survive
    cells: float = 1  # of the cells, those of the survivors
    scanned: float = 1  # of the cells, those that lengths alone do not rule out


class Sifted(NamedTuple):
    stop: int  # how many of the queries asked are done
    pairs: PairList
    scores: Indices | None
    served: NDArray[np.bool_]  # for each query of this piece, whether the index took it


class Screen:
    def __init__(
        self,
        scheme: Scheme,
        request: Request,
        targets: Side,
        backend: Backend,
        threads: int,
        is_forced: bool,
    ) -> None:
        self.demand, self.targets = Demand(scheme, request, targets.packed), targets
        self._scheme, self._request, self._threads, self._is_forced = (
            scheme,
            request,
            threads,
            is_forced,
        )
        packed, self._backend = targets.packed, backend
        self._groups = np.zeros(len(packed), np.int64) if targets.groups is None else targets.groups
        self._native = compiled_module(chosen_instruction_set()).Screen(
            self.demand.fields(),
            scheme.matching,
            self.demand.gains,
            packed.codes,
            packed.offsets,
            self._groups,
        )
        self.has_index, self._is_for_itself, self._unindexed_cells = False, False, 0.0

    def forecast(self, whole: Batch, bars: Callable[[Indices], Bars]) -> Forecast:
        pairs, cells = _sample(whole, self._is_forced)
        if not len(pairs):
            return Forecast(self._is_forced)
        asked, (m, n) = bars(pairs.queries), whole.lengths(pairs)
        weights = (m + 1.0) * (n + 1) / ((m + 1.0) * (n + 1)).sum()
        passes = self.verdicts(whole.queries, asked, pairs.targets)[0]
        surviving, scanned = (
            weights[passes].sum(),
            weights[self._limits(whole.queries, asked, n)[:, SLACK] >= 0].sum(),
        )
        # Pair by pair the bounds cost about a tenth of a path, or half of a score.
        most = 0.75 if self._request.wants_paths else 0.5 if isinstance(whole.work, Block) else 0.25
        pays = cells >= FEWEST_CELLS and surviving < most
        return Forecast(
            self._is_forced or bool(pays), float(passes.mean()), float(surviving), float(scanned)
        )

    def effort(self, whole: Batch, bars: Bars, forecast: Forecast, aligning: float) -> float:
        """What a cell of the job is worth, where that of an aligned pair is worth `aligning`."""
        if isinstance(whole.work, Block) and self._keys_for(whole.queries, bars):
            return aligning * forecast.cells + 10 * _INDEX_EFFORT / max(
                len(self.targets.packed.codes), 1
            )
        return aligning * forecast.cells + _SCAN_EFFORT * forecast.scanned

    def consider_index(self, queries: Side, bars: Bars, cells: float) -> None:
        """Builds one as soon as the scans that it would have saved come to its own cost."""
        self._unindexed_cells += cells
        is_itself = queries.packed is self.targets.packed and self._scheme.strands == 1
        self.has_index &= is_itself or not self._is_for_itself
        is_due = self._unindexed_cells * _SCAN_EFFORT > _INDEX_EFFORT * len(
            self.targets.packed.codes
        )
        if (
            not self.has_index
            and (is_due or self._is_forced)
            and (keys := self._keys_for(queries, bars))
        ):
            self._is_for_itself = is_itself and keys[0] == 0
            self._native.build_index(*keys, self._is_for_itself, lambda: None)
            self.has_index = True

    def most_scores(self, queries: Side, indices: Indices) -> Indices:
        """The sum of each one's letters' best scores, on its better strand."""
        return np.max([self._gains(packed, indices) for packed in self._strands(queries)], axis=0)  # type: ignore[no-any-return]

    def _gains(self, packed: Packed, indices: Indices) -> Indices:
        sizes = packed.lengths[indices]
        places = np.repeat(packed.offsets[indices + 1] - np.cumsum(sizes), sizes) + np.arange(
            sizes.sum()
        )
        before = np.append(0, np.cumsum(self.demand.gains[packed.codes[places]]))
        return np.asarray(np.diff(before[np.cumsum(sizes)], prepend=0))

    def verdicts(
        self, queries: Side, bars: Bars, targets: Indices
    ) -> tuple[NDArray[np.bool_], Indices | None]:
        """For pairs: which survive, and their scores if those are known."""
        found = np.empty((self._scheme.strands, len(bars)), np.int32)
        for packed, verdicts in zip(self._strands(queries), found, strict=True):
            self._native.pairs(self._asked(packed, bars), lambda: None, targets, verdicts)
        return np.asarray(found.max(axis=0) >= 0), self._scores(bars, found[0])

    def sifted(
        self,
        batch: Batch,
        bars: Bars,
        may_scan: bool = True,
        poll: Callable[[], None] = lambda: None,
    ) -> Iterator[Sifted]:
        """Some of a block's queries against their targets, in pieces of bounded size."""
        block, done, size = batch.work, 0, 256
        assert isinstance(block, Block)
        while done < len(bars):
            some = bars[done : done + size]
            firsts = block.first_targets[some.queries - block.queries.start]
            most = _MOST_SURVIVORS if len(some) > 1 else 2**62
            found = [
                self._block(batch, packed, some, firsts, may_scan, most, poll)
                for packed in self._strands(batch.queries)
            ]
            if any(rows is None for rows, _ in found):
                size = max(len(some) // 4, 1)
                continue
            rows, done = np.concatenate([rows for rows, _ in found]), done + len(some)
            if len(found) > 1:
                rows = rows[
                    np.unique(rows[:, 0].astype(np.int64) << 32 | rows[:, 1], return_index=True)[1]
                ]
            served = np.all([each for _, each in found], axis=0)
            pairs = PairList(some.queries[rows[:, 0]], rows[:, 1].astype(np.int64))
            yield Sifted(done, pairs, self._scores(some, rows[:, 2]), served)
            # The queries of a scan share their targets, so in a triangle they should be near each
            # other.
            near = (
                2**14
                if served.all() or block.offset is None
                else (block.targets.stop - firsts[-1]) // 16
            )
            size = int(
                np.clip(
                    min(near, len(some) * _MOST_SURVIVORS // (8 * len(rows) + 1)),
                    1 + len(some) // 8,
                    4 * len(some),
                )
            )

    def _block(
        self,
        batch: Batch,
        packed: Packed,
        bars: Bars,
        firsts: Indices,
        may_scan: bool,
        most: int,
        poll: Callable[[], None],
    ) -> tuple[Any, NDArray[np.bool_]]:
        queries, served = batch.queries, np.zeros(len(bars), bool)
        groups = 0 * bars.queries if queries.groups is None else queries.groups[bars.queries]
        labels = (
            (_NONE, _NONE)
            if queries.labels is None
            else (queries.labels[bars.queries], batch.targets.labels)
        )
        task, scanner = (
            Task(self._scheme, packed, self.targets.packed, batch.work, poll),
            self._backend,
        )
        hands_over = (
            may_scan
            and queries.groups is None
            and isinstance(scanner, Scanner)
            and scanner.scans(task)
        )
        stop, scans_here = cast(Block, batch.work).targets.stop, may_scan and not hands_over
        found = self._native.block(
            self._asked(packed, bars), poll, firsts, stop, groups, *labels, scans_here, most, served
        )
        if found is None:
            return None, served
        rows = np.frombuffer(found, np.int32).reshape(-1, 3)
        if hands_over and len(rest := np.flatnonzero(~served)):
            scanned = self._scanned(cast(Scanner, scanner), task, queries, bars[rest], most)
            if scanned is None:
                return self._block(batch, packed, bars, firsts, may_scan, most, poll)
            if len(rows) + len(scanned) > most:
                return None, served
            scanned[:, 0] = rest[scanned[:, 0]]
            pairs = PairList(bars.queries[scanned[:, 0]], scanned[:, 1].astype(np.int64))
            rows = np.concatenate(
                [
                    rows,
                    scanned[batch.is_wanted(pairs)],
                ]
            )
            rows = rows[np.argsort(rows[:, 0].astype(np.int64) << 32 | rows[:, 1])]
        return rows, served

    def _scanned(
        self, scanner: Scanner, task: Task, queries: Side, bars: Bars, most: int
    ) -> NDArray[np.int32] | None:
        limits = partial(self._limits, replace(queries, packed=task.queries), bars)
        m, longest = task.queries.lengths[bars.queries], int(task.targets.lengths.max(initial=0))
        return scanner.scan(task, scan_for(self.demand, bars, m, longest, limits, most))

    def _strands(self, queries: Side) -> list[Packed]:
        """A row is that of its better strand, so a pair survives if either strand does."""
        return (
            [queries.packed]
            if self._scheme.strands == 1
            else [queries.packed, queries.packed.reverse_complement]
        )

    def _asked(self, packed: Packed, bars: Bars) -> tuple[Any, ...]:
        arrays = (
            np.ascontiguousarray(each) for each in (bars.queries, bars.identities, bars.floors)
        )
        return packed.codes, packed.offsets, *arrays, self._threads

    def _scores(self, bars: Bars, distances: Any) -> Indices | None:
        is_known = (
            self.demand.is_distance and self._scheme.strands == 1 and (bars.floors > -(2**29)).all()
        )
        return -distances.astype(np.int64) if is_known else None

    def _limits(self, queries: Side, bars: Bars, lengths: Indices) -> NDArray[np.int32]:
        limits = np.empty((len(bars), 5), np.int32)
        self._native.limits(self._asked(queries.packed, bars), lambda: None, lengths, limits)
        return limits

    def _keys_for(self, queries: Side, bars: Bars) -> tuple[int, int] | None:
        """A length of words or a number of deletions, by what the usual query allows."""
        bars = bars[:: len(bars) // 200 + 1]
        m, targets = queries.packed.lengths[bars.queries], self.targets.packed
        limits = self._limits(queries, bars, m)
        if not len(bars) or not len(targets.codes):
            return None
        if (
            self.demand.is_global
            and (edits := int(limits[:, EDITS].max())) <= 2
            and targets.mean_length <= 24
        ):
            return 0, max(edits, 0)
        counts = np.bincount(targets.codes[:: len(targets.codes) // 10**5 + 1])
        chance = min(
            float(((counts / counts.sum()) ** 2).sum()), 0.9
        )  # that two letters are the same
        # Some words should be to spare, so that the commonest can be passed over.
        room = np.median(
            (m - limits[:, OVERHANG])
            / (1.3 * limits[:, BREAKS] + 1 + 2 * (limits[:, OVERHANG] > 0))
        )
        word = int(min(room, math.log(len(targets.codes) * 100) / -math.log(chance)))
        return (
            (word, 0)
            if word > 0 and (chance**word * targets.mean_length < 0.25 or self._is_forced)
            else None
        )


def _sample(whole: Batch, is_forced: bool) -> tuple[PairList, float]:
    """Some of its pairs, and about how many cells all have."""
    random, work = np.random.default_rng(0), whole.work
    if isinstance(work, Block):
        first, stop = whole.reach(work)
        ends: Any = np.cumsum(stop - first)
        count = int(ends[-1]) if len(ends) else 0
        rows = np.sort(random.integers(max(count, 1), size=min(count, _SAMPLE_PAIRS)))
        places = np.searchsorted(ends, rows, "right")
        pairs = PairList(
            places + work.queries.start,
            whole.targets.by_group[0][stop[places] - (ends[places] - rows)],
        )
    else:
        count = len(work)
        pairs = work.pairs(random.integers(max(count, 1), size=min(count, _SAMPLE_PAIRS)))
    m, n = whole.lengths(pairs := pairs.pairs(random.permutation(len(pairs))))
    cells = float((1.0 * m * n).sum()) * count / max(len(pairs), 1)
    affordable = (np.cumsum(1.0 * m * n) <= _SAMPLE_SHARE * cells) & (cells >= FEWEST_CELLS)
    return pairs.pairs(np.flatnonzero(affordable | is_forced)), cells
