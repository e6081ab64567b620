"""Scales scores down for pairs whose letters make high scores likelier than average ones do.

Two sequences that are both rich in a few letters match more often by chance. Karlin and Altschul's
lambda, which turns a score into a chance, is then lower than for the background (Schäffer and
others, 2001). A score is multiplied by the ratio of the two lambdas, and never by more than 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log
from gpualign.scoring.alphabets import background
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import PairList

# Each sequence's counts get this many letters of the background, so that chance alone does not
# make a short one look biased. It is about the length of a small domain.
_PSEUDOCOUNTS = 100
# Shares are whole multiples of 1 / _UNIT. Sums of their products are then exact in any order, so a
# pair's factor does not depend on the other pairs or on how NumPy multiplies matrices.
_UNIT = 2**24
_NEWTON_STEPS = 8  # From above the root, these reach it to within rounding unless it is near 0.
_PAIRS_AT_ONCE = 2**12  # Their distributions of scores take some megabytes.


def ungapped_lambda(matrix: NDArray[Any], shares: NDArray[np.float64]) -> float:
    """Solves sum(p q exp(lambda s)) = 1 for two sequences of these letter shares."""
    scores = matrix[: len(shares), : len(shares)].ravel().astype(float)
    chances = np.outer(shares, shares).reshape(1, -1)
    # At this start the best score alone makes the sum 1, so it is above the root.
    lambdas = np.array([-log(chances[0, scores.argmax()]) / scores.max()])
    for _ in range(4):
        lambdas = _nearer_root(lambdas, chances, scores)
    return float(lambdas[0])


class Composition:
    """The factors of one scoring.

    `gapped_lambda` is that of its scaled scores, on the background.
    """

    def __init__(self, scheme: Scheme, gapped_lambda: float) -> None:
        shares = background(scheme.alphabet)
        assert shares is not None
        self._background, self._step = shares, scheme.step
        matrix = scheme.matrix[: len(shares), : len(shares)]
        self._lambda = ungapped_lambda(matrix, shares)
        self._scores = np.unique(matrix).astype(float)
        # For each query letter, and each score and target letter: whether those two score that.
        self._is_score = (matrix[:, None] == self._scores[:, None]).reshape(len(shares), -1) * 1.0
        # Only the ungapped lambda can be solved for, and the gapped one falls faster. Gaps take a
        # share x off lambda, in proportion to the chance of a gap in a stretch that gains one unit
        # of score (after Mott, 2000). That chance is exp(-lambda * cost of a gap), times about
        # 1 / lambda for its lengths, times 1 / lambda^2 for the stretch's. So the gapped lambda
        # goes as the ungapped one to this power: 2.3 for BLOSUM62, and near 1 if gaps are rare.
        lost = max(self._lambda / gapped_lambda - 1, 0)
        self.power = 1 + lost * (3 + self._lambda * scheme.cost_of_shortest_gap)

    def factors(self, queries: Packed, targets: Packed, pairs: PairList) -> NDArray[np.float64]:
        """Returns each pair's factor. A translated query counts by the frame with the lowest."""
        target_shares, lambdas = self._shares(targets), np.full(len(pairs), self._lambda)
        for frame in queries.frames(self._step):
            query_shares = self._shares(frame)
            for first in range(0, len(pairs), _PAIRS_AT_ONCE):
                rows = slice(first, first + _PAIRS_AT_ONCE)
                distinct, which = np.unique(pairs.queries[rows], return_inverse=True)
                by_score = query_shares[distinct] @ self._is_score
                by_score = by_score.reshape(len(distinct), len(self._scores), -1)
                shares = target_shares[pairs.targets[rows]]
                weights = np.einsum("psb,pb->ps", by_score[which], shares)
                lambdas[rows] = np.minimum(lambdas[rows], self._lambdas(weights))
        return np.asarray(exp(self.power * log(np.maximum(lambdas / self._lambda, 1e-300))))

    def _shares(self, packed: Packed) -> NDArray[np.float64]:
        """Returns each sequence's shares of the usual letters, in whole multiples of 1 / _UNIT."""
        size = len(self._background)
        cells = np.repeat(np.arange(len(packed)) * (size + 1), packed.lengths)
        counts = np.bincount(
            cells + packed.codes.clip(max=size), minlength=len(packed) * (size + 1)
        )
        padded = counts.reshape(-1, size + 1)[:, :size] + _PSEUDOCOUNTS * self._background
        return np.asarray(np.rint(padded * (_UNIT / padded.sum(axis=1, keepdims=True))))

    def _lambdas(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns lambda for each row of weights, or the background's if that is less."""
        chances = weights / weights.sum(axis=1, keepdims=True)
        lambdas = np.full(len(chances), self._lambda)
        is_lower = (chances * exp(self._lambda * self._scores)).sum(axis=1) > 1
        lambdas[is_lower] = _nearer_root(lambdas[is_lower], chances[is_lower], self._scores)
        return lambdas.clip(0, self._lambda)


def _nearer_root(lambdas: Any, chances: Any, scores: Any) -> Any:
    """Takes Newton's steps on the logarithm of the sum, which is convex, down towards its root."""
    for _ in range(_NEWTON_STEPS):
        terms = chances * exp(lambdas[:, None] * scores)
        total, slope = terms.sum(axis=1), (terms * scores).sum(axis=1)
        lambdas = lambdas - log(total) * total / np.maximum(slope, 1e-300)
    return lambdas
