"""Writes some of a set's records back: with their whole headers, or with all their columns."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError, warn
from gpualign.formats.output import Destination, Output, suffixes_of
from gpualign.formats.readers.cleaning import without, without_layout
from gpualign.formats.readers.columns import OWN, own_columns
from gpualign.formats.readers.pieces import AS_READ, HEADERS, decode
from gpualign.formats.storage.location import Location
from gpualign.formats.writers.lines import joined, words
from gpualign.formats.writers.protocol import Contents, ResultInfo
from gpualign.results.rows import Letters, Rows
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.column_types import common_schema, conformed
from gpualign.sequences.records import Records, letters_and_offsets
from gpualign.sequences.row_sequences import columns_of
from gpualign.sequences.work import Indices

_TABLES, _FASTQ = ("parquet", "pq", "arrow", "feather", "tsv", "tab", "csv"), ("fastq", "fq")
_UNWRITTEN = ("json", "jsonl", "ndjson", "xlsx")  # We only read these tables.
_OUR_KEYS = (b"gpualign", b"ARROW:")
_PIECE, _BYTES_A_RECORD = 2**23, 200  # About so many bytes are written at a time.


def own_suffix(records: Records) -> str:
    """Returns the suffix of a format that can hold all that these records have."""
    if not own_columns(records):
        return "fastq" if _have_qualities(records) else "fasta"
    suffix = suffixes_of(records.source)[0]
    return suffix if suffix in _TABLES and suffix not in ("arrow", "feather") else "parquet"


def as_table(records: Records) -> pa.RecordBatch:
    """Returns the records' own columns, or else columns for all that a sequence file has."""
    if not (columns := own_columns(records)):
        return table_of_sequences(records)
    # A set may be of tables and of sequence files, whose records have none of those columns.
    lacks_them = np.all([np.asarray(each.is_null()) for each in columns.values()], axis=0)
    if lacks_them.any():
        theirs = table_of_sequences(records)
        for name in theirs.schema.names:
            own = columns.get(name, pa.nulls(len(records))).cast(pa.large_string())
            columns[name] = pc.if_else(lacks_them, theirs[name], own)
        return pa.record_batch(columns)
    given = cast(pa.RecordBatch, records.carried).schema
    fields = (given.field(OWN + name).with_name(name) for name in columns)
    # What an earlier job of ours has noted would be untrue of this table.
    notes = {k: v for k, v in (given.metadata or {}).items() if not k.startswith(_OUR_KEYS)}
    return pa.record_batch(list(columns.values()), pa.schema(fields, notes or None))


def table_of_sequences(records: Records) -> pa.RecordBatch:
    columns = {"id": records.names(), "sequence": _letters_as_given(records)}
    if records.carried is not None and HEADERS in records.carried.schema.names:
        columns["header"] = _headers(records)
    if records.qualities is not None:
        columns["quality"] = without(records.qualities.fill_null(b""), b"\r\n")
    return pa.record_batch({name: _decoded(column) for name, column in columns.items()})


