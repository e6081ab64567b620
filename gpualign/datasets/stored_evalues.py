"""Works out E-values for stored rows, which have none or have those of another model."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.backends.protocol import Task
from gpualign.evalues.search_space import SearchSpace
from gpualign.results.hits import Hits
from gpualign.results.rows import Rows
from gpualign.results.traces import Traces


def evalues_of(
    rows: Rows, space: SearchSpace, task: Task, is_first: NDArray[np.bool_] | None = None
) -> dict[str, Any]:
    """Returns the columns `evalue` and `bit_score`. The task lists the rows' pairs.

    The rows that are not the first of their pair are judged by the stretches that they align.
    """
    scores = np.rint(rows.numbers("score") * task.scheme.scale).astype(np.int64)
    minus = rows.minus if "strand" in rows.table.schema.names else None
    hits = Hits(task.work.pairs(), scores, minus)
    columns = space.with_evalues(task, hits).columns
    if is_first is not None and not is_first.all():
        paths = np.ascontiguousarray(rows.paths().T, np.int32)
        further = Hits(hits.pairs, scores, minus, Traces(scores, paths, b"")).where(~is_first)
        for name, values in space.with_evalues(task, further, of_stretches=True).columns.items():
            columns[name][~is_first] = values
    return columns


def with_columns(table: pa.RecordBatch, columns: dict[str, Any]) -> pa.RecordBatch:
    """Adds these columns, or replaces those of their names."""
    return pa.record_batch(dict(zip(table.schema.names, table.columns, strict=True)) | columns)
