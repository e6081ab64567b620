"""A gap model as a machine that reads a path's columns and charges for them.

Its state is whatever it must remember of the columns so far. Paths begin in state 0. A model
is then one function, `step(state, column)`, which gives the next state and the cost, or None where
that column may not come next. Filling, walking back, counting and rescoring are shared.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

PAIR, INSERTION, DELETION = COLUMNS = range(3)
Step = Callable[[Any, int], tuple[Hashable, int] | None]


@dataclass(frozen=True)
class Automaton:
    following: NDArray[np.int64]  # by state and column; -1 where forbidden
    costs: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.following)


def explore(start: Hashable, step: Step) -> Automaton:
    """Builds the automaton of all the states that `step` can reach from `start`."""
    states, numbers, rows = [start], {start: 0}, []
    for state in states:
        for column in COLUMNS:
            outcome = step(state, column)
            if outcome is not None and outcome[0] not in numbers:
                numbers[outcome[0]] = len(states)
                states.append(outcome[0])
            rows.append((-1, 0) if outcome is None else (numbers[outcome[0]], outcome[1]))
    following, costs = np.array(rows, np.int64).T.reshape(2, -1, len(COLUMNS))
    return Automaton(following, costs)
