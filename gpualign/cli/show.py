"""The show command."""

import os
from typing import Any

from gpualign.backends.choice import choose_backend
from gpualign.batches.records import as_bytes
from gpualign.errors import InputError, warn
from gpualign.io.inputs import Input, Layout
from gpualign.jobs.single import align_one
from gpualign.options import Options
from gpualign.scoring.alphabets import TEXT


def show_pair(
    query: str, target: str | None, columns: dict[str, Any], flags: dict[str, Any]
) -> None:
    options = Options(**flags)
    layout = Layout(**columns, alphabet=options._known_alphabet)
    if target is None:
        records = _records(query, "query", layout, 2)
    else:
        records = _records(query, "query", layout, 1) + _records(target, "target", layout, 1)
    (query_id, query_letters), (target_id, target_letters) = records
    backend = choose_backend(options, one_pair=True)
    hit = align_one(options, backend, query_letters, target_letters, (query_id, target_id))
    print(hit)
    print(f"\nScoring: {options._scheme_for((query_letters, target_letters)).describe()}.")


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
