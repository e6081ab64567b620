"""Reads one pair, given as letters or as files, and prints its alignment."""

import os
import sys
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from gpualign.cli.flags import OnePairFlags, ShowFlags
from gpualign.cli.groups import given
from gpualign.errors import InputError, OptionError, warn
from gpualign.escapes import escaped
from gpualign.formats.inputs import read
from gpualign.formats.reader import Reader
from gpualign.options import Options
from gpualign.results.alignment import Alignment, describe
from gpualign.results.rendering import in_colour, unpainted
from gpualign.runs.one_pair import OnePair
from gpualign.scoring.alphabets import TEXT, Alphabet
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.records import as_bytes


class GivenPair(NamedTuple):
    options: Options
    letters: tuple[bytes, bytes]
    ids: tuple[str, str]


def read_pair(
    query: str, target: str | None, flags: OnePairFlags, implied: dict[str, Any]
) -> GivenPair:
    options = Options(**implied | given(flags.model, flags.letters, flags.other, flags.machine))
    columns = flags.sets.for_reading()
    records_in = partial(_records, alphabet=known_alphabet(options), columns=columns)
    if target is None:
        records = records_in(query, "query", 2)
    else:
        records = records_in(query, "query", 1) + records_in(target, "target", 1)
    ids, letters = zip(*records, strict=True)
    return GivenPair(options, letters, ids)


def show_pair(found: GivenPair, view: ShowFlags) -> None:
    if view.all and view.suboptimal is not None:
        raise OptionError("--all and --suboptimal are different lists. Ask for one.")
    pair = OnePair(found.options, *found.letters, found.ids)
    is_plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    colours = sys.stdout.isatty() and not is_plain
    if view.suboptimal is not None:
        hits: Iterable[Alignment] = pair.suboptimal(view.suboptimal)
    else:
        hits = pair.all_optimal() if view.all else [pair.align()]
    for hit in hits:
        print(describe(hit, in_colour if colours else unpainted), end="\n\n")
    if view.table:
        print(pair.tables(), end="\n\n")
    if view.count:
        # Through Decimal, since Python will not print an int of thousands of digits.
        print(f"Optimal paths: {Decimal(pair.count_optimal())}")
    print(escaped(f"Scoring: {pair.scheme.describe()}."))


def _records(
    argument: str, role: str, count: int, alphabet: Alphabet | None, columns: dict[str, Any]
) -> list[tuple[str, bytes]]:
    like_a_path = alphabet is not TEXT and any(mark in argument for mark in "./")
    found: list[tuple[str, bytes]] = []
    if argument == "-" or like_a_path or os.path.exists(argument):
        reader = Reader(read(argument, **columns), alphabet)
        argument = reader.name
        for chunk in reader.sequences():
            head = chunk.slice(0, count + 1)
            found += zip(head.names().to_pylist(), head.letters.to_pylist(), strict=True)
            if len(found) > count:
                warn(f"{argument} has more records than these. To align them all, use search.")
                break
    else:
        found = [(role, as_bytes(argument))]
    if len(found) < count:
        raise InputError(f"{argument} gives too few sequences: a query and a target are needed.")
    return found[:count]
