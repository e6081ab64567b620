"""What a job's filters and scoring demand of a path, as kernels/cpu/screens/limits.h takes it."""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.options import Request
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.scoring.statistics import background
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Indices

MATCHES, EDITS, BREAKS, OVERHANG, SLACK = range(5)  # the fields of Limits
UNLIMITED = 2**30
_BASES = {"aligned": 0, "full": 0, "shorter": 1, "ungapped": 2}


@dataclass(frozen=True)
class Bars:
    """What each of some queries asks of its rows."""

    queries: Indices
    identities: NDArray[np.float64]  # 0 for any
    floors: NDArray[np.int64]  # the lowest scaled score; NO_SCORE for any

    def __len__(self) -> int:
        return len(self.queries)

    def __getitem__(self, places: Any) -> "Bars":
        return Bars(self.queries[places], self.identities[places], self.floors[places])


class Demand:
    def __init__(self, scheme: Scheme, request: Request, targets: Packed) -> None:
        self.scheme, identity = scheme, scheme.settings["identity"]
        # Identity over every letter is that of a global path, whose overhangs are gaps.
        is_full = identity == "full" and bool(request.min_identity or request.rank_by == "identity")
        self._free = set() if is_full else set(scheme.free_ends)
        self._has_own_ends = self._free == set(scheme.free_ends)
        self._basis = _BASES[identity]
        self.is_over_columns, self.is_over_shorter = self._basis == 0, self._basis == 1
        self._coverages = [
            (request.min_coverage or 0) * (request.coverage_of in (side, "both"))
            for side in ("query", "target")
        ]
        shares = background(scheme.alphabet)
        self._usual = len(scheme.matrix) if shares is None else len(shares)

        present = targets.codes_used
        scores = scheme.matrix[:, present].astype(np.int64)
        self.gains = scores.max(axis=1, initial=0)
        self._letter_loss, self._gap_loss = _least_gap_costs(scheme)
        unmatched = np.where(scheme.matching[:, present], NO_SCORE, scores).max(
            axis=1, initial=NO_SCORE
        )
        overhangs = {"query-start", "query-end"} & set(scheme.free_ends)
        unpaired = self.gains + (0 if overhangs else self._letter_loss)
        self.unmatched_loss = int(np.minimum(self.gains - unmatched, unpaired)[: self._usual].min())
        self.mismatch_loss = int(
            (self.gains - np.maximum(unmatched, -self._gap_loss * 2))[: self._usual].min()
        )
        self.has_teeth = bool(self.unmatched_loss and unmatched[: self._usual].max() <= 0)

    @cached_property
    def is_distance(self) -> bool:
        """Whether the screen's edit distance is the score itself."""
        has_ends = self._has_own_ends and not self._free & {"query-start", "query-end"}
        return self.scheme.counts_edits and has_ends

    @property
    def is_global(self) -> bool:
        return not self._free

    @property
    def bounds_identity(self) -> bool:
        has_floor = any(self._coverages) or not all(
            {f"{side}-start", f"{side}-end"} & self._free for side in ("query", "target")
        )
        return self._basis == 1 or (self._basis == 0 and has_floor)

    @property
    def free_ends(self) -> set[str]:
        """Of the edit distance that bounds a path's edits."""
        return self._free & {"target-start", "target-end"}

    @property
    def target_share(self) -> float:
        """Of the target's letters, the least that identity's denominator counts."""
        if self.is_over_columns:
            return self._coverages[1] if self.free_ends else 1
        return float(self.is_over_shorter)

    def fields(self) -> NDArray[np.uint8]:
        free, scheme = self._free, self.scheme
        whole = [
            self._basis,
            bool(free & {"query-start", "query-end"}),
            "target-start" in free,
            "target-end" in free,
        ]
        whole += [scheme.local and self._has_own_ends, scheme.highest]
        whole += [self.unmatched_loss, self._letter_loss, self._gap_loss]
        whole += [self._has_own_ends, self.is_distance, self._usual]
        return np.frombuffer(struct.pack("12q2d", *whole, *self._coverages), np.uint8)


def _least_gap_costs(scheme: Scheme) -> tuple[int, int]:
    """Of each letter of a gap, and of a whole one."""
    if scheme.letter_costs is not None:
        return (least := max(int(scheme.letter_costs.min()), 0)), least
    pieces = scheme.gaps.pieces(scheme.scale) if scheme.has_gap_runs else []
    return (min(map(min, pieces)), min(opening for opening, _ in pieces)) if pieces else (0, 0)


def can_bound_scores(scheme: Scheme) -> bool:
    """Sums of gains must fit 64 bits, and no gap may pay."""
    return scheme.gaps.is_decimal and (
        scheme.letter_costs is None or scheme.letter_costs.min() >= 0
    )
