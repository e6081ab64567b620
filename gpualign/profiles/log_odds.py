"""Turns the frequencies in an alignment's columns into scores, after Altschul and others (1997)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log
from gpualign.evalues.composition import ungapped_lambda
from gpualign.profiles.frequencies import RESIDUES, Frequencies
from gpualign.scoring.alphabets import PROTEIN, background
from gpualign.scoring.scheme import Scheme

# What the matrix expects beside a column's residues counts as much as so many independent members.
_PSEUDOCOUNTS = 8
_UNIT = 2**24  # Products of such whole numbers are summed exactly, in any order.


def log_odds(found: Frequencies, codes: NDArray[np.uint8], scheme: Scheme) -> NDArray[Any]:
    """Returns a row of whole scores for each position, in the scale of the matrix.

    A position with no evidence keeps the matrix's row, and so does each letter beyond the usual 20.
    """
    shares = background(PROTEIN)
    assert shares is not None
    usual = scheme.unscaled(scheme.matrix[:RESIDUES, :RESIDUES])
    lambda_ = ungapped_lambda(usual, shares)
    odds = shares * exp(lambda_ * usual)
    beside = np.rint(_UNIT * odds / odds.sum(axis=1, keepdims=True))
    expected = np.einsum("pa,ab->pb", np.rint(_UNIT * found.shares), beside) / _UNIT**2
    evidence = found.evidence[:, None]
    chances = (evidence * found.shares + _PSEUDOCOUNTS * expected) / (evidence + _PSEUDOCOUNTS)

    rows, is_known = scheme.matrix[codes], found.evidence > 0
    scores = log(chances[is_known] / shares) / lambda_
    rows[is_known, :RESIDUES] = np.rint(scores) * scheme.scale
    return rows
