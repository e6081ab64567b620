"""The commands for one pair: show and score."""

import os
import sys
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from gpualign.alignment import Alignment
from gpualign.batches.records import as_bytes
from gpualign.cli.flags import OnePairFlags, ShowFlags
from gpualign.cli.groups import given
from gpualign.errors import InputError, OptionError, warn
from gpualign.io.inputs import Input, Layout
from gpualign.jobs.single import OnePair
from gpualign.options import Options
from gpualign.scoring.alphabets import TEXT
from gpualign.views.escapes import escaped
from gpualign.views.text import describe, in_colour, plain


class GivenPair(NamedTuple):
    options: Options
    letters: tuple[bytes, bytes]
    ids: tuple[str, str]


def read_pair(
    query: str, target: str | None, flags: OnePairFlags, implied: dict[str, Any]
) -> GivenPair:
    options = Options(**implied | given(flags.model, flags.letters, flags.other, flags.machine))
    layout = Layout(**given(flags.sets), alphabet=options._known_alphabet)
    if target is None:
        records = _records(query, "query", layout, 2)
    else:
        records = _records(query, "query", layout, 1) + _records(target, "target", layout, 1)
    ids, letters = zip(*records, strict=True)
    return GivenPair(options, letters, ids)


def show_pair(found: GivenPair, view: ShowFlags) -> None:
    if view.all and view.suboptimal is not None:
        raise OptionError("--all and --suboptimal are different lists. Ask for one.")
    pair = OnePair(found.options, *found.letters, found.ids)
    colours = (
        sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    )
    if view.suboptimal is not None:
        hits: Iterable[Alignment] = pair.suboptimal(view.suboptimal)
    else:
        hits = pair.all_optimal() if view.all else [pair.align()]
    for hit in hits:
        print(describe(hit, in_colour if colours else plain), end="\n\n")
    if view.table:
        print(pair.tables(), end="\n\n")
    if view.count:
        # Through Decimal, since Python will not print an int of thousands of digits.
        print(f"Optimal paths: {Decimal(pair.count_optimal())}")
    print(escaped(f"Scoring: {pair.scheme.describe()}."))


def print_score(upper: str, lower: str, flags: dict[str, Any]) -> None:
    print(OnePair.score_of_rows(Options(**flags), as_bytes(upper), as_bytes(lower)))


def _records(argument: str, role: str, layout: Layout, count: int) -> list[tuple[str, bytes]]:
    like_a_path = layout.alphabet is not TEXT and any(mark in argument for mark in "./")
    found: list[tuple[str, bytes]] = []
    if argument == "-" or like_a_path or os.path.exists(argument):
        given_input = Input(argument, layout)
        argument = given_input.source.name
        for chunk in given_input.sequences():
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
