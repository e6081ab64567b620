"""Reads the tables of pandas, Polars and Arrow, and Arrow's datasets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.columns import Column, located, renamed
from gpualign.formats.readers.source import reading
from gpualign.sequences.column_types import no_rows

_SCANNING = {"batch_size": 2**14, "batch_readahead": 1, "fragment_readahead": 1}


@dataclass(frozen=True)
class Frame:
    name: str
    table: Any  # an Arrow table, or a dataset, which is read as a stream

    @staticmethod
    def takes(given: Any) -> bool:
        if isinstance(given, list | tuple):
            return False
        names = set(dir(given))
        is_stream = "__arrow_c_stream__" in names and not names & {
            "dtype",
            "type",
        }  # as a series has
        return is_stream or bool(names & {"columns", "count_rows"})

    @staticmethod
    def of(name: str, given: Any) -> "Frame":
        if hasattr(given, "count_rows") and "columns" not in dir(given):
            return Frame(name, given if hasattr(given, "scanner") else given.to_table())
        if not hasattr(given, "iloc"):
            return Frame(name, pa.table(given.collect() if hasattr(given, "collect") else given))
        # A named index of pandas counts as a column.
        indices = [each for each in given.index.names if each and each not in given.columns]
        columns = [*given.items(), *((k, given.index.get_level_values(k)) for k in indices)]
        arrays = [_as_arrow(column) for _, column in columns]
        return Frame(name, pa.table(arrays, [str(label) for label, _ in columns]))

    @property
    def is_dataset(self) -> bool:
        return not isinstance(self.table, pa.Table)

    def whole(self) -> pa.Table:
        return self.table.to_table() if self.is_dataset else self.table

    def tables(self, wanted: Sequence[Column]) -> Iterator[pa.Table]:
        schema, parts = self.table.schema, [self.table]
        found = located(self.name, schema.names, wanted)
        with reading(self.name):
            if self.is_dataset:
                batches = self.table.to_batches(list(set(found.values())), **_SCANNING)
                parts = chain([no_rows(schema)], batches)  # type: ignore[assignment]
            yield from (renamed(each, schema, found) for each in parts)


def _as_arrow(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError):  # objects, such as Biopython's sequences
        return pa.array(np.array(list(map(str, column)), object), mask=np.asarray(column.isna()))
