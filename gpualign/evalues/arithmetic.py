"""The functions that E-values need, with the same digits on every processor.

The last digits of NumPy's `exp`, `log` and powers depend on the instruction set, and those of the
C library on the system. These use only the operations that IEEE 754 rounds exactly, one at a
time, so that no compiler can fuse them. `exp` and `log` are right to a few units in the last place.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

LN_2 = 0.6931471805599453
# These sum to ln 2. The first has 32 bits, so its product with any exponent is exact.
_LN_2_HEAD, _LN_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
# Each series ends where its next term is below 2^-53, over the range that it is used for.
_EXP_SERIES = [1 / math.factorial(k) for k in range(14)]
_ATANH_SERIES = [1 / (2 * k + 1) for k in range(11)]
# The normal law is tabulated over this range, in steps of a hundredth.
_NORMAL_FIRST, _NORMAL_LAST, _NORMAL_STEPS = -30, 8, 3800
# From this far out a continued fraction gives the normal tail, and nearer in a series does. Both
# have converged there within so many terms.
_FAR, _TERMS = 3, 60


def exp(x: Any) -> Any:
    """Returns 2^k * exp(r), where x = k ln 2 + r and r is at most half of ln 2."""
    x = np.clip(x, -750.0, 750.0)  # Beyond these the result is 0 or infinity anyway.
    k = np.rint(x / LN_2)
    return np.ldexp(_series(_EXP_SERIES, x - k * _LN_2_HEAD - k * _LN_2_TAIL), k.astype(np.int32))


def log(x: Any) -> Any:
    """Returns k ln 2 + 2 atanh((f - 1) / (f + 1)), for a positive x = f * 2^k with f near 1."""
    fraction, k = np.frexp(np.asarray(x, float))
    is_low = fraction < math.sqrt(0.5)
    fraction, k = fraction + fraction * is_low, k - is_low
    ratio = (fraction - 1) / (fraction + 1)
    return k * _LN_2_HEAD + (2 * ratio * _series(_ATANH_SERIES, ratio * ratio) + k * _LN_2_TAIL)


def interpolated(x: Any, knots: Any, values: Any) -> Any:
    """Does what `np.interp` does, whose C code some compilers fuse."""
    x = np.clip(x, knots[0], knots[-1])
    k = np.minimum(np.searchsorted(knots, x, "right"), len(knots) - 1) - 1
    return values[k] + (x - knots[k]) * (np.diff(values) / np.diff(knots))[k]


def normal_tail(x: Any) -> tuple[Any, Any]:
    """Returns, for a standard normal Z, the mean of max(x - Z, 0) and the chance that Z < x."""
    steps = (x - _NORMAL_FIRST) * (_NORMAL_STEPS / (_NORMAL_LAST - _NORMAL_FIRST))
    steps = np.clip(steps, 0, _NORMAL_STEPS)
    k = np.minimum(steps.astype(np.int64), _NORMAL_STEPS - 1)
    mean, chance = (exp(at[k] + (steps - k) * (at[k + 1] - at[k])) for at in _normal_table())
    return np.maximum(mean, x), chance


@cache
def _normal_table() -> tuple[Any, Any]:
    """Returns the logarithms of the two values of `normal_tail`."""
    x = np.linspace(_NORMAL_FIRST, _NORMAL_LAST, _NORMAL_STEPS + 1)
    density = exp(-x * x / 2) / math.sqrt(2 * math.pi)
    far, near = np.maximum(abs(x), _FAR), np.clip(x, -_FAR, _FAR)
    fraction, series = far, np.ones_like(x)
    for k in range(_TERMS, 0, -1):
        fraction = far + k / fraction
        series = 1 + series * (near * near) / (2 * k + 1)
    tail = density / fraction
    chance = np.select([x < -_FAR, x > _FAR], [tail, 1 - tail], 0.5 + density * near * series)
    return log(x * chance + density), log(chance)


def _series(coefficients: Sequence[float], x: Any) -> Any:
    """Sums a power series by Horner's rule."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return total + coefficients[0]
