"""Refuses a pair that has more cells than `--max-cells` allows, before any work is done."""

from collections.abc import Callable

import numpy as np

from gpualign.errors import InputError
from gpualign.models.lookup import effort
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import PairList


def check_largest(pairs: Batch, scheme: Scheme, limit: float) -> None:
    """Checks the largest pair. The batch pairs its sets row by row, or is a block of them all."""
    queries, targets = pairs.queries, pairs.targets
    m, n = queries.packed.lengths, targets.packed.lengths
    if not len(pairs.work):
        return
    if isinstance(pairs.work, PairList):
        k = (1.0 * m * n * effort(scheme, m, n)).argmax()  # A lone sequence meets all the others.
        i, j = pairs.work.queries[k], pairs.work.targets[k]
    else:
        i, j = np.sort(np.argsort(n)[-2:]) if pairs.work.offset == 1 else (m.argmax(), n.argmax())

    def name() -> str:
        return f"{queries.records.label(int(i))} against {targets.records.label(int(j))}"

    check_size(scheme, int(m[i]), int(n[j]), limit, name)


def check_size(scheme: Scheme, m: int, n: int, limit: float, name: Callable[[], str]) -> None:
    """Checks one pair of m by n letters. `name` is called only to word the error."""
    times = int(effort(scheme, m, n))
    if m * n * times > limit:
        counted = f", each counted {times:,} times under this model" * (times > 1)
        raise InputError(
            f"{name()}: {m:,} by {n:,} letters is {m * n:.2g} cells{counted}, past the limit of "
            f"{limit:.2g}. If you mean to wait for it, raise --max-cells."
        )
