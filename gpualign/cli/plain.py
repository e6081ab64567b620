"""Reads a command line that is plainly right, in less time than it takes to import Typer.

Whatever is in doubt is left to Typer, which has the last word on every error and all the help.
"""

import re
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from gpualign.cli.groups import REQUIRED, Command, Parameter, parameters

_NUMBERS = {int: r"-?[0-9]{1,18}", float: r"-?[0-9]{1,18}(\.[0-9]+)?(e-?[0-9]{1,2})?"}


class _InDoubt(Exception):
    """The words may be wrong, or may ask for help."""


def plain_values(command: Command, words: list[str]) -> dict[str, Any] | None:
    """Returns the value of each of the command's parameters, or None if there is any doubt."""
    every = list(parameters(command))
    try:
        values, arguments = _flags(every, words)
        for each in (each for each in every if not each.declared.names and arguments):
            count = len(arguments) if _is_list(each) else 1
            values[each.name] = arguments[:count] if _is_list(each) else arguments[0]
            arguments = arguments[count:]
    except _InDoubt:
        return None
    values = {each.name: each.declared.default for each in every} | values
    return None if arguments or REQUIRED in values.values() else values


def _flags(every: list[Parameter], words: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Returns the values of the flags that are given, and the other words."""
    flags = {name: each for each in every for name in each.declared.names}
    values: dict[str, Any] = {}
    arguments = []
    for word in (rest := iter(words)):
        name, has_value, value = word.partition("=") if word.startswith("--") else (word, "", "")
        if word == "-" or not word.startswith("-"):
            arguments.append(word)
        elif (flag := flags.get(name)) is None or (flag.kind is bool and has_value):
            raise _InDoubt
        elif flag.kind is bool:
            values[flag.name] = True
        else:
            found = _converted(_bare(flag.kind), value if has_value else next(rest, ""))
            values[flag.name] = [*values.get(flag.name, []), found] if _is_list(flag) else found
    return values, arguments


def _converted(kind: Any, text: str) -> Any:
    if kind in _NUMBERS and re.fullmatch(_NUMBERS[kind], text):
        return kind(text)
    is_choice = get_origin(kind) is Literal and text in get_args(kind)
    if is_choice or (kind in (str, list[str]) and text and not text.startswith("--")):
        return text
    raise _InDoubt


def _bare(kind: Any) -> Any:
    """Returns a type without its `| None`."""
    return get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind


def _is_list(parameter: Parameter) -> bool:
    return bool(_bare(parameter.kind) == list[str])
