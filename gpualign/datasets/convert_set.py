"""Writes a set of sequences in another format, as a stream."""

import json
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.datasets.folder import MANIFEST
from gpualign.errors import held_warnings
from gpualign.formats.inputs import Input
from gpualign.formats.job_reading import JobReading
from gpualign.formats.output import Destination
from gpualign.formats.reader import Reader
from gpualign.formats.readers import parquet
from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY, Column, own_columns
from gpualign.formats.readers.folders import PARQUET_MAGIC, inputs_in
from gpualign.formats.readers.frames import Frame
from gpualign.formats.readers.pieces import HEADERS
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.subsets import Subset, table_of_sequences
from gpualign.formats.writers.lines import joined, words
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.options import Options, scheme_for
from gpualign.results.rows import Letters, Rows
from gpualign.results.schema import FORMAT_VERSION
from gpualign.sequences.column_types import common_schema, conformed
from gpualign.sequences.records import Records
from gpualign.version import VERSION

_TEXT = pa.large_string()


def is_a_result(given: Input) -> bool:
    """Tells a job's result from a set of sequences. Whatever Parquet a job wrote is one."""
    first, *others = given.origins
    if others or isinstance(first, Records):
        return False
    if isinstance(first, Frame):
        return _is_of_result(first.table.schema)
    source = Source(first)
    if source.kind == "folder":
        if Source(first.child(MANIFEST)).kind == "file":
            return True
        with held_warnings():
            source = Source(next(iter(inputs_in(first).values())))
    if source.begins_with(PARQUET_MAGIC):
        with reading(source.name), source.location.open() as file:
            return _is_of_result(parquet.opened(file).schema_arrow)
    # A result in a format of text cannot be converted, and is told why as such.
    return source.begins_with(b"query_index")


def _is_of_result(schema: pa.Schema) -> bool:
    if (record := (schema.metadata or {}).get(b"gpualign")) is not None:
        return bool(json.loads(record).get("command") != "convert")
    return bool({"query_index", "target_index"} & {*schema.names})


def convert_set(given: Input, destination: Destination) -> int:
    """Writes every record with its `id`, `sequence`, `description` and any other columns."""
    given.check_use(as_pairs=False)
    given = replace(given, layout=replace(given.layout, keeps_gaps=True))
    given = given.carrying(EVERY, BUT_THE_MAIN)
    job = JobReading([given])
    try:
        reader = Reader(given, job=job)
        ahead = reader.looking_ahead(Reader.sequences)
        first = next(chunks := reader.sequences())
        record = {"format_version": FORMAT_VERSION, "version": VERSION, "command": "convert"}
        record |= {"inputs": given.names, "options": (scheme := scheme_for(Options())).settings}
        schema = common_schema(_as_table(each).schema for each in ahead or [first])
        schema = schema.with_metadata({"gpualign": json.dumps(record)})
        with Subset(destination, first, given.files).writing(ResultInfo(schema)) as write:
            for chunk in filter(len, chain([first], chunks)):
                table = conformed(_as_table(chunk), schema, chunk.source)
                write(Rows(table, scheme, Letters(_headed(chunk, table), np.arange(len(chunk)))))
            job.check_mapped()
    finally:
        job.warn()
    return reader.read_state.position


def _as_table(records: Records) -> pa.RecordBatch:
    """Returns the letters as they were given. A description is the rest of a header."""
    plain, own = table_of_sequences(records), own_columns(records)
    columns: dict[str, Any] = {name: plain[name] for name in ("id", "sequence")}
    columns["description"] = pa.repeat(pa.scalar("", _TEXT), len(records))
    if "header" in plain.schema.names:
        columns["description"] = pc.replace_substring_regex(
            plain["header"], r"^\s*\S*\s*", "", max_replacements=1
        )
    for name in Column("description").find(list(own))[:1]:
        columns["description"] = own.pop(name)
    columns |= {"quality": plain["quality"]} if "quality" in plain.schema.names else {}
    for name, column in own.items():  # Other flags have chosen the ids or the letters.
        columns[f"{name}_given" if name in columns else name] = column
    return pa.record_batch(columns)


def _headed(records: Records, table: pa.RecordBatch) -> Records:
    """Gives a table's records the headers that they will have in FASTA."""
    if records.carried is None or HEADERS in records.carried.schema.names:
        return records
    described = pc.replace_substring_regex(table["description"].cast(_TEXT), r"[\r\n]+", " ")
    headers = pc.utf8_rtrim(joined(">", words(records.names()), " ", described.fill_null("")), " ")
    return replace(
        records, carried=records.carried.append_column(HEADERS, headers.view(pa.large_binary()))
    )
