"""Describes a model to the cpu back end, in the layout that kernels/cpu/models/models.h gives."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Task
from gpualign.errors import BackendError
from gpualign.models.lookup import automaton_for, by_runs, gap_costs, preferences, state_count


class ModelKind(IntEnum):
    AUTOMATON, GAP_RUNS, OCCURRENCES = range(3)


def described(task: Task) -> NDArray[np.int64]:
    scheme, (m, n) = task.scheme, (int(side.max(initial=1)) for side in task.lengths())
    shared = [np.ravel(preferences(scheme)), scheme.matrix.ravel()]
    if by_runs(scheme):
        costs = np.array(gap_costs(scheme, max(m, n), m + n))
        convex = (np.diff(costs[1:], 2) <= 0).all()
        return np.concatenate(
            [[ModelKind.GAP_RUNS], *shared, [scheme.adjacent_gaps == "separate", convex], costs]
        )
    automaton = automaton_for(scheme, m, n)
    letters = (
        np.zeros(2 * len(scheme.matrix), np.int64)
        if scheme.letter_costs is None
        else scheme.letter_costs
    )
    own = [
        [len(automaton), scheme.step],
        automaton.following.ravel(),
        automaton.costs.ravel(),
        letters.ravel(),
    ]
    return np.concatenate([[ModelKind.AUTOMATON], *shared, *own])


def threads_that_fit(task: Task, memory: int, traces: bool) -> int:
    """By the largest pair's need: whole tables for gap runs, else a few rows, or checkpoints."""
    m, n = task.lengths()
    if by_runs(task.scheme):
        sizes = 32.0 * (m + 1) * (n + 1)
    else:
        rows = 16 + 4 * np.sqrt(m) * traces
        sizes = 8.0 * rows * (n + 1) * state_count(task.scheme, m.max(initial=1), n.max(initial=1))
    if sizes.max(initial=0) > memory:
        k = sizes.argmax()
        raise BackendError(
            f"A pair of {m[k]:,} by {n[k]:,} letters needs {sizes[k] / 2**20:,.0f} MB under this "
            "model, which is past the memory budget. Raise --memory."
        )
    return int(memory / sizes.max(initial=1))
