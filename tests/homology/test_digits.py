"""E-values have the same digits on every processor."""

import hashlib
import math
import random
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from gpualign import Aligner
from gpualign.evalues import arithmetic

from support.samples import DNA, PROTEIN, with_repeats


def test_exp_and_log_are_right_to_their_last_places(rng):
    xs = [0, *(rng.uniform(-1, 1) * rng.choice([1e-9, 1, 700]) for _ in range(2000))]
    powers = [float(Decimal(x).exp()) for x in xs]
    np.testing.assert_array_max_ulp(arithmetic.exp(np.array(xs)), powers, 2)
    np.testing.assert_array_max_ulp(
        arithmetic.log(powers), [float(Decimal(x).ln()) for x in powers], 3
    )
    assert (arithmetic.exp(0), arithmetic.log(1), arithmetic.exp(-1e300)) == (1, 0, 0)


def test_the_normal_tail_is_that_of_scipy():
    x = np.arange(-2000, 1000, 7) / 100
    mean, chance = arithmetic.normal_tail(x)
    assert chance == pytest.approx(stats.norm.cdf(x), 1e-10, 0)
    assert mean == pytest.approx(x * stats.norm.cdf(x) + stats.norm.pdf(x), 1e-9, 0)


def test_interpolation_is_that_of_numpy():
    knots, values, x = np.array([1, 2, 5.5]), np.array([3, -1, 4.0]), np.arange(0, 7, 0.25)
    assert arithmetic.interpolated(x, knots, values) == pytest.approx(np.interp(x, knots, values))


# There is a job for each kind of law: BLAST's two, a fitted one, and one that goes by length.
@pytest.mark.parametrize(
    ("letters", "options", "digest"),
    [
        (PROTEIN, {}, "f33957bd5234"),
        (DNA, {"strand": "both"}, "c8dd4c031984"),
        (PROTEIN, {"gap_open": 12.25}, "b318deb553db"),
        (PROTEIN, {"matrix": "PAM250", "gap_open": 11.75}, "3b3bb0f1d939"),
    ],
)
def test_every_digit_is_that_of_other_machines(monkeypatch, letters, options, digest):
    """Other tests say that the values are right. These digests only hold their last digits fixed.

    The functions whose last digits vary are taken away, so that any processor can fail this.
    """
    sequences = with_repeats(random.Random(0), letters, 20)
    for module in (np, math):
        for name in ("exp", "exp2", "log", "log2", "log10", "power", "pow", "erfc", "interp"):
            monkeypatch.delattr(module, name, raising=False)
    rows = Aligner(mode="local", **options).all_vs_all(sequences, evalue=True)
    digits = repr([rows[name].to_pylist() for name in ("evalue", "bit_score")])
    assert hashlib.sha256(digits.encode()).hexdigest()[:12] == digest
