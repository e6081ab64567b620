"""Scales scores down for pairs whose letters make high scores likelier than average ones do.

Two sequences that are both rich in a few letters match more often by chance. Karlin and Altschul's
lambda, which turns a score into a chance, is then lower than for the background (Schäffer and
others, 2001). A score is multiplied by the ratio of the two lambdas, and never by more than 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log
from gpualign.evalues.lambdas import nearer_root, roots, ungapped_lambda
from gpualign.scoring.alphabets import background
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import Profiles
from gpualign.sequences.work import PairList

# Each sequence's counts get this many letters of the background, so that chance alone does not
# make a short one look biased. It is about the length of a small domain.
_PSEUDOCOUNTS = 100
# Shares are whole multiples of 1 / _UNIT. Sums of their products are then exact in any order, so a
# pair's factor does not depend on the other pairs or on how NumPy multiplies matrices.
_UNIT = 2**24
_PAIRS_AT_ONCE = 2**12  # Their distributions of scores take some megabytes.
_LEVELS = 32  # A profile's scores above 0 are rounded to at most so many, for its lambda.
_LEAST_WORTH = 1e-6


class Composition:
    """The factors of one scoring.

    `gapped_lambda` is that of its scaled scores, on the background.
    """

    def __init__(self, scheme: Scheme, gapped_lambda: float) -> None:
        shares = background(scheme.alphabet)
        assert shares is not None
        self._background, self._units, self._step = shares, np.rint(shares * _UNIT), scheme.step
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
        """Returns each pair's factor.

        A profile's is its ungapped ratio, as in the paper. Its own bias is already in its worth.
        """
        factors = self._gapped(self._by_letters(queries, targets, pairs))
        if isinstance(queries, Profiles):
            rows = np.flatnonzero(~queries.is_plain[pairs.queries])
            factors[rows] = self._by_positions(queries, targets, pairs.pairs(rows))
        return factors

    def worth(self, profiles: Profiles) -> NDArray[np.float64]:
        """Returns the factor of each profile against the background, which may be above 1.

        Gaps would then take less off its lambda than off the matrix's, and that is not counted on.
        """
        counts, levels, steps = self._histograms(profiles)
        ratios = roots(np.einsum("psb,b->ps", counts, self._units), levels) / steps / self._lambda
        worth = np.where(ratios < 1, self._gapped(ratios.clip(max=1)), ratios)
        return np.where(profiles.is_plain | np.isinf(worth), 1, worth.clip(min=_LEAST_WORTH))

    def _gapped(self, ratios: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(exp(self.power * log(np.maximum(ratios, 1e-300))))

    def _histograms(self, profiles: Profiles) -> tuple[Any, Any, Any]:
        """Counts each profile's positions by their level of score against each usual letter.

        It also returns the levels, and the points that one level has in each profile.
        """
        size = len(self._background)
        owners = np.repeat(np.arange(len(profiles)), profiles.lengths)
        highest = np.ones(len(profiles))
        np.maximum.at(highest, owners, profiles.scores[:, :size].max(axis=1))
        steps = np.ceil(highest / _LEVELS)
        found = np.rint(profiles.scores[:, :size] / steps[owners, None]).clip(min=-3 * _LEVELS)
        lowest, count = found.min(initial=0), int(found.max(initial=0) - found.min(initial=0)) + 1
        cells = (owners[:, None] * count + (found - lowest).astype(int)) * size + np.arange(size)
        counts = np.bincount(cells.ravel(), minlength=len(profiles) * count * size)
        return counts.reshape(-1, count, size) * 1.0, lowest + np.arange(count), steps

    def _by_positions(self, queries: Profiles, targets: Packed, pairs: PairList) -> Any:
        """Returns each pair's lambda over its profile's on the background, or 1 if that is less."""
        (counts, levels, _), shares = self._histograms(queries), self._shares(targets)
        usual = roots(np.einsum("psb,b->ps", counts, self._units), levels)
        ratios = np.ones(len(pairs))
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            rows = slice(first, first + _PAIRS_AT_ONCE)
            i, j = pairs.queries[rows], pairs.targets[rows]
            found = roots(np.einsum("psb,pb->ps", counts[i], shares[j]), levels)
            np.divide(found, usual[i], out=ratios[rows], where=found < usual[i])
        return ratios

    def _by_letters(self, queries: Packed, targets: Packed, pairs: PairList) -> Any:
        """Does the same for sequences. A translated query counts by the frame with the lowest."""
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
        return lambdas / self._lambda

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
        lambdas[is_lower] = nearer_root(lambdas[is_lower], chances[is_lower], self._scores)
        return lambdas.clip(0, self._lambda)
