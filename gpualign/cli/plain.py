"""Reads a command line that is plainly right, in less time than it takes to import Typer.

Whatever is in doubt is left to Typer, which has the last word on every error and all the help.
"""

import re
from typing import Any, Literal, get_args, get_origin

from gpualign.cli.groups import REQUIRED, Command, Parameter, parameters
from gpualign.cli.words import sorted_words

_NUMBERS = {int: r"-?[0-9]{1,18}", float: r"-?[0-9]{1,18}(\.[0-9]+)?(e-?[0-9]{1,2})?"}


class _InDoubt(Exception):
    """The words may be wrong, or may ask for help."""


def plain_values(command: Command, words: list[str]) -> dict[str, Any] | None:
    """Returns the value of each of the command's parameters, or None if there is any doubt."""
    every = list(parameters(command))
    try:
        values, arguments = _flags(every, words)
        for each in (each for each in every if not each.declared.names and arguments):
            count = len(arguments) if each.is_list else 1
            values[each.name] = arguments[:count] if each.is_list else arguments[0]
            arguments = arguments[count:]
    except _InDoubt:
        return None
    values = {each.name: each.declared.default for each in every} | values
    return None if arguments or REQUIRED in values.values() else values


def _flags(every: list[Parameter], words: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Returns the values of the flags that are given, and the other words."""
    values: dict[str, Any] = {}
    arguments = []
    for name, flag, value in sorted_words(every, words):
        if not name:
            arguments.append(str(value))
        elif flag is None or (flag.kind is bool and value is not None):
            raise _InDoubt
        elif flag.kind is bool:
            values[flag.name] = True
        else:
            found = _converted(flag.bare_kind, value or "")
            values[flag.name] = [*values.get(flag.name, []), found] if flag.is_list else found
    return values, arguments


def _converted(kind: Any, text: str) -> Any:
    if kind in _NUMBERS and re.fullmatch(_NUMBERS[kind], text):
        return kind(text)
    is_choice = get_origin(kind) is Literal and text in get_args(kind)
    if is_choice or (kind in (str, list[str]) and text and not text.startswith("--")):
        return text
    raise _InDoubt
