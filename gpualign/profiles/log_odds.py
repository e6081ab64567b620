"""Turns the frequencies in an alignment's columns into scores, after Altschul and others (1997)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log
from gpualign.evalues.lambdas import ungapped_lambda
from gpualign.profiles.frequencies import RESIDUES, Frequencies
from gpualign.scoring.alphabets import PROTEIN, background
from gpualign.scoring.scheme import Scheme

# What the matrix expects beside a column's residues counts as much as so many independent members.
_PSEUDOCOUNTS = 16
_HALFWAY = 5  # With so much evidence a column counts as one and a half residues.
_UNIT = 2**24  # Products of such whole numbers are summed exactly, in any order.


def log_odds(found: Frequencies, codes: NDArray[np.uint8], scheme: Scheme) -> NDArray[Any]:
    """Returns a row of whole scores for each position, in the scale of the matrix.

    A position with no evidence keeps the matrix's row, and so does each letter beyond the usual 20.
    """
    shares = background(PROTEIN)
    assert shares is not None
    usual = scheme.unscaled(scheme.matrix[:RESIDUES, :RESIDUES])
    lambda_ = ungapped_lambda(usual, shares)
    is_known = found.evidence > 0
    seen, evidence = found.shares[is_known], found.evidence[is_known, None]

    # The matrix expects the residues that score well on average (Gribskov and others, 1987). One
    # member tells as much as one residue, and many that agree tell as much as two.
    means = np.rint(_UNIT * seen) @ scheme.matrix[:RESIDUES, :RESIDUES] / (_UNIT * scheme.scale)
    odds = shares * exp(lambda_ * means * (1 + evidence / (evidence + _HALFWAY)))
    expected = odds / odds.sum(axis=1, keepdims=True)
    chances = (evidence * seen + _PSEUDOCOUNTS * expected) / (evidence + _PSEUDOCOUNTS)

    rows = scheme.matrix[codes]
    rows[is_known, :RESIDUES] = np.rint(log(chances / shares) / lambda_) * scheme.scale
    return rows
