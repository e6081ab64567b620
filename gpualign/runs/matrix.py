"""The `cdist` job: one value for every query with every target, written straight into a matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import OptionError
from gpualign.formats.inputs import Input
from gpualign.options import Options, Request
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.steps import BatchRun
from gpualign.plans.strands import strand_free_scores
from gpualign.reducers.protocol import Reducer
from gpualign.results.hits import Hits
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.cursor import EVERYTHING
from gpualign.runs.run import Recipe
from gpualign.runs.search import Search
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.records import concatenated
from gpualign.sequences.work import Block

_OF_SCORES, _OF_EVALUES = ("score", "distance"), ("evalue", "bit_score")


class _Matrix(Search):
    """Holds the queries too, since their number is that of the rows."""

    count = 0

    def _open(self) -> None:
        inputs = self.recipe.inputs
        queries = concatenated(self._sequences(self._reader(inputs[0])))
        self.count, own = len(queries), Input((queries,))
        self.recipe = replace(self.recipe, inputs=[own, *(inputs[1:] or [own])])
        super()._open()


@dataclass(frozen=True)
class _IntoMatrix(Alignments):
    """Each worker fills in the cells of its own batches, and leaves no row for the reducer."""

    matrix: NDArray[Any]
    column: pa.Field

    def hits(self, run: BatchRun, reducer: Reducer) -> Iterator[tuple[Reducer, Hits]]:
        batch, scheme, block = run.batch, run.context.scheme, cast(Block, run.batch.work)
        rest = self.matrix[batch.queries.records.first :, batch.targets.records.first :]
        cells = rest[block.queries.start :, block.targets.start :]
        cells = cells[: len(block.queries), : len(block.targets)]
        if self.column.name in _OF_SCORES:
            scores = strand_free_scores(run.context.aligner, run.task).reshape(cells.shape)
            sign = -1 if self.column.name == "distance" else 1
            np.multiply(scheme.unscaled(scores), sign, out=cells)
            if scheme.may_lack_path:
                cells[scores == NO_SCORE] = np.nan
            return iter(())
        for _, kept in super().hits(run, reducer):
            hits = self.plan.refined(kept, run.tally)
            ids = dict.fromkeys(["query_id", "target_id"], pa.string())
            schema = pa.schema(ids | {self.column.name: self.column.type})
            values = tabulate(schema, scheme, batch, hits)[self.column.name]
            rest[hits.pairs.queries, hits.pairs.targets] = values.to_numpy(zero_copy_only=False)
        return iter(())


def matrix_of(options: Options, queries: Input, targets: Input | None, value: str) -> NDArray[Any]:
    request = Request(
        report="score" if value in (*_OF_SCORES, *_OF_EVALUES) else "alignment",
        evalue=value in _OF_EVALUES,
        positives=value in ("positives", "similarity"),
    )
    request = request.under(options := replace(options, evalue=False))
    inputs = [queries, *filter(None, [targets])]
    run = cast(_Matrix, _Matrix.checked(Recipe(_Matrix, inputs, request, options)).run())
    every = result_schema(run.scheme, Request(evalue=True, positives=True), False, None)
    numeric = {e.name: e for e in list(every)[2:] if e.type in (pa.int64(), pa.float64())}
    if value not in numeric:
        raise OptionError(f"--value is {value!r}. Choose from {', '.join(numeric)}.")
    is_whole = numeric[value].type == pa.int64() and not run.scheme.may_lack_path
    matrix = np.empty((run.count, run.numbering.targets), np.int64 if is_whole else float)
    tasks = (
        (
            None,
            [_IntoMatrix(plan, plan.candidates.batches(e), plan.reducer(), matrix, numeric[value])],
        )
        for plan, e in run.planned(EVERYTHING, run.context.workers)
    )
    with run.releasing():
        for _ in drive(run.context.workers, tasks):
            run.reading.check_mapped()
    run.encoder.finish()
    return matrix
