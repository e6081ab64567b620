"""Refuses a pair that takes more cells than `--max-cells` allows, before any work is done."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpualign.backends import machine
from gpualign.backends.cpu.backend import CpuBackend
from gpualign.backends.protocol import Task
from gpualign.backends.similar import SHORTEST, likeness
from gpualign.errors import InputError
from gpualign.models.lookup import effort
from gpualign.native import chosen_instruction_set, has_compiled_module
from gpualign.options import Options, Request
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, Indices, PairList

_AT_ONCE = 64  # So many pairs get a look before the next, so that a refusal comes soon.


@dataclass(frozen=True)
class SizeLimit:
    """A pair counts by its whole table, or by its wavefronts if those will align it."""

    scheme: Scheme
    options: Options
    request: Request

    def is_past(self, m: Any, n: Any) -> Any:
        """Says whether a whole table of m by n letters is past the limit."""
        return 1.0 * m * n * effort(self.scheme, m, n) > self.options.max_cells

    def check(self, batch: Batch) -> None:
        queries, targets, work = batch.queries.packed, batch.targets.packed, batch.work
        if not self.is_past(queries.longest, targets.longest):
            return

        def name(i: int, j: int) -> str:
            return f"{batch.queries.records.label(i)} against {batch.targets.records.label(j)}"

        if not isinstance(work, Block):
            self.check_task(Task(self.scheme, queries, targets, work), name)
            return
        long = np.flatnonzero(self.is_past(queries.longest, targets.lengths))
        # The largest pair goes first, so that a refusal says how high the limit would have to be.
        longest = np.append(np.maximum.accumulate(targets.lengths[::-1])[::-1], 0)[
            work.first_targets
        ]
        order = np.argsort(-queries.lengths * longest, kind="stable")
        for i in order[self.is_past(queries.lengths, longest)[order]].tolist():
            own = long[long >= work.first_targets[i]][::-1]  # Of equal ones, the last is named.
            self.check_task(Task(self.scheme, queries, targets, PairList(0 * own + i, own)), name)

    def check_task(self, task: Task, name: Callable[[int, int], str]) -> None:
        """`name` is called with a query and a target, and only to word the error."""
        m, n = task.lengths()
        rows = np.flatnonzero(self.is_past(m, n))
        rows = rows[np.argsort(-(m * n)[rows], kind="stable")]
        for some in (rows[k : k + _AT_ONCE] for k in range(0, len(rows), _AT_ONCE)):
            for k in some[~self._are_quick(task, some)][:1]:
                pairs, times = task.work.pairs(), int(effort(self.scheme, m[k], n[k]))
                counted = f", each counted {times:,} times under this model" * (times > 1)
                raise InputError(
                    f"{name(int(pairs.queries[k]), int(pairs.targets[k]))}: {m[k]:,} by {n[k]:,} "
                    f"letters is {m[k] * n[k]:.2g} cells{counted}, past the limit of "
                    f"{self.options.max_cells:.2g}. If you mean to wait for it, raise --max-cells."
                )

    def _are_quick(self, task: Task, rows: Indices) -> Any:
        options, request = self.options, self.request
        # Adjusted E-values and further alignments take whole tables, however similar a pair is.
        is_aligned_once = request.per_pair == 1 and not (request.evalue and request.adjusts_evalues)
        if not (is_aligned_once and options.backend in ("auto", "cpu") and has_compiled_module()):
            return np.zeros(len(rows), bool)
        resources = machine.threads_for(options), machine.memory_for(options)
        host = CpuBackend(chosen_instruction_set(), *resources)
        costs = np.min([likeness(each, rows, host).costs for each in task.strands()], axis=0)
        return (costs <= options.max_cells) & (np.minimum(*task.lengths())[rows] >= SHORTEST)
