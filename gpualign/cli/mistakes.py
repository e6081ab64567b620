"""Warns of a command line that is valid, but probably does not say what was meant."""

import os
import re
import shlex
from itertools import takewhile
from typing import Any

from gpualign.cli.groups import REQUIRED, Command, Parameter, parameters
from gpualign.cli.words import Word, sorted_words
from gpualign.errors import warn
from gpualign.escapes import without_credentials

_MOST_SHOWN = 3  # A shell's pattern may have given thousands of words.


def warn_of_mistakes(command: Command, words: list[str]) -> None:
    """Looks for a flag that is given twice, and for a flag's value that is taken for an input."""
    every = list(parameters(command))
    found = list(sorted_words(every, words))
    if any(each.name and not each.flag and each.name != "--" for each in found):
        return  # Typer has the word, with an error or the help.
    for flag in every:
        values = [each.value for each in found if each.flag is flag and each.value is not None]
        if not flag.is_list and len({_meaning(flag, value) for value in values}) > 1:
            warn_of_repeats(flag.declared.names[0], values)

    arguments = {each.name: each.declared.default for each in every if not each.declared.names}
    if "query" in arguments:  # It may be letters, which name no file.
        return
    needed = sum(default is REQUIRED for default in arguments.values())
    count = sum(not each.name for each in found)
    for k, word in enumerate(found):
        if word.flag and count > needed:
            following = [str(e.value) for e in takewhile(lambda e: not e.name, found[k + 1 :])]
            # The command needs some of its arguments, so only the rest can have strayed.
            if strays := _strays(word, following, len(following) == count)[: count - needed]:
                _warn_of_strays(word, strays)


def warn_of_repeats(name: str, values: list[str]) -> None:
    warn(
        f"{name} is given more than once, as {_shown(values, ' and ')}. "
        f"Only the last counts: {_shown(values[-1:])}."
    )


def _meaning(flag: Parameter, value: str) -> Any:
    try:
        return float(value) if flag.bare_kind in (int, float) else value
    except ValueError:
        return value


def _strays(word: Word, following: list[str], are_all: bool) -> list[str]:
    """Returns those of the arguments right after a flag that were probably meant for it."""
    if not (word.flag and word.flag.is_list and word.flag.declared.metavar == "FILE"):
        return list(takewhile(_is_no_file, following))
    if not are_all:  # The inputs have their place elsewhere on the line.
        return following

    # The last word is an input, and so is one whose name begins more as that one's does.
    value, last = word.value or "", following[-1:]
    return list(
        takewhile(lambda each: _shared(each, value) >= _shared(each, *last), following[:-1])
    )


def _shared(one: str, other: str) -> int:
    """Counts the characters with which two names both begin."""
    return sum(takewhile(bool, map(str.__eq__, one, other)))


def _is_no_file(word: str) -> bool:
    """Says whether a word names no file, and does not look like a mistyped path either."""
    looks_like_a_path = word == "-" or re.search(r"/|\.[A-Za-z]\w*$", word)
    return not (looks_like_a_path or os.path.exists(word))


def _warn_of_strays(word: Word, strays: list[str]) -> None:
    assert word.flag is not None
    name, values = word.name, [word.value or "", *strays]
    if word.flag.is_list:
        remedy = f"type `{name} {_shown(values, f' {name} ')}`"
    elif word.flag.declared.metavar == "LIST":
        remedy = f"type `{name} {_shown(values, ',')}`"
    elif name == "--evalue":
        remedy = f"type `--max-evalue {_shown(strays[:1])}`, since {name} only adds columns"
    elif word.flag.kind is bool:
        remedy = f"drop that, since {name} takes no value"
    else:
        remedy = f"put quotes round its value, since {name} takes one word"
    typed = name if word.value is None else f"{name} {_shown([word.value])}"
    warn(
        f"What follows `{typed}` is taken for input: {_shown(strays)}. If it belongs to that flag, "
        f"{remedy}. If it is input, put it before the flag."
    )


def _shown(words: list[str], between: str = " ") -> str:
    """Joins words as they would be typed, less any credentials."""
    safe = (
        without_credentials(each).partition("?")[0] if "://" in each else each
        for each in words[:_MOST_SHOWN]
    )
    return between.join(map(shlex.quote, safe)) + " ..." * (len(words) > _MOST_SHOWN)
