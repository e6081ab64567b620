"""How surprising a local score is: Karlin and Altschul's E = K m n exp(-lambda S)."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import LN_2, exp, interpolated, log, normal_tail
from gpualign.scoring.alphabets import DNA, PROTEIN
from gpualign.scoring.matrices import ncbi_matrices
from gpualign.scoring.scheme import Scheme

# Under these, BLAST's parameters hold for even scores, and it rounds odd ones down.
_EVEN = ("+2/-3", "+2/-5", "+2/-7", "+3/-4")


_Range = tuple[Any, Any]  # the least and the greatest


@dataclass(frozen=True)
class GumbelLaw:
    """The law of unrelated pairs' best local scores, with Karlin and Altschul's parameters."""

    lambda_: float
    k: float
    entropy: float = math.inf  # H: a chance alignment is about ln(K m n) / H letters long
    even: bool = False
    # An alignment of score S has a length of mean a S + b, and variance and covariance likewise.
    lengths: tuple[tuple[float, float], ...] = ()

    def bit_scores(self, scores: Any, m: Any, n: Any) -> Any:
        return (self.lambda_ * scores - log(self.k)) / LN_2

    def evalues(self, scores: Any, m: Any, n: Any, letters: Any, count: int) -> Any:
        """Returns the E-values of m by n letters, among `count` targets of so many `letters`."""
        return self.least_evalues(scores, (m, m), (n, n), (letters, letters), count)

    def least_evalues(self, scores: Any, m: _Range, n: _Range, letters: _Range, count: int) -> Any:
        """Returns lower bounds on the E-values, for these ranges and at most `count` targets.

        Each factor only rises or only falls with a length, and is taken where it is lowest.
        """
        if self.lengths:
            space = self._area(scores, m[0], n[0]) * letters[0] / np.maximum(n[1], 1)
        else:
            # Such an alignment cannot start within its own length of either end.
            edge = log(np.maximum(self.k * m[1] * letters[1], 1)) / self.entropy
            space = np.maximum(m[0] - edge, 1) * np.maximum(letters[0] - count * edge, 1)
        return self.k * space * exp(-self.lambda_ * (scores - scores % 2 * self.even))

    def _area(self, scores: Any, m: Any, n: Any) -> Any:
        """Counts the starts that leave room for an alignment (Park, Sheetlin and Spouge)."""
        (a, b), *spreads = self.lengths
        variance, covariance = (
            np.maximum(2 * c / self.lambda_, c * scores + d) for c, d in spreads
        )
        (rows, fits_query), (columns, fits_target) = (
            normal_tail((size - a * scores - b) / np.sqrt(variance)) for size in (m, n)
        )
        return variance * rows * columns + covariance * fits_query * fits_target


@dataclass(frozen=True)
class LawByLength:
    """The law where gaps are so cheap that chance scores grow with the length.

    Each of some lengths has a Gumbel law of its own, and a pair gets the one for its size.
    """

    lengths: tuple[int, ...]
    lambdas: tuple[float, ...]
    modes: tuple[float, ...]  # the score that one chance alignment is expected to reach
    step: int  # query letters to one target letter

    @property
    def lambda_(self) -> float:
        """That of the middle length, which is about a protein's."""
        return self.lambdas[len(self.lambdas) // 2]

    def bit_scores(self, scores: Any, m: Any, n: Any) -> Any:
        # Little of the longer sequence beyond twice the shorter can be in one chance alignment.
        shorter, longer = (
            np.maximum(pick(m / self.step, n), 1) for pick in (np.minimum, np.maximum)
        )
        side = np.maximum(np.sqrt(shorter * np.minimum(longer, 2 * shorter)), self.lengths[0])
        lambda_, mode = (
            exp(interpolated(log(side), log(self.lengths), log(each)))
            for each in (self.lambdas, self.modes)
        )
        beyond = np.maximum(side / self.lengths[-1], 1)
        nats = lambda_ / np.sqrt(beyond) * (scores - mode * beyond) + log(self.step * side * side)
        return nats / LN_2

    def evalues(self, scores: Any, m: Any, n: Any, letters: Any, count: int) -> Any:
        return 1.0 * m * letters * exp(-LN_2 * np.maximum(self.bit_scores(scores, m, n), -500))


Law = GumbelLaw | LawByLength


def chance_scores(law: Law, m: Any, n: Any) -> Any:
    """Returns the score that one chance alignment of m by n letters is expected to reach."""
    lowest, next_lowest = (law.bit_scores(score, m, n) for score in (0, 1))
    return np.maximum((log(np.maximum(1.0 * m * n, 1)) / LN_2 - lowest) / (next_lowest - lowest), 0)


def _name_in_blast(scheme: Scheme) -> str | None:
    """Recognises a matrix by its scores. Its name tells too little: BLOSUM80 has two scales."""
    if scheme.alphabet is DNA:
        usual = scheme.unscaled(scheme.matrix[:4, :4])
        match, mismatch = usual[0, :2]
        is_plain = np.array_equal(usual, np.where(np.eye(4), match, mismatch))
        return f"{match:+g}/{mismatch:+g}" if is_plain else None
    usual = scheme.unscaled(scheme.matrix[:20, :20])
    known = ncbi_matrices().items()
    names = (name for name, rows in known if np.array_equal(rows[:20, :20], usual))
    return next(names, "").removeprefix("NCBI-") if scheme.alphabet is PROTEIN else None


def published(scheme: Scheme) -> GumbelLaw | None:
    """Returns BLAST's law for this scoring, if BLAST has one."""
    settings = scheme.settings
    if not (scheme.has_gap_runs and scheme.adjacent_gaps == "separate" and "gap_open" in settings):
        return None
    name = _name_in_blast(scheme)
    key = [name, str(settings["gap_open"]), str(settings["gap_extend"])]
    for line in Path(__file__).with_name("karlin_altschul.tsv").read_text().splitlines():
        if line.split("\t")[:3] == key:
            lambda_, k, entropy, *rest = map(float, line.split("\t")[3:])
            if not rest:
                return GumbelLaw(lambda_, k, entropy, name in _EVEN)
            *slopes, plain_mean, plain_variance = rest
            ungapped = plain_mean, plain_variance, plain_variance
            both = zip(slopes, ungapped, strict=True)
            lengths = tuple((a, 2 * settings["gap_open"] * (b - a)) for a, b in both)
            return GumbelLaw(lambda_, k, entropy, lengths=lengths)
    return None


def fitted(scores: NDArray[np.float64], cells: int) -> GumbelLaw:
    """Returns the Gumbel law under which these best scores of tables of `cells` are likeliest."""
    shifted = scores - scores.min()
    low = 0.0
    high = 20 / scores.std()
    for _ in range(60):
        lambda_ = (low + high) / 2
        weights = exp(-lambda_ * shifted)
        too_low = 1 / lambda_ > shifted.mean() - (shifted * weights).sum() / weights.sum()
        low, high = (lambda_, high) if too_low else (low, lambda_)
    return GumbelLaw(lambda_, float(exp(lambda_ * scores.min()) / weights.mean() / cells))
