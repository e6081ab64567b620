"""Scores as exact fractions."""

import math
from fractions import Fraction

from gpualign.checks import finite
from gpualign.errors import OptionError

DECIMALS = 4  # Four decimals cover the published matrices, and leave scaled scores room in 32 bits.


def exact(name: str, value: object) -> Fraction:
    """Returns the decimal number that was meant, of which a float is only the nearest neighbour."""
    number = finite(name, value)
    fraction = Fraction(round(Fraction(number) * 10**DECIMALS), 10**DECIMALS)
    # Wide enough for a value that passed through 32 bits, as matrices from other libraries do.
    if not math.isclose(number, fraction, rel_tol=1e-7):
        raise OptionError(f"{name} is {value}. Round it to {DECIMALS} decimals or fewer.")
    return fraction


def plain(value: Fraction) -> int | float:
    """Returns a fraction as the int or the float that a user would write."""
    return int(value) if value.denominator == 1 else float(value)
