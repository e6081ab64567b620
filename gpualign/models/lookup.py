"""From a scheme to its automaton, its order of ties, and what a cell of it costs."""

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
_MOST_STEADY = 8  # with longer gaps to remember, whole runs are quicker than an automaton


def automaton_for(scheme: Scheme, m: int, n: int) -> Automaton:
    """For pairs of up to m by n letters."""
    if scheme.translation is not None:
        return frame_automaton(scheme.translation)
    if scheme.max_gaps is not None:
        return sankoff_automaton(min(scheme.max_gaps, m + n), scheme.adjacent_gaps)
    longest = max(int(_longest_gap(scheme, m, n)), 1)
    return gap_automaton(gap_costs(scheme, longest + 1, m + n), scheme.adjacent_gaps)


def gap_costs(scheme: Scheme, longest: int, steps: int) -> list[int]:
    """Also makes sure that no path of so many steps comes near minus infinity."""
    costs = scheme.gaps.costs(longest, scheme.scale)
    largest = max(*(abs(b - a) for a, b in pairwise(costs)), scheme.highest, -scheme.lowest)
    if largest * (steps + 1) > -NO_SCORE // 4:
        raise InputError(
            f"Scores this large cannot stay exact over {steps:,} letters. Scale them down."
        )
    return costs


def preferences(scheme: Scheme) -> list[tuple[int, ...]]:
    """For each kind of column just walked back over, the order in which the next is chosen."""
    orders: list[tuple[int, ...]] = [_ORDERS[scheme.ties]] * 3
    is_linear = scheme.gaps.kind == "affine" and scheme.gap_open == scheme.gap_extend
    if scheme.ties == "left" and scheme.has_gap_runs and not is_linear:
        orders[INSERTION] = (PAIR, DELETION, INSERTION)  # a gap is left as soon as that is optimal
    return orders


def by_runs(scheme: Scheme) -> bool:
    """Whether the cpu back end takes each gap whole, as kernels/cpu/models/gap_runs.cpp does."""
    return scheme.has_gap_runs and (scheme.gaps.steady or _MOST_STEADY + 1) > _MOST_STEADY


def state_count(scheme: Scheme, m: Any, n: Any) -> Any:
    if scheme.translation is not None:
        return 4
    if scheme.max_gaps is not None:
        return 3 * np.minimum(min(scheme.max_gaps, 2**40), m + n) + 1
    return _longest_gap(scheme, m, n) * (1 if scheme.adjacent_gaps == "merged" else 2) + 1


def effort(scheme: Scheme, m: Any, n: Any) -> Any:
    """Roughly how many cells of the SIMD kernels one cell is worth, as --max-cells counts it."""
    if scheme.in_kernels:
        return 1
    if by_runs(scheme):
        return 1000 if scheme.gaps.is_convex else 100 * np.maximum(m + n, 1)
    return 100 * state_count(scheme, m, n)


def _longest_gap(scheme: Scheme, m: Any, n: Any) -> Any:
    """That the automaton must tell from longer ones."""
    possible = m + n if scheme.adjacent_gaps == "merged" else np.maximum(m, n)
    return np.minimum(possible, min(scheme.gaps.steady or 2**40, 2**40))
