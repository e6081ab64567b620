"""The screen of one set of targets: its thresholds, its index, and the pairs that it lets pass."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.machine import threads_for
from gpualign.backends.protocol import Scan, Scanner, Task, thread_poll
from gpualign.context import Context
from gpualign.frozen import frozen
from gpualign.native import native_module
from gpualign.scoring.scheme import NO_SCORE
from gpualign.screens.costs import INDEX_COST, SCAN_COST
from gpualign.screens.requirements import (
    BREAKS,
    EDITS,
    LIMITS,
    OVERHANG,
    SLACK,
    Requirements,
    Thresholds,
)
from gpualign.screens.scans import scan_bounds
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block, Indices, PairList

_MOST_CANDIDATES = 2**21  # A call returns no more than a batch of scores holds.
_SAMPLE_QUERIES = 200  # These are enough to tell what the usual query is like.
_MOSTLY_SETTLED = 0.9  # If the index serves this share of the queries, their scans hardly count.
_LARGE_SET = 2**25  # The index of so many letters is far larger than any cache.
_NONE = np.empty(0, np.int64)
# One row for each candidate: its query's position among the thresholds, its target, its distance.
_Rows = NDArray[np.int32]


class Candidates(NamedTuple):
    """The pairs that are left of some consecutive queries."""

    queries: slice  # These are positions among the thresholds that were given.
    batch: Batch
    settled: NDArray[np.bool_]  # For each of the queries, whether it needed no scan.


@frozen
class _Call:
    """Some queries of a block, on one strand. `most` limits their candidates."""

    batch: Batch
    thresholds: Thresholds
    strand: Packed
    most: int


class Screen:
    """Rules out pairs with one set of targets. A pair stays if either of its strands could pass."""

    def __init__(self, context: Context, targets: Side) -> None:
        self.context, self.targets = context, targets
        self.is_forced = context.options.screen == "on"
        self.has_index = False
        packed = targets.packed
        self._module, threads = native_module(), threads_for(context.options)
        self._module.find_codes(packed.codes, is_present := np.zeros(256, bool), threads)
        self.requirements = Requirements(
            context.scheme, context.request, np.flatnonzero(is_present)
        )
        self._native = self._module.Screen(
            self.requirements.native(self._module),
            context.scheme.matching,
            self.requirements.gains,
            self.requirements.losses,
            packed.codes,
            packed.offsets,
            np.zeros(len(packed), np.int64) if targets.groups is None else targets.groups,
            threads,
        )
        self._is_for_itself = False  # Such an index serves only the targets themselves as queries.
        self._unindexed_cells = 0.0
        self._turn = threading.Lock()  # One call takes all the threads.

    def thresholds(self, side: Side, queries: Indices) -> Thresholds:
        """Returns what the job's filters ask of these queries."""
        request = self.context.request
        floors = np.full(len(queries), NO_SCORE)
        if self.requirements.bounds_scores:
            floors[:] = request.cutoff(self.context.scheme)
            if by_evalue := self.context.floors(side.packed, self.targets.packed):
                floors = np.maximum(floors, by_evalue.lowest(queries))
        return Thresholds(side, queries, np.full(len(queries), request.min_identity or 0.0), floors)

    def sample_thresholds(self, side: Side) -> Thresholds:
        """Returns those of some queries that are spread evenly over the set."""
        count = len(side.packed)
        return self.thresholds(side, np.arange(0, count, count // _SAMPLE_QUERIES + 1))

    def raised(self, thresholds: Thresholds, edits: Any) -> Thresholds:
        """Raises what `--top` ranks by to about the value of a row with so many edits."""
        if self.context.request.rank_by == "identity":
            identities = thresholds.lengths / np.maximum(thresholds.lengths + edits, 1)
            return replace(thresholds, identities=np.maximum(thresholds.identities, identities))
        strands = (self._queries(thresholds, each) for each in self._strands(thresholds.side))
        best = np.empty((self.context.scheme.strands, len(thresholds)), np.int64)
        for queries, scores in zip(strands, best, strict=True):
            self._native.best_scores(queries, scores)
        best = best.max(axis=0)
        floors = best - edits * self.requirements.mismatch_loss
        return replace(thresholds, floors=np.maximum(thresholds.floors, floors))

    def limits(self, thresholds: Thresholds, lengths: Indices) -> NDArray[np.int32]:
        """Returns the LIMITS on each query's path against a target of the given length."""
        limits = np.empty((len(thresholds), len(LIMITS)), np.int32)
        self._native.limits(self._queries(thresholds, thresholds.side.packed), lengths, limits)
        return limits

    def fits_lengths(self, thresholds: Thresholds, lengths: Indices) -> NDArray[np.bool_]:
        """Says for each query whether a target of the given length could pass."""
        return self.limits(thresholds, lengths)[:, SLACK] >= 0

    def keys_for(self, thresholds: Thresholds) -> tuple[int, int] | None:
        """Returns the index that suits the usual query, as (word length, 0) or (0, deletions)."""
        sample = thresholds[:: len(thresholds) // _SAMPLE_QUERIES + 1]
        targets = self.targets.packed
        if not len(sample) or not len(targets.codes):
            return None
        limits = self.limits(sample, sample.lengths)
        # Two deletions from 24 letters make 300 keys, and more would cost as much as a scan.
        edits = int(limits[:, EDITS].max())
        if self.requirements.is_global and edits <= 2 and targets.mean_length <= 24:
            return 0, max(edits, 0)
        counts = np.bincount(targets.codes[:: len(targets.codes) // 10**5 + 1])
        chance_of_match = min(float(((counts / counts.sum()) ** 2).sum()), 0.9)
        # A query gets a third more words than its edits can break, so the commonest can be skipped.
        # Where most words would then occur by chance, it makes do with a sixth more, and longer
        # ones.
        for margin in (1.3, 1.15):
            words = margin * limits[:, BREAKS] + 1 + 2 * (limits[:, OVERHANG] > 0)
            room = np.median((sample.lengths - limits[:, OVERHANG]) / words)
            # Nothing is gained past the length at which one word in 100 occurs anywhere by chance.
            word = int(min(room, math.log(len(targets.codes) * 100) / -math.log(chance_of_match)))
            if len(targets.codes) < _LARGE_SET or chance_of_match**word * len(targets.codes) < 1:
                break
        is_rare = chance_of_match ** max(word, 0) * targets.mean_length < 0.25
        return (word, 0) if word > 0 and (is_rare or self.is_forced) else None

    def consider_index(self, thresholds: Thresholds, cells: float) -> None:
        """Builds an index as soon as the scans that it would have saved come to its own cost."""
        targets = self.targets.packed
        self._unindexed_cells += cells
        is_itself = thresholds.side.packed is targets and self.context.scheme.strands == 1
        self.has_index &= is_itself or not self._is_for_itself
        is_due = self.is_forced or self._unindexed_cells * SCAN_COST > INDEX_COST * len(
            targets.codes
        )
        if not self.has_index and is_due and (keys := self.keys_for(thresholds)):
            with self._turn:  # Another thread may be screening, or have built one meanwhile.
                if not self.has_index:
                    self._native.build_index(*keys, is_itself, thread_poll.get())
                    self._is_for_itself, self.has_index = is_itself, True

    def verdicts(
        self, thresholds: Thresholds, targets: Indices
    ) -> tuple[NDArray[np.bool_], Indices | None]:
        """Checks query k against `targets[k]`. Returns which may pass, and any known scores."""
        found = np.empty((self.context.scheme.strands, len(thresholds)), np.int32)
        for strand, verdicts in zip(self._strands(thresholds.side), found, strict=True):
            self._native.pairs(
                self._queries(thresholds, strand), targets, verdicts, thread_poll.get()
            )
        return np.asarray(found.max(axis=0) >= 0), self._scores(thresholds, found[0])

    def candidates(
        self, batch: Batch, thresholds: Thresholds, may_scan: bool = True
    ) -> Iterator[Candidates]:
        """Screens some queries of a block, in parts of a bounded size.

        Unless it `may_scan`, a query that the index cannot serve gets no candidates.
        """
        block = cast(Block, batch.work)
        done = 0
        size = 256
        while done < len(thresholds):
            some = thresholds[done : done + size]
            most = _MOST_CANDIDATES if len(some) > 1 else 2**62
            calls = (_Call(batch, some, each, most) for each in self._strands(batch.queries))
            found, settled = zip(*(self._rows(call, may_scan) for call in calls), strict=True)
            if any(rows is None for rows in found):
                size = max(len(some) // 4, 1)
                continue
            rows = found[0] if len(found) == 1 else _merged(found)
            pairs = PairList(some.queries[rows[:, 0]], rows[:, 1].astype(np.int64))
            left = replace(batch, work=pairs, scores=self._scores(some, rows[:, 2]))
            yield Candidates(slice(done, done := done + len(some)), left, np.all(settled, axis=0))
            # The next part aims at an eighth of the most candidates. The queries of a scan share
            # their targets, so in a triangle they should also be close together.
            size = min(2**14, len(some) * _MOST_CANDIDATES // (8 * len(rows) + 1))
            if block.offset is not None and np.mean(settled) < _MOSTLY_SETTLED:
                size = min(size, block.widths[some.queries[-1] - block.queries.start] // 16)
            size = int(np.clip(size, 1 + len(some) // 8, 4 * len(some)))

    def _rows(self, call: _Call, may_scan: bool) -> tuple[_Rows | None, NDArray[np.bool_]]:
        """Returns the candidates, or None if they are too many; and which needed no scan."""
        scanner = self.context.backend
        queries = call.batch.queries
        task = Task(
            self.context.scheme,
            call.strand,
            self.targets.packed,
            call.batch.work,
            thread_poll.get(),
        )
        can_hand_over = may_scan and queries.groups is None and isinstance(scanner, Scanner)
        if not (can_hand_over and cast(Scanner, scanner).scans(task)):
            return self._rows_on_host(call, may_scan)
        rows, settled = self._rows_on_host(call, may_scan=False)
        if rows is None or not len(rest := np.flatnonzero(~settled)):
            return rows, settled
        scan = self._scan(replace(call, thresholds=call.thresholds[rest]))
        if (scanned := cast(Scanner, scanner).scan(task, scan)) is None:
            return self._rows_on_host(call, may_scan)
        if len(rows) + len(scanned) > call.most:
            return None, settled
        scanned[:, 0] = rest[scanned[:, 0]]
        pairs = PairList(call.thresholds.queries[scanned[:, 0]], scanned[:, 1].astype(np.int64))
        return _merged((rows, scanned[call.batch.is_wanted(pairs)])), settled

    def _rows_on_host(self, call: _Call, may_scan: bool) -> tuple[_Rows | None, NDArray[np.bool_]]:
        block = cast(Block, call.batch.work)
        side = call.batch.queries
        queries = call.thresholds.queries
        pairing = self._module.Pairing(
            block.first_targets[queries - block.queries.start],
            0 * queries if side.groups is None else side.groups[queries],
            _NONE if side.exclusions is None else side.exclusions[queries],
            _NONE if side.exclusions is None else call.batch.targets.exclusions,
            block.targets.stop,
        )
        native = self._queries(call.thresholds, call.strand)
        settled = np.zeros(len(queries), bool)
        with self._turn:
            found = self._native.block(
                native, pairing, settled, may_scan, call.most, thread_poll.get()
            )
        return None if found is None else np.frombuffer(found, np.int32).reshape(-1, 3), settled

    def _scan(self, call: _Call) -> Scan:
        lengths = np.empty((len(call.thresholds), 2), np.int32)
        loosest = np.empty((len(call.thresholds), len(LIMITS)), np.int32)
        self._native.ranges(self._queries(call.thresholds, call.strand), lengths, loosest)
        bounds = scan_bounds(self.requirements, call.thresholds, loosest)
        shortest, longest = lengths.T.astype(np.int64)
        free_ends = self.requirements.free_ends
        return Scan(call.thresholds.queries, shortest, longest, bounds, free_ends, call.most)

    def _strands(self, queries: Side) -> list[Packed]:
        has_both = self.context.scheme.strands > 1
        return [queries.packed, queries.packed.reverse_complement] if has_both else [queries.packed]

    def _queries(self, thresholds: Thresholds, strand: Packed) -> Any:
        arrays = thresholds.queries, thresholds.identities, thresholds.floors
        return self._module.Queries(
            strand.codes, strand.offsets, *map(np.ascontiguousarray, arrays)
        )

    def _scores(self, thresholds: Thresholds, distances: Any) -> Indices | None:
        """Returns the scores if the distances are those, which they are under a limit on edits.

        A distance is computed within a band. The band of a limit on edits holds every path within
        that limit, and so the best one. That of an identity is narrower, and may miss it.
        """
        is_limited = (thresholds.floors > -(2**29)).all() and not thresholds.identities.any()
        is_known = self.requirements.is_distance and self.context.scheme.strands == 1 and is_limited
        return -distances.astype(np.int64) if is_known else None


def _merged(parts: tuple[_Rows, ...]) -> _Rows:
    """Returns each pair once, in order of query and then target."""
    rows = np.concatenate(parts)
    return rows[np.unique(rows[:, 0].astype(np.int64) << 32 | rows[:, 1], return_index=True)[1]]
