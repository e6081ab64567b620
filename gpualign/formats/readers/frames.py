"""Reads the tables of pandas, Polars and Arrow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.columns import Column, located, renamed


@dataclass(frozen=True)
class Frame:
    name: str
    table: pa.Table

    @staticmethod
    def takes(given: Any) -> bool:
        if isinstance(given, list | tuple):
            return False
        return "columns" in dir(given) or isinstance(given, pa.RecordBatchReader)

    @staticmethod
    def of(name: str, given: Any) -> "Frame":
        if not hasattr(given, "iloc"):
            return Frame(name, pa.table(given.collect() if hasattr(given, "collect") else given))
        # A named index of pandas counts as a column.
        indices = [each for each in given.index.names if each and each not in given.columns]
        columns = [*given.items(), *((k, given.index.get_level_values(k)) for k in indices)]
        arrays = [_as_arrow(column) for _, column in columns]
        return Frame(name, pa.table(arrays, [str(label) for label, _ in columns]))

    def tables(self, wanted: Sequence[Column]) -> Iterator[pa.Table]:
        found = located(self.name, self.table.column_names, wanted)
        yield renamed(self.table, self.table.schema, found)


def _as_arrow(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError):  # objects, such as Biopython's sequences
        return pa.array(np.array(list(map(str, column)), object), mask=np.asarray(column.isna()))
