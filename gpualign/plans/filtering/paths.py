"""Applies the filters that need a path: `--min-identity` and `--min-coverage`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpualign.options import Request
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.scoring.scheme import NO_SCORE


class PathFilters(NamedTuple):
    floors: dict[str, float]  # Each column's lowest value that passes.

    @staticmethod
    def of(request: Request) -> "PathFilters":
        floors = {"identity": request.min_identity}
        floors |= {f"{side}_coverage": request.min_coverage for side in request.covered_sides}
        return PathFilters({name: floor for name, floor in floors.items() if floor is not None})

    def __str__(self) -> str:
        return f"filter by {' and '.join(self.floors).replace('_', ' ')}"

    def apply(self, hits: Hits, run: BatchRun) -> list[Hits]:
        measures = hits.measures(run.batch, run.context.scheme)
        passes = hits.scores != NO_SCORE
        m, n = run.batch.lengths(hits.pairs)
        lengths = {"query_length": m, "target_length": n}

        def values_of(name: str) -> Any:
            return lengths[name] if name in lengths else measures[name].values()

        for name, floor in self.floors.items():
            passes &= column_of(name, values_of, run.context.scheme.steps) >= floor
        return [hits.where(passes)]


def column_of(name: str, values_of: Callable[[str], Any], steps: tuple[int, int] = (1, 1)) -> Any:
    """Returns a column of a result, or `shorter_coverage`, which follows from four of them.

    Of two sequences of one length the better covered counts, so that their order does not matter.
    """
    if name != "shorter_coverage":
        return values_of(name)
    excess = steps[1] * values_of("query_length") - steps[0] * values_of("target_length")
    query, target = values_of("query_coverage"), values_of("target_coverage")
    return np.select([excess < 0, excess > 0], [query, target], np.fmax(query, target))