class Subset:
    """An output for records. It is a table or FASTQ if its name says so, and otherwise FASTA.

    Standard output gets what suits the `example` records.
    """

    def __init__(
        self, destination: Destination, example: Records, inputs: Iterable[Location]
    ) -> None:
        self._suffix = destination.format or suffixes_of(str(destination.path))[0]
        if destination.path == "-" and not destination.format:
            self._suffix = "tsv" if own_columns(example) else own_suffix(example)
        if destination.format not in (None, "fasta", *_TABLES):
            raise OptionError(
                f"The format {self._suffix} cannot hold records. Choose from parquet, arrow, tsv, "
                "csv, fasta."
            )
        if self._suffix in _UNWRITTEN:
            warn(
                f"{destination.path} is written as FASTA. "
                "For a table, end it in .parquet, .arrow, .tsv or .csv."
            )
        if self._suffix not in _TABLES:
            if len(columns_of(example)) > 1:
                raise OptionError(
                    "FASTA holds one sequence of a row. Write .parquet, .tsv or .csv."
                )
            destination = replace(destination, format="fasta")
        holds: Contents = "a table of sequences" if self._suffix in _TABLES else "pairs"
        self._output = Output(destination, inputs, holds)
        self.name = self._output.name
        self._check(example)

    def write(
        self, records: Records, rows: Indices, scheme: Scheme, metadata: dict[str, str]
    ) -> None:
        """Writes these rows and no more. A table of a sequence file has its ids and letters."""
        if self._suffix not in _TABLES:
            with self._output.file() as file:
                self._write_text(records, rows, file)
            return

        def table_of(some: Records) -> pa.RecordBatch:
            plain = {"id": some.names(), "sequence": some.letters.cast(pa.large_string())}
            return as_table(some) if own_columns(some) else pa.record_batch(plain)

        schema = common_schema(table_of(each).schema for each in _pieces(records, rows))
        schema = schema.with_metadata((schema.metadata or {}) | metadata)
        with self.writing(ResultInfo(schema)) as write:
            for each in filter(len, _pieces(records, rows)):
                write(Rows(conformed(table_of(each), schema, each.source), scheme))

    @contextmanager
    def writing(self, info: ResultInfo) -> Iterator[Callable[[Rows], None]]:
        """Gives a function that writes rows, whose queries are the records that they are of."""
        if self._suffix in _TABLES:
            with self._output.writer(info) as writer:
                yield writer.write
                writer.finish({"gpualign": json.dumps(info.record)})
            return

        def write(rows: Rows) -> None:
            records = cast(Letters, rows.queries).records
            self._write_text(records, np.arange(len(records)), file)

        with self._output.file() as file:
            yield write

    def _write_text(self, records: Records, rows: Indices, file: BinaryIO) -> None:
        for each in _pieces(records, rows):
            self._check(each)
            file.write(letters_and_offsets(self._text(each))[0])

    def _check(self, records: Records) -> None:
        if self._suffix in _FASTQ and len(records) and not _have_qualities(records):
            raise OptionError(f"{records.source} has no qualities for {self.name}. Write FASTA.")

    def _text(self, some: Records) -> pa.LargeStringArray:
        """Returns records as FASTA or FASTQ. Headers keep their bytes, whatever their encoding."""
        title, letters = (
            each.view(pa.large_string()) for each in (_headers(some), _letters_as_given(some))
        )
        if self._suffix not in _FASTQ or some.qualities is None:
            return joined(">", title, "\n", letters, "\n")
        qualities = without(some.qualities, b"\r\n").view(pa.large_string())
        return joined("@", title, "\n", letters, "\n+\n", qualities, "\n")


def _pieces(records: Records, rows: Indices) -> Iterator[Records]:
    """Yields at least one."""
    numbers = np.cumsum(records.lengths[rows] + _BYTES_A_RECORD) // _PIECE
    return map(records.take, np.split(rows, np.flatnonzero(np.diff(numbers)) + 1))


def _headers(records: Records) -> pa.LargeBinaryArray:
    headers = pa.nulls(len(records), pa.large_binary())
    if records.carried is not None and HEADERS in records.carried.schema.names:
        headers = pc.binary_slice(records.carried[HEADERS], 1, 2**31)
    if headers.null_count:  # Making words of the ids takes a while.
        headers = headers.fill_null(words(records.names()).view(pa.large_binary()))
    return without(headers, b"\r\n")


def _letters_as_given(records: Records) -> pa.LargeBinaryArray:
    """Returns the letters on one line, with their case, their gaps and their stops."""
    letters = records.letters
    if records.carried is not None and AS_READ in records.carried.schema.names:
        letters = records.carried[AS_READ].fill_null(letters)
    on_one_line = without(letters, b"\r\n")
    # Under --alphabet text, spaces and digits are letters, and reading has dropped none.
    if len(letters_and_offsets(on_one_line)[0]) <= records.lengths.sum():
        return on_one_line
    return without_layout(letters)


def _decoded(column: pa.Array) -> pa.LargeStringArray:
    try:
        return column.cast(pa.large_string())
    except pa.ArrowInvalid:
        return pa.array(map(decode, column.to_pylist()), pa.large_string())


def _have_qualities(records: Records) -> bool:
    return records.qualities is not None and not records.qualities.null_count
