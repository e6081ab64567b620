"""A gap of k letters costs g(k), for any g.

Where an I run touches a D run they are two gaps (`separate`), may not (`forbidden`), or are one gap
whose size is the sum (`merged`). The state is the kind and the size of the gap that is open.
"""

from gpualign.models.automaton import INSERTION, PAIR, Automaton, explore


def gap_automaton(costs: list[int], adjacent: str) -> Automaton:
    """Builds the automaton for the `costs` g(0), g(1), ... Past their end the last step repeats."""
    longest = len(costs) - 2

    def step(state: tuple[int, int], column: int) -> tuple[tuple[int, int], int] | None:
        kind, size = state
        if column == PAIR:
            return (PAIR, 0), 0
        if adjacent == "merged":
            column = INSERTION
        if kind not in (PAIR, column) and adjacent == "forbidden":
            return None
        size *= kind == column
        return (column, min(size + 1, longest)), costs[size + 1] - costs[size]

    return explore((PAIR, 0), step)
