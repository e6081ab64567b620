"""Gives a stored result as a sparse matrix, or as the edges of a graph."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.datasets.stored import StoredResult
from gpualign.errors import InputError, OptionError
from gpualign.formats.inputs import Source


def edges_of(stored: StoredResult, column: str) -> Iterator[tuple[Any, Any, Any]]:
    """Yields queries, targets and values, of each pair's first row if it has a value."""
    for batch in map(stored.info.first_rows().of, stored.batches()):
        batch = batch.filter(batch[column].is_valid())
        values = batch[column].cast(pa.float64(), safe=False)
        yield batch["query_index"].to_numpy(), batch["target_index"].to_numpy(), values.to_numpy()


def all_edges_of(stored: StoredResult, column: str) -> list[Any]:
    none = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    return list(map(np.concatenate, zip(none, *edges_of(stored, column), strict=True)))


def to_sparse(result: Source, value: str | None = None) -> Any:
    """Returns a column of a result as a SciPy matrix of queries by targets, in CSR form.

    The matrix of an all-vs-all is symmetric. A value of 0 is stored, and a pair with no row is not.

    Args:
        result: A table, a Parquet file or a complete dataset.
        value: The column. By default it is `identity`, or with no alignments the distance or score.

    Example:
        >>> to_sparse(Aligner().all_vs_all(["ACGT", "AGT"])).toarray().tolist()
        [[0.0, 0.75], [0.75, 0.0]]
    """
    from scipy import sparse

    stored = StoredResult(result)
    info = replace(stored.info, value=value)
    column, command = info.value_column(), info.record["command"]
    if command in ("pairs", "find"):
        raise OptionError(
            f"{stored.name} is a result of {command}. Give one of all-vs-all or search."
        )
    i, j, values = all_edges_of(stored, column)
    width = height = info.record["targets"]["records"]
    if command == "search":
        height = max(stored.queries, int(i.max(initial=-1)) + 1)
    if command == "all-vs-all":
        # Where both orders have a row, that with the earlier query counts.
        order = np.argsort(i > j, kind="stable")
        low, high = np.minimum(i, j)[order], np.maximum(i, j)[order]
        firsts = np.unique(low << 32 | high, return_index=True)[1]
        low, high, values = low[firsts], high[firsts], values[order][firsts]
        is_off = low != high
        i, j, values = (
            np.append(a, b[is_off]) for a, b in ((low, high), (high, low), (values, values))
        )
    if len(j) and j.max() >= width:
        raise InputError(f"{stored.name} has rows of other targets than its metadata counts.")
    # scikit-learn takes only indices of 32 bits.
    return sparse.csr_matrix((values, (i.astype(np.int32), j.astype(np.int32))), (height, width))
