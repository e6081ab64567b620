"""Everything that gpualign raises or warns, and the wording of numbers in messages."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gpualign.vocabulary import with_keywords

_diverted = ContextVar[list[str] | None]("diverted", default=None)


class _WithKeywords(Exception):
    """Its text names Python's keywords, and `args[0]` has the same text with flags."""

    def __str__(self) -> str:
        return with_keywords(super().__str__())


class GpualignError(_WithKeywords):
    """The base of all errors. Its message names the place, the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        if str(self) != with_flags(self):
            self.add_note(f"On the command line: {with_flags(self)}")


class OptionError(GpualignError, ValueError):
    """An option is invalid, or contradicts another."""


class InputError(GpualignError, ValueError):
    """An input is missing, unreadable or cannot be scored."""


class OutputError(GpualignError):
    """The result cannot be written."""


class BackendError(GpualignError):
    """A back end is unavailable, or failed while running."""


class GpualignWarning(_WithKeywords, UserWarning):
    """The result is exact, but perhaps not what was meant, or slower than it could be."""


def with_flags(problem: object) -> str:
    """Returns a message as it was written, for the command line or for use in another."""
    return Exception.__str__(problem) if isinstance(problem, _WithKeywords) else str(problem)


def counted(number: int, noun: str) -> str:
    """Words a number of things, as in "1 pair" or "2,000 pairs"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def warn(message: str) -> None:
    if (held := _diverted.get()) is None:
        warnings.warn(message, GpualignWarning, stacklevel=2)
    else:
        held.append(message)


@contextmanager
def held_warnings(held: list[str] | None = None) -> Iterator[list[str]]:
    """Collects in a list, and does not issue, the warnings of this thread and of its workers.

    Python's `catch_warnings` would change the filters of every thread in the program.
    """
    token = _diverted.set(held := [] if held is None else held)
    try:
        yield held
    finally:
        _diverted.reset(token)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s"
