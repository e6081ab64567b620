"""The best global alignment with at most K gaps, which cost nothing. End gaps count.

The state is the last column's kind and the number of gaps so far.
"""

from gpualign.models.automaton import INSERTION, PAIR, Automaton, explore


def sankoff_automaton(most: int, adjacent: str) -> Automaton:
    def step(state: tuple[int, int], column: int) -> tuple[tuple[int, int], int] | None:
        kind, gaps = state
        if column != PAIR and adjacent == "merged":
            column = INSERTION
        opens = column not in (PAIR, kind)
        if opens and (gaps == most or (kind != PAIR and adjacent == "forbidden")):
            return None
        return (column, gaps + opens), 0

    return explore((PAIR, 0), step)
