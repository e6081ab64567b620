"""Sorts the words of a command line into flags, their values and arguments."""

from collections.abc import Iterator
from typing import NamedTuple

from gpualign.cli.groups import Parameter


class Word(NamedTuple):
    """An argument, which has no `name`, or a flag as it is spelled, with any value."""

    name: str
    flag: Parameter | None  # This is None for an argument, and for a flag that is not known.
    value: str | None


def sorted_words(every: list[Parameter], words: list[str]) -> Iterator[Word]:
    """Follows Typer's rules, except that it does not take a cluster such as -qo apart."""
    flags = {name: each for each in every for name in each.declared.names}
    for word in (rest := iter(words)):
        if word == "--":
            yield Word(word, None, None)
            yield from (Word("", None, each) for each in rest)
        elif word == "-" or not word.startswith("-"):
            yield Word("", None, word)
        else:
            is_long = word.startswith("--")
            name, is_attached, value = (
                word.partition("=") if is_long else (word[:2], *[word[2:]] * 2)
            )
            if is_attached:
                yield Word(name, flags.get(name), value)
            else:
                takes_value = name in flags and flags[name].kind is not bool
                yield Word(name, flags.get(name), next(rest, None) if takes_value else None)
