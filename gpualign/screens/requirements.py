"""What a job's filters and scoring require of a path. The screens derive their bounds from this."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.options import Request
from gpualign.scoring.alphabets import background
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Indices
from gpualign.vocabulary import RankBy

# These are the fields of PathLimits in kernels/cpu/screens/requirements.h, and its kUnlimited.
MATCHES, EDITS, BREAKS, OVERHANG, SLACK = LIMITS = range(5)
UNLIMITED = 2**30


@dataclass(frozen=True)
class Thresholds:
    """The identity and the score that the rows of each of some queries must reach."""

    packed: Packed
    queries: Indices  # These are indices into `packed`.
    identities: NDArray[np.float64]  # An identity of 0 lets any row pass.
    floors: NDArray[np.int64]  # These are scaled scores, and NO_SCORE lets any row pass.

    def __len__(self) -> int:
        return len(self.queries)

    def __getitem__(self, some: Any) -> "Thresholds":
        return Thresholds(self.packed, self.queries[some], self.identities[some], self.floors[some])

    @property
    def lengths(self) -> Indices:
        return self.packed.lengths[self.queries]

    def of(self, rank_by: RankBy) -> NDArray[Any]:
        """Returns the thresholds on the value that `--top` ranks by."""
        return self.identities if rank_by == "identity" else self.floors


class Requirements:
    """The facts about a job from which a screen bounds the matches and the edits of a path."""

    def __init__(self, scheme: Scheme, request: Request, present: Indices) -> None:
        """`present` are the codes that the targets have."""
        self._scheme, self._request = scheme, request
        identity = scheme.settings["identity"]
        self.is_over_columns = identity in ("aligned", "full")
        self.is_over_shorter = identity == "shorter"
        # Identity over every letter is that of a global path, whose overhangs are gaps.
        is_full = identity == "full" and bool(request.min_identity or request.rank_by == "identity")
        self._free = set() if is_full else set(scheme.free_ends)
        self._has_own_ends = self._free == set(scheme.free_ends)
        self._coverages = dict.fromkeys(request.covered_sides, request.min_coverage or 0.0)
        shares = background(scheme.alphabet)
        self._usual = usual = len(scheme.matrix) if shares is None else len(shares)

        # A query letter gains at most its best score against any letter that the targets have.
        scores = scheme.matrix[:, present].astype(np.int64)
        self.gains = scores.max(axis=1, initial=0)
        mismatches = np.where(scheme.matching[:, present], NO_SCORE, scores)
        mismatched = mismatches.max(axis=1, initial=NO_SCORE)
        self._letter_loss, self._gap_loss = _least_gap_costs(scheme)
        may_overhang = {"query-start", "query-end"} & set(scheme.free_ends)
        unpaired = 0 if may_overhang else -self._letter_loss
        self.losses = self.gains - np.maximum(mismatched, unpaired)  # of a letter that is unmatched
        self._unmatched_loss = int(self.losses[:usual].min())
        gains, mismatched = self.gains[:usual], mismatched[:usual]
        # These two only guide the search for near targets: what a usual letter loses by its
        # cheapest mismatch, and how many times the least of all losses a broken word of four
        # letters has.
        cheapest = np.sort(gains - np.maximum(mismatched, -2 * self._gap_loss))
        self.mismatch_loss = round(float(cheapest.mean()))
        self.word_weight = max(cheapest[len(cheapest) // 8] / max(cheapest[0], 1), 1)
        self._mismatches_lose = self._unmatched_loss > 0
        self._has_similar_letters = bool(mismatched.max() > 0)

    @property
    def bounds_scores(self) -> bool:
        """Whether a floor on the score can be used: gains must fit 64 bits, and no gap may pay."""
        costs = self._scheme.letter_costs
        return self._scheme.gaps.is_decimal and (costs is None or costs.min() >= 0)

    @property
    def bounds_rank(self) -> bool:
        """Whether a high value of what `--top` ranks by implies few edits."""
        if self._request.rank_by == "score":
            return self.bounds_scores and self._mismatches_lose
        is_clipped = ({f"{side}-start", f"{side}-end"} & self._free for side in ("query", "target"))
        is_covered = any(self._coverages.get(side) for side in ("query", "target"))
        has_least_span = is_covered or not all(is_clipped)
        return self.is_over_shorter or (self.is_over_columns and has_least_span)

    @property
    def prefers_early_stops(self) -> bool:
        """Whether a floor bounds local scores better by letters' scores than by matches."""
        is_scored = self._request.rank_by == "score" and self._scheme.in_kernels
        return is_scored and self._scheme.local and self._has_similar_letters

    @property
    def is_distance(self) -> bool:
        """Whether the edit distance that the screen computes is minus the score itself."""
        return self._scheme.counts_edits and self._has_own_ends and not self._frees_query

    @property
    def may_lack_words(self) -> bool:
        """Whether a short target may pass with none of a query's words, so no index serves."""
        is_by_identity = self._request.min_score is None and self._request.top is None
        return bool(self._coverages.get("shorter")) and self._frees_query and is_by_identity

    @property
    def is_global(self) -> bool:
        return not self._free

    @property
    def free_ends(self) -> set[str]:
        """The free ends of the edit distance that bounds a path's edits."""
        return self._free & {"target-start", "target-end"}

    @property
    def target_share(self) -> float:
        """The least share of the target's letters that the denominator of identity counts."""
        if self.is_over_columns:
            return self._coverages.get("target", 0) if self.free_ends else 1
        return float(self.is_over_shorter)

    @property
    def _frees_query(self) -> bool:
        return bool(self._free & {"query-start", "query-end"})

    def native(self, module: Any) -> Any:
        """Returns the Requirements of kernels/cpu/screens/requirements.h, from that module."""
        return module.Requirements(
            identity_over_columns=self.is_over_columns,
            identity_over_shorter=self.is_over_shorter,
            free_query=self._frees_query,
            free_target_start="target-start" in self._free,
            free_target_end="target-end" in self._free,
            local=self._scheme.local and self._has_own_ends,
            score_has_these_ends=self._has_own_ends,
            is_distance=self.is_distance,
            usual_letters=self._usual,
            highest=self._scheme.highest,
            unmatched_loss=self._unmatched_loss,
            letter_loss=self._letter_loss,
            gap_loss=self._gap_loss,
            query_coverage=self._coverages.get("query", 0.0),
            target_coverage=self._coverages.get("target", 0.0),
            shorter_coverage=self._coverages.get("shorter", 0.0),
        )


def _least_gap_costs(scheme: Scheme) -> tuple[int, int]:
    """Returns the least that any one letter of a gap costs, and the least that a whole gap does."""
    if scheme.letter_costs is not None:
        return (least := max(int(scheme.letter_costs.min()), 0)), least
    pieces = scheme.gaps.pieces(scheme.scale) if scheme.has_gap_runs else []
    return (min(map(min, pieces)), min(opening for opening, _ in pieces)) if pieces else (0, 0)
