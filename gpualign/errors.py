"""Everything that gpualign raises or warns."""

import warnings


class GpualignError(Exception):
    """The base of all errors. Its message names the place, the cause and the remedy."""


class OptionError(GpualignError, ValueError):
    """An option is invalid, or contradicts another."""


class InputError(GpualignError, ValueError):
    """An input is missing, unreadable or cannot be scored."""


class OutputError(GpualignError):
    """The result cannot be written."""


class BackendError(GpualignError):
    """A back end is unavailable, or failed while running."""


class GpualignWarning(UserWarning):
    """The result is exact, but perhaps not what was meant, or slower than it could be."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def warn(message: str) -> None:
    warnings.warn(message, GpualignWarning, stacklevel=2)
