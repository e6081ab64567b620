"""Tells each pair's first row from the further ones of `--per-pair`, which follow it."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class FirstRows:
    """Goes through a result in order, since a pair's rows may lie in two batches."""

    def __init__(self, has_further: bool) -> None:
        self._has_further = has_further
        self._last = np.full((2, 1), -1)

    def among(self, table: pa.RecordBatch) -> NDArray[np.bool_]:
        """Says which rows of the next batch are the first of their pair."""
        if not self._has_further:
            return np.ones(len(table), bool)
        indices = [table[name].to_numpy() for name in ("query_index", "target_index")]
        pairs = np.concatenate([self._last, indices], axis=1)
        self._last = pairs[:, -1:]
        return np.asarray(np.diff(pairs).any(axis=0))

    def of(self, table: pa.RecordBatch) -> pa.RecordBatch:
        """Returns just those rows of the next batch."""
        return table.filter(self.among(table)) if self._has_further else table
