"""The score of a given alignment. Overhangs that the mode leaves free cost nothing."""

from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.models.automaton import DELETION, INSERTION, PAIR
from gpualign.models.lookup import automaton_for
from gpualign.scoring.scheme import Scheme


def columns_of(upper: bytes, lower: bytes) -> list[int]:
    """Reads two gapped rows. A column of two gaps, as a multiple alignment has, is skipped."""
    if len(upper) != len(lower):
        raise InputError(
            f"The rows have {len(upper):,} and {len(lower):,} columns. Pad the shorter with '-'."
        )
    kinds = {(False, False): PAIR, (False, True): INSERTION, (True, False): DELETION}
    gaps = ((a == ord("-"), b == ord("-")) for a, b in zip(upper, lower, strict=True))
    return [kinds[each] for each in gaps if each in kinds]


def rescore(
    scheme: Scheme, query: NDArray[np.uint8], target: NDArray[np.uint8], columns: list[int]
) -> int:
    automaton = automaton_for(scheme, len(query), len(target))
    first = _overhang(scheme, columns, "start")
    stop = len(columns) - _overhang(scheme, columns[::-1], "end")
    costs = scheme.costs_of_letters
    i = j = state = score = 0
    for index, column in enumerate(columns):
        i, j = i + (column != DELETION), j + (column != INSERTION)
        if not first <= index < stop:
            continue
        outside = (
            scheme.band is not None and abs(i - j * len(query) // max(len(target), 1)) > scheme.band
        )
        score = score - int(automaton.costs[state, column])
        state = automaton.following[state, column]
        if state < 0 or outside:
            raise InputError(
                f"Column {index + 1} of the alignment is not allowed under: {scheme.describe()}."
            )
        if column == PAIR:
            score += int(scheme.matrix[query[i - 1], target[j - 1]])
        else:
            score -= int(costs[0, query[i - 1]] if column == INSERTION else costs[1, target[j - 1]])
    return score


def _overhang(scheme: Scheme, columns: list[int], end: str) -> int:
    """Counts the leading columns that are a free overhang at this end."""
    sides = {INSERTION: "query", DELETION: "target"}
    free = [column for column, side in sides.items() if f"{side}-{end}" in scheme.free_ends]
    if not (
        scheme.local if end == "start" else scheme.ends_anywhere
    ):  # where only one of the two may overhang
        free = [column for column in columns[:1] if column in free]
    return len(list(takewhile(free.__contains__, columns)))
