"""Traces the paths of rows that so far have only a score."""

from collections.abc import Iterator
from typing import NamedTuple

from gpualign.plans.batching import Batching
from gpualign.plans.steps import BatchRun
from gpualign.plans.strands import with_paths
from gpualign.results.hits import Hits


class Paths(NamedTuple):
    batching: Batching

    def __str__(self) -> str:
        return "trace the alignments that are left"

    def apply(self, hits: Hits, run: BatchRun) -> Iterator[Hits]:
        """A batch of scores may keep more rows than a batch of paths holds, so it may be cut."""
        for rows in self.batching.slices(run.batch, hits.pairs):
            yield with_paths(run.context.aligner, run.task, hits.take(rows))
