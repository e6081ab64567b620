"""Solves for Karlin and Altschul's lambda, at which the mean of exp(lambda s) is 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log

_NEWTON_STEPS = 8  # From above the root, these reach it to within rounding unless it is near 0.
_MOST_EXPONENT = 100


def ungapped_lambda(matrix: NDArray[Any], shares: NDArray[np.float64]) -> float:
    """Solves sum(p q exp(lambda s)) = 1 for two sequences of these letter shares."""
    scores = matrix[: len(shares), : len(shares)].ravel().astype(float)
    chances = np.outer(shares, shares).reshape(1, -1)
    # At this start the best score alone makes the sum 1, so it is above the root.
    lambdas = np.array([-log(chances[0, scores.argmax()]) / scores.max()])
    for _ in range(4):
        lambdas = nearer_root(lambdas, chances, scores)
    return float(lambdas[0])


def roots(weights: Any, scores: Any) -> Any:
    """Returns lambda for each row of weights: 0 if the mean is no loss, and infinity with no gain.

    Sums run score by score, so a row's result does not depend on the scores that only others have.
    """
    totals, lambdas = weights.sum(axis=1), np.full(len(weights), np.inf)
    best = np.where(weights > 0, scores, 0).max(axis=1, initial=0)
    lambdas[(best > 0) & ((weights * scores).sum(axis=1) >= 0)] = 0
    rows = np.flatnonzero((best > 0) & (lambdas > 0))
    chances = weights[rows] / totals[rows, None]
    found = -log(chances[np.arange(len(rows)), np.searchsorted(scores, best[rows])]) / best[rows]
    for _ in range(2 * _NEWTON_STEPS):
        terms = chances * exp(np.minimum(found[:, None] * scores, _MOST_EXPONENT))
        total, slope = (np.cumsum(each, axis=1)[:, -1] for each in (terms, terms * scores))
        found = found - log(total) * total / np.maximum(slope, 1e-300)
    lambdas[rows] = found.clip(min=0)
    return lambdas


def nearer_root(lambdas: Any, chances: Any, scores: Any) -> Any:
    """Takes Newton's steps on the logarithm of the sum, which is convex, down towards its root."""
    for _ in range(_NEWTON_STEPS):
        terms = chances * exp(lambdas[:, None] * scores)
        total, slope = terms.sum(axis=1), (terms * scores).sum(axis=1)
        lambdas = lambdas - log(total) * total / np.maximum(slope, 1e-300)
    return lambdas
