"""Reads back the table of genomes that `best-hits --aai` writes, in any of its formats."""

import io
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gpualign.errors import OptionError
from gpualign.formats.readers import parquet
from gpualign.formats.readers.folders import PARQUET_MAGIC
from gpualign.formats.readers.frames import Frame
from gpualign.formats.readers.source import Source, as_text, reading
from gpualign.formats.storage.addresses import location_of
from gpualign.results.aai import SCHEMA

_DIAGONALS = {"mean_identity": 1.0, "sd_identity": 0.0, "shared": 1.0}  # A genome against itself.


def read_aai(result: Any) -> pa.Table | None:
    """Returns None if the result is something else."""
    if Frame.takes(result):
        table = None if isinstance(result, pa.RecordBatchReader) else Frame.of("", result).table
        return table if table is not None and {*SCHEMA.names} <= {*table.column_names} else None
    if (source := Source(location_of(result))).kind != "file":
        return None
    with reading(source.name):
        if source.begins_with(PARQUET_MAGIC):
            with source.location.open() as file:
                stored = parquet.opened(file)
                return stored.read() if {*SCHEMA.names} <= {*stored.schema_arrow.names} else None
        head = next(blocks := as_text(source.blocks()), b"")
        for separator in "\t,":
            if head.startswith(separator.join(SCHEMA.names).encode()):
                return pyarrow.csv.read_csv(
                    io.BytesIO(b"".join([head, *blocks])),
                    parse_options=pyarrow.csv.ParseOptions(delimiter=separator),
                    convert_options=pyarrow.csv.ConvertOptions(column_types=SCHEMA),
                )
    return None


def square_of(table: pa.Table, column: str | None) -> tuple[Any, list[str], str]:
    """Returns a column as a symmetric matrix, with the genomes' names and the column's."""
    if (column := column or "mean_identity") not in SCHEMA.names[2:]:
        raise OptionError(f"--value is {column!r}. Choose from {', '.join(SCHEMA.names[2:])}.")
    sides = [table[name].cast(pa.string()).combine_chunks() for name in SCHEMA.names[:2]]
    names = pa.concat_arrays(sides).unique()
    i, j = (pc.index_in(side, names).to_numpy() for side in sides)
    values = np.full((len(names), len(names)), np.nan)
    np.fill_diagonal(values, _DIAGONALS.get(column, np.nan))
    values[i, j] = values[j, i] = table[column].cast(pa.float64()).to_numpy()
    return values, names.to_pylist(), column
