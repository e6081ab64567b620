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
    """Follows Typer's rules, by which short flags may be run together, as in -qo."""
    flags = {name: each for each in every for name in each.declared.names}
    for word in (rest := iter(words)):
        while (
            len(word) > 2 and word[:2] in flags and flags[word[:2]].kind is bool and word[2] != "-"
        ):
            yield Word(word[:2], flags[word[:2]], None)
            word = "-" + word[2:]
        if word == "--":
            yield Word(word, None, None)
            yield from (Word("", None, each) for each in rest)
        elif word == "-" or not word.startswith("-"):
            yield Word("", None, word)
        else:
            name = word.partition("=")[0] if word.startswith("--") else word[:2]
            flag = flags.get(name)
            if word != name:
                yield Word(name, flag, word[len(name) + word.startswith("--") :])
            else:
                yield Word(name, flag, next(rest, None) if flag and flag.kind is not bool else None)
