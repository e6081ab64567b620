"""Checks of a single option's value. Each raises an OptionError that names the option."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, get_args

from gpualign.errors import OptionError


def check_choice(flag: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise OptionError(f"{flag} is {value!r}. Choose from {', '.join(get_args(choices))}.")


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise OptionError(f"{name} is {value!r}. Give a finite number.")
    return float(value)


def whole_number(flag: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{flag} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def listed(flag: str, value: object) -> list[Any]:
    """Returns a list, from a collection or from its comma-separated form."""
    if isinstance(value, str):
        return [word.strip() for word in value.split(",") if word.strip()]
    if not isinstance(value, Iterable):
        raise OptionError(f"{flag} is {value!r}. Give a list.")
    return list(value)


def column_names(flag: str, value: object) -> tuple[str, ...]:
    """Returns the distinct names of one column, or of several."""
    names = [value] if isinstance(value, str) else listed(flag, value)
    if not names or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{flag} is {value!r}. Give the names of one or more columns.")
    return tuple(dict.fromkeys(names))


def one_or_several(flag: str, value: object) -> str | tuple[str, ...] | None:
    """Returns names of columns as results record them: one by itself, and several as a tuple."""
    names = () if value is None else column_names(flag, value)
    return names if len(names) > 1 else next(iter(names), None)
