"""Takes a quick look at long pairs, to learn which of them wavefronts will align in little time."""

from dataclasses import replace

import numpy as np

from gpualign.backends.cpu.backend import CpuBackend, Likeness
from gpualign.backends.machine import default_memory
from gpualign.backends.protocol import Task
from gpualign.native import chosen_instruction_set, has_compiled_module
from gpualign.results.selection import Floors, Keep
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Indices

SHORTEST = 4096  # A shorter pair is swept whole in about the time of one more call from Python.
_SAMPLE = 6
_MOST_SPEED = 64  # Even if the sample misleads, a batch then takes no more than a minute.


def likeness(task: Task, rows: Indices, host: CpuBackend | None = None) -> Likeness:
    """Looks at these rows of a task. Without the compiled module it learns nothing."""
    suits = task.scheme.in_kernels and task.scheme.scores_by_letter
    if not (len(rows) and suits and has_compiled_module()):
        return Likeness.unknown(len(rows))
    host = host or CpuBackend(chosen_instruction_set(), 1, default_memory())
    return host.likeness(replace(task, work=task.work.pairs(rows)))


def similar_rows(task: Task, host: CpuBackend | None = None) -> tuple[Indices, Likeness]:
    """Returns the long pairs that suit wavefronts. It looks at all only if one of a sample does."""
    rows = np.empty(0, np.int64)
    if min(task.queries.longest, task.targets.longest) >= SHORTEST:
        m, n = task.lengths()
        rows = np.flatnonzero(np.minimum(m, n) >= SHORTEST)
        if len(rows) > 2 * _SAMPLE:
            sample = np.append(rows[:: len(rows) // _SAMPLE], rows[(m * n)[rows].argmax()])
            rows = rows[: len(rows) * likeness(task, sample, host).suits.any()]
    found = likeness(task, rows, host)
    return rows[found.suits], found.take(found.suits)


def usual_speed(task: Task) -> float:
    """Returns how many times quicker than their whole tables the pairs are, by a sample."""
    is_long = min(task.queries.mean_length, task.targets.mean_length) >= SHORTEST
    if not (is_long and len(task.work) > 2 * _SAMPLE) or not task.scheme.scores_by_letter:
        return 1
    rows = np.arange(0, len(task.work), len(task.work) // _SAMPLE)
    cells = np.multiply(*replace(task, work=task.work.pairs(rows)).lengths(), dtype=float)
    costs = np.min([cells, *(likeness(each, rows).costs for each in task.strands())], axis=0)
    return float(np.clip(cells.sum() / max(costs.sum(), 1), 1, _MOST_SPEED))


def above_better_strand(strands: list[Task], keep: Keep) -> Keep:
    """Raises the floor of each similar pair to a score that one of its strands is sure to reach.

    Its other strand, which is as costly as a distant pair, is then given up early.
    """
    found = list(map(similar_rows, strands))
    if not any(len(rows) for rows, _ in found):
        return keep
    task = strands[0]
    pairs = task.work.pairs()
    lowest = np.full(len(pairs), NO_SCORE)
    if keep.floors:
        lowest = keep.floors.of(pairs)
    for rows, each in found:
        lowest[rows] = np.maximum(lowest[rows], each.scores)
    kinds = task.queries.first_copies, task.targets.first_copies
    return keep.with_floors(Floors.of_pairs(pairs, lowest, *kinds))
