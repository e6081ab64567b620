"""Looks up a scheme's automaton, its order of ties, and what one of its cells costs."""

from itertools import pairwise
from typing import Any

import numpy as np

from gpualign.errors import InputError
from gpualign.models.automaton import DELETION, INSERTION, PAIR, Automaton
from gpualign.models.frameshifts import frame_automaton
from gpualign.models.gap_costs import gap_automaton
from gpualign.models.sankoff import sankoff_automaton
from gpualign.scoring.scheme import NO_SCORE, Scheme

_ORDERS = {
    "left": (PAIR, INSERTION, DELETION),
    "right": (INSERTION, DELETION, PAIR),
    "highroad": (INSERTION, PAIR, DELETION),
    "lowroad": (DELETION, PAIR, INSERTION),
}
# An automaton needs two states for each length, so past this whole gaps are faster.
_LONGEST_IN_AUTOMATON = 8


def automaton_for(scheme: Scheme, m: int, n: int) -> Automaton:
    """Returns the automaton for pairs of up to m by n letters."""
    if scheme.frame_costs is not None:
        return frame_automaton(scheme.frame_costs)
    if scheme.max_gaps is not None:
        return sankoff_automaton(min(scheme.max_gaps, m + n), scheme.adjacent_gaps)
    longest = max(int(_longest_gap(scheme, m, n)), 1)
    return gap_automaton(gap_costs(scheme, longest + 1, m + n), scheme.adjacent_gaps)


def gap_costs(scheme: Scheme, longest: int, steps: int) -> list[int]:
    """Returns the cost of each length of gap, and checks that so many `steps` cannot overflow."""
    costs = scheme.gaps.costs(longest, scheme.scale)
    largest = max(*(abs(b - a) for a, b in pairwise(costs)), scheme.highest, -scheme.lowest)
    if largest * (steps + 1) > -NO_SCORE // 4:
        raise InputError(
            f"Scores this large cannot stay exact over {steps:,} letters. Scale them down."
        )
    return costs


def preferences(scheme: Scheme) -> list[tuple[int, ...]]:
    """Returns, for each kind of column just walked back over, the order for choosing the next."""
    orders: list[tuple[int, ...]] = [_ORDERS[scheme.ties]] * 3
    is_linear = scheme.gaps.kind == "affine" and scheme.gap_open == scheme.gap_extend
    if scheme.ties == "left" and scheme.has_gap_runs and not is_linear:
        orders[INSERTION] = (PAIR, DELETION, INSERTION)  # a gap is left as soon as that is optimal
    return orders


def uses_gap_runs(scheme: Scheme) -> bool:
    """Says whether the cpu back end takes each gap whole, as in models/gap_runs.cpp."""
    return (
        scheme.has_gap_runs
        and (scheme.gaps.linear_from or _LONGEST_IN_AUTOMATON + 1) > _LONGEST_IN_AUTOMATON
    )


def state_count(scheme: Scheme, m: Any, n: Any) -> Any:
    if scheme.frame_costs is not None:
        return 4
    if scheme.max_gaps is not None:
        return 3 * np.minimum(min(scheme.max_gaps, 2**40), m + n) + 1
    return _longest_gap(scheme, m, n) * (1 if scheme.adjacent_gaps == "merged" else 2) + 1


def effort(scheme: Scheme, m: Any, n: Any) -> Any:
    """Returns about how many cells of the SIMD kernels one is worth, as --max-cells counts.

    The numbers are ratios of times for one long pair with its traceback, under AVX2.
    """
    if scheme.in_kernels:
        return 1
    if uses_gap_runs(scheme):
        return 200 if scheme.gaps.is_convex else np.maximum(m + n, 1)
    return 30 * state_count(scheme, m, n)


def _longest_gap(scheme: Scheme, m: Any, n: Any) -> Any:
    """Returns the longest gap that the automaton must tell from longer ones."""
    possible = m + n if scheme.adjacent_gaps == "merged" else np.maximum(m, n)
    return np.minimum(possible, min(scheme.gaps.linear_from or 2**40, 2**40))
