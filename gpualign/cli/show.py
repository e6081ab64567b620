"""The commands for one pair: show and score."""

import os
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from gpualign.alignment import Alignment
from gpualign.batches.records import as_bytes
from gpualign.cli.flags import ShowFlags
from gpualign.errors import InputError, OptionError, warn
from gpualign.io.inputs import Input, Layout
from gpualign.jobs.single import OnePair
from gpualign.options import Options
from gpualign.scoring.alphabets import TEXT


def show_pair(
    query: str, target: str | None, columns: dict[str, Any], flags: dict[str, Any], view: ShowFlags
) -> None:
    if view.all and view.suboptimal is not None:
        raise OptionError("--all and --suboptimal are different lists. Ask for one.")
    options = Options(**flags)
    layout = Layout(**columns, alphabet=options._known_alphabet)
    if target is None:
        records = _records(query, "query", layout, 2)
    else:
        records = _records(query, "query", layout, 1) + _records(target, "target", layout, 1)
    (query_id, query_letters), (target_id, target_letters) = records
    pair = OnePair(options, query_letters, target_letters, (query_id, target_id))
    if view.suboptimal is not None:
        hits: Iterable[Alignment] = pair.suboptimal(view.suboptimal)
    else:
        hits = pair.all_optimal() if view.all else [pair.align()]
    for hit in hits:
        print(hit, end="\n\n")
    if view.table:
        print(pair.tables(), end="\n\n")
    if view.count:
        # Through Decimal, since Python will not print an int of thousands of digits.
        print(f"Optimal paths: {Decimal(pair.count_optimal())}")
    print(f"Scoring: {pair.scheme.describe()}.")


def print_score(upper: str, lower: str, flags: dict[str, Any]) -> None:
    print(OnePair.score_of_rows(Options(**flags), as_bytes(upper), as_bytes(lower)))


def _records(argument: str, role: str, layout: Layout, count: int) -> list[tuple[str, bytes]]:
    like_a_path = layout.alphabet is not TEXT and any(mark in argument for mark in "./")
    found: list[tuple[str, bytes]] = []
    if argument == "-" or like_a_path or os.path.exists(argument):
        for chunk in Input(argument, layout).sequences():
            head = chunk.slice(0, count + 1)
            found += zip(head.names().to_pylist(), head.letters.to_pylist(), strict=True)
            if len(found) > count:
                warn(f"{argument} has more records than these. To align them all, use search.")
                break
    else:
        found = [(role, as_bytes(argument))]
    if len(found) < count:
        raise InputError(f"{argument} gives too few sequences: show needs a query and a target.")
    return found[:count]
