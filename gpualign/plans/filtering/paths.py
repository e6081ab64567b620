"""Applies the filters that need a path: `--min-identity` and `--min-coverage`."""

from dataclasses import dataclass

from gpualign.options import Request
from gpualign.plans.steps import BatchRun
from gpualign.results.hits import Hits
from gpualign.scoring.scheme import NO_SCORE


@dataclass(frozen=True)
class PathFilters:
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
        for name, floor in self.floors.items():
            passes &= measures[name].values() >= floor
        return [hits.where(passes)]
