"""Takes the pairs whose two sequences agree in the column of `--group-by`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from gpualign.plans.batching import SCORE_ROWS, Batching
from gpualign.plans.steps import Candidates, Tally
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block, runs_that_fit


@dataclass
class WithinGroups(Candidates):
    batching: Batching

    def __str__(self) -> str:
        return "take the pairs within each group"

    def batches(self, pairs: Batch) -> Iterator[tuple[Batch, Tally]]:
        block = cast(Block, pairs.work)
        first, stop = pairs.reach(block)
        for run in runs_that_fit((stop - first) / SCORE_ROWS):
            queries = np.arange(run.start, run.stop) + block.queries.start
            listed = pairs.listed(queries, first[run], stop[run])
            left_out = int(block.widths[run].sum()) - len(listed.work)
            yield from self._cut(listed, Tally(done=left_out))
