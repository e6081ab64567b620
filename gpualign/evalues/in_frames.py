"""Adjusts the scores of six-frame jobs, as those of a protein against the stretch that it aligns.

The rest of a contig says nothing of that stretch's repeats and composition, and would take long.
"""

from dataclasses import replace

import numpy as np

from gpualign.backends import frames
from gpualign.backends.protocol import Backend, Task
from gpualign.evalues.adjustment import Adjustment, Scores
from gpualign.models.six_frames import Stretches
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors


class AdjustmentInFrames:
    def __init__(self, of_proteins: Adjustment, backend: Backend) -> None:
        self._of_proteins, self._backend = of_proteins, backend

    def scores(
        self, task: Task, hits: Hits, of_stretches: bool = False, floors: Floors | None = None
    ) -> Scores:
        """Does as `Adjustment.scores`. Under `of_stretches` the protein too is cut down."""
        hits = hits if hits.traces else frames.with_paths(self._backend, task, hits)
        assert hits.traces is not None
        side, paths = int(task.scheme.translates_targets), hits.traces.paths.copy()
        ends = paths[:, 2 * side : 2 * side + 2]
        starts, stops = ends.T.astype(np.int64)
        sequences = (hits.pairs.queries, hits.pairs.targets)[side]
        stretches = Stretches(sequences, starts % 3 + 3 * hits.is_minus, starts // 3, stops // 3)
        ends[:] = (ends - ends[:, :1]) // 3
        own = frames.of_proteins(replace(task, work=hits.pairs), stretches)
        others = len((own.targets, own.queries)[side])
        floors = floors and Floors.of_side(side, floors.of(hits.pairs), others)
        rows = Hits(own.work.pairs(), hits.scores, None, replace(hits.traces, paths=paths))
        return self._of_proteins.scores(own, rows, of_stretches, floors)
