"""The screen of two sets: the thresholds of its queries, and the pairs that it lets pass."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Scan, Scanner, Task
from gpualign.context import Context
from gpualign.native import native_module
from gpualign.results.selection import Floors
from gpualign.scoring.scheme import NO_SCORE
from gpualign.screens.index import Keys, TargetIndex
from gpualign.screens.requirements import BREAKS, EDITS, LIMITS, OVERHANG, SLACK, Thresholds
from gpualign.screens.scans import scan_bounds
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import NO_GROUP
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block, Indices, PairList
from gpualign.workers import poll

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


@dataclass(frozen=True)
class _Call:
    """Some queries of a block, on one strand. `most` limits their candidates."""

    batch: Batch
    thresholds: Thresholds
    strand: Packed
    most: int


class Screen:
    """Rules out pairs of two sets. A pair stays if either of its strands could pass."""

    def __init__(self, context: Context, pairs: Batch, floors: Floors | None) -> None:
        """`floors` are the scores below which a pair fails `--max-evalue`."""
        self.context, self.floors = context, floors
        self.queries, self.targets = pairs.queries.packed, pairs.targets.packed
        self.is_forced = context.options.screen == "on"
        self.index = TargetIndex.of(context, pairs.targets)
        self.requirements, self._native = self.index.requirements, self.index.native
        self._module = native_module()

    def thresholds(self, queries: Indices) -> Thresholds:
        """Returns what the job's filters ask of these queries."""
        request = self.context.request
        floors = np.full(len(queries), NO_SCORE)
        if self.requirements.bounds_scores:
            floors[:] = request.cutoff(self.context.scheme)
            if self.floors:
                floors = np.maximum(floors, self.floors.lowest(queries))
        identities = np.full(len(queries), request.min_identity or 0.0)
        return Thresholds(self.queries, queries, identities, floors)

    @cached_property
    def sample(self) -> Thresholds:
        """The thresholds of some queries that are spread evenly over the set."""
        count = len(self.queries)
        return self.thresholds(np.arange(0, count, count // _SAMPLE_QUERIES + 1))

    @cached_property
    def usual_keys(self) -> Keys | None:
        return self.keys_for(self.sample)

    def raised(self, thresholds: Thresholds, edits: Any) -> Thresholds:
        """Raises what `--top` ranks by to about the value of a row with so many edits."""
        if self.context.request.rank_by == "identity":
            identities = thresholds.lengths / np.maximum(thresholds.lengths + edits, 1)
            return replace(thresholds, identities=np.maximum(thresholds.identities, identities))
        strands = (self._queries(thresholds, each) for each in self._strands)
        best = np.empty((self.context.scheme.strands, len(thresholds)), np.int64)
        for queries, scores in zip(strands, best, strict=True):
            self._native.best_scores(queries, scores)
        best = best.max(axis=0)
        floors = best - edits * self.requirements.mismatch_loss
        return replace(thresholds, floors=np.maximum(thresholds.floors, floors))

    def limits(self, thresholds: Thresholds, lengths: Indices) -> NDArray[np.int32]:
        """Returns the LIMITS on each query's path against a target of the given length."""
        limits = np.empty((len(thresholds), len(LIMITS)), np.int32)
        self._native.limits(self._queries(thresholds, self.queries), lengths, limits)
        return limits

    def fits_lengths(self, thresholds: Thresholds, lengths: Indices) -> NDArray[np.bool_]:
        """Says for each query whether a target of the given length could pass."""
        return self.limits(thresholds, lengths)[:, SLACK] >= 0

    def keys_for(self, thresholds: Thresholds) -> Keys | None:
        """Returns the keys of the index that suits the usual query, if any does."""
        sample = thresholds[:: len(thresholds) // _SAMPLE_QUERIES + 1]
        targets = self.targets
        if not len(sample) or not len(targets.codes) or self.requirements.may_lack_words:
            return None
        limits = self.limits(sample, sample.lengths)
        # Two deletions from 24 letters make 300 keys, and more would cost as much as a scan.
        edits = int(limits[:, EDITS].max())
        if self.requirements.is_global and edits <= 2 and targets.mean_length <= 24:
            return 0, max(edits, 0)
        chance_of_match = min(targets.chance_of_match, 0.9)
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
        """Tells the index of a scan of so many cells, which its words could save."""
        is_itself = self.queries is self.targets and self.context.scheme.strands == 1
        cells = math.inf if self.is_forced else cells
        self.index.consider(cells, lambda: self.keys_for(thresholds), is_itself)

    def verdicts(
        self, thresholds: Thresholds, targets: Indices
    ) -> tuple[NDArray[np.bool_], Indices | None]:
        """Checks query k against `targets[k]`. Returns which may pass, and any known scores."""
        found = np.empty((self.context.scheme.strands, len(thresholds)), np.int32)
        for strand, verdicts in zip(self._strands, found, strict=True):
            self._native.pairs(self._queries(thresholds, strand), targets, verdicts, poll)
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
            calls = (_Call(batch, some, each, most) for each in self._strands)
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
        task = Task(self.context.scheme, call.strand, self.targets, call.batch.work)
        has_groups = call.batch.queries.groups is not None
        can_hand_over = may_scan and not has_groups and isinstance(scanner, Scanner)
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
        block, queries = cast(Block, call.batch.work), call.thresholds.queries
        groups, exclusions = call.batch.queries.groups, call.batch.exclusions
        groups = 0 * queries if groups is None else groups[queries]
        firsts = block.first_targets[queries - block.queries.start]
        pairing = self._module.Pairing(
            np.where(groups == NO_GROUP, block.targets.stop, firsts),
            groups,
            *((exclusions[0][queries], exclusions[1]) if exclusions else (_NONE, _NONE)),
            block.targets.stop,
        )
        native = self._queries(call.thresholds, call.strand)
        settled = np.zeros(len(queries), bool)
        with self.index.turn:
            found = self._native.block(native, pairing, settled, may_scan, call.most, poll)
        return None if found is None else np.frombuffer(found, np.int32).reshape(-1, 3), settled

    def _scan(self, call: _Call) -> Scan:
        lengths = np.empty((len(call.thresholds), 2), np.int32)
        loosest = np.empty((len(call.thresholds), len(LIMITS)), np.int32)
        self._native.ranges(self._queries(call.thresholds, call.strand), lengths, loosest)
        bounds = scan_bounds(self.requirements, call.thresholds, loosest)
        shortest, longest = lengths.T.astype(np.int64)
        free_ends = self.requirements.free_ends
        return Scan(call.thresholds.queries, shortest, longest, bounds, free_ends, call.most)

    @property
    def _strands(self) -> list[Packed]:
        has_both = self.context.scheme.strands > 1
        return [self.queries, self.queries.reverse_complement] if has_both else [self.queries]

    def _queries(self, thresholds: Thresholds, strand: Packed) -> Any:
        arrays = thresholds.queries, thresholds.identities, thresholds.floors
        contiguous = map(np.ascontiguousarray, arrays)
        return self._module.Queries(strand.codes, strand.offsets, *contiguous)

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
