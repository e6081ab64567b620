"""Describes a model to the cpu back end, in the layout that kernels/cpu/models/models.h gives."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.machine import default_memory
from gpualign.backends.protocol import Task
from gpualign.errors import BackendError
from gpualign.models.lookup import automaton_for, gap_costs, preferences, state_count, uses_gap_runs


class ModelKind(IntEnum):
    AUTOMATON, GAP_RUNS, OCCURRENCES, LIKENESS = range(4)


def described(task: Task) -> NDArray[np.int64]:
    """Returns the numbers that describe the task's model to the compiled module."""
    scheme = task.scheme
    m, n = (int(side.max(initial=1)) for side in task.lengths())
    shared = [np.ravel(preferences(scheme)), scheme.matrix.ravel()]
    if uses_gap_runs(scheme) and task.bans is None:
        costs = np.array(gap_costs(scheme, max(m, n), m + n))
        convex = (np.diff(costs[1:], 2) <= 0).all()
        rules = [scheme.adjacent_gaps == "separate", convex]
        return np.concatenate([[ModelKind.GAP_RUNS], *shared, rules, costs])
    automaton = automaton_for(scheme, m, n)
    tables = automaton.following, automaton.costs, scheme.costs_of_letters
    own = [[len(automaton), scheme.step], *map(np.ravel, tables)]
    return np.concatenate([[ModelKind.AUTOMATON], *shared, *own])


def threads_that_fit(task: Task, memory: int, traces: bool) -> int:
    """Returns how many threads can each align the largest pair within the memory.

    Gap runs keep whole tables. An automaton keeps a few rows, and checkpoints for a path. A pair
    that does not fit even alone is still aligned, unless the machine could not bear it.
    """
    m, n = task.lengths()
    if uses_gap_runs(task.scheme) and task.bans is None:
        sizes = 32.0 * (m + 1) * (n + 1)
    else:
        rows = 16 + 4 * np.sqrt(m) * traces
        sizes = 8.0 * rows * (n + 1) * state_count(task.scheme, m.max(initial=1), n.max(initial=1))
    if sizes.max(initial=0) > max(memory, default_memory()):
        k = sizes.argmax()
        raise BackendError(
            f"A pair of {m[k]:,} by {n[k]:,} letters needs {sizes[k] / 2**20:,.0f} MB under this "
            "model, which is past the memory budget. Raise --memory."
        )
    return max(int(memory / sizes.max(initial=1)), 1)
