"""Two facts about alignments that need no table."""

import math
from typing import Any

from gpualign.checks import whole_number
from gpualign.errors import OptionError
from gpualign.scoring.exact import exact, plain
from gpualign.scoring.gaps import parse_gap_cost
from gpualign.scoring.matrices import load_matrix


def count_alignments(m: int, n: int, *, paths: bool = False) -> int:
    """Returns the number of sets of aligned pairs of two sequences, which is C(m + n, n).

    Args:
        m: The length of one sequence.
        n: The length of the other.
        paths: Whether ID and DI differ, which gives Delannoy's number.

    Example:
        >>> count_alignments(2, 2), count_alignments(2, 2, paths=True)
        (6, 13)
    """
    m, n = whole_number("m", m, 0), whole_number("n", n, 0)
    if not paths:
        return math.comb(m + n, n)
    total = term = 1  # each term is C(m, k) C(n, k) 2^k
    for k in range(min(m, n)):
        term = term * 2 * (m - k) * (n - k) // (k + 1) ** 2
        total += term
    return total


def distance_to_similarity(
    constant: float,
    *,
    match: float = 0,
    mismatch: float = 1,
    matrix: Any = None,
    gap: float = 1,
    gap_open: float | None = None,
    gap_extend: float | None = None,
    gap_cost: Any = None,
) -> dict[str, Any]:
    """Returns keywords for `Aligner` whose best global alignments have the least distance.

    The costs are by default those of edit distance. A pair scores `constant` less its cost, and a
    gap of s costs `constant * s / 2` less. Then D = constant * (m + n) / 2 - S.

    Args:
        constant: The score of a pair of letters that costs nothing.
        match: The cost of two equal letters.
        mismatch: The cost of two unequal letters.
        matrix: A matrix of costs, in place of those two.
        gap: The cost of every letter of a gap.
        gap_open: The cost of a gap's first letter, if that differs.
        gap_extend: The cost of each further letter, if that differs.
        gap_cost: Another cost of gaps, as `Aligner` takes it.

    Example:
        >>> distance_to_similarity(2)
        {'match': 2, 'mismatch': 1, 'gap_open': 0, 'gap_extend': 0}
    """
    whole = exact("constant", constant)

    def lowered(name: str, cost: float | None) -> float:
        value = exact(name, gap if cost is None else cost) - whole / 2
        if value < 0:
            raise OptionError(
                f"A constant of {constant} makes gaps pay. Keep it within twice {name}."
            )
        return plain(value)

    if matrix is None:
        scores: dict[str, Any] = {
            name: plain(whole - exact(name, cost))
            for name, cost in (("match", match), ("mismatch", mismatch))
        }
    else:
        costs = load_matrix(matrix)
        rows = [[plain(whole - cost) for cost in row] for row in costs.rows]
        scores = {"matrix": {"letters": costs.letters, "rows": rows}}
    if gap_cost is None:
        gap_costs = {"gap_open": gap_open, "gap_extend": gap_extend}
        return scores | {name: lowered(name, cost) for name, cost in gap_costs.items()}
    gaps = parse_gap_cost(gap_cost)
    return scores | {"gap_cost": lambda size: gaps.at(size) - constant * size / 2}
