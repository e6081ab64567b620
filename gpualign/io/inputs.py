"""Any input as chunks of records. Its format is told from its content."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.batches.records import Records, checked_records
from gpualign.errors import InputError, warn
from gpualign.io import parquet
from gpualign.io.columns import Column
from gpualign.io.delimited import Delimited
from gpualign.io.fasta import parse_fasta
from gpualign.io.fastq import parse_fastq
from gpualign.io.source import Source, as_text
from gpualign.io.text import Parser, parsed
from gpualign.io.tidy import tidied, without
from gpualign.scoring.alphabets import TEXT, Alphabet

_LONGEST_PREFACE = 2**16
_PREAMBLE = re.compile(rb"(?:[ \t\f\v]*+(?:[;#!][^\n]*+)?+\n)*+[ \t]*+")


@dataclass(frozen=True)
class Layout:
    """Where a table has its sequences. None stands for the usual name."""

    sequence_column: str | None = None
    id_column: str | None = None
    query_column: str | None = None
    target_column: str | None = None
    keep: Sequence[str] = ()
    alphabet: Alphabet | None = None  # in TEXT, every character is a letter


class Input:
    def __init__(self, path: str, layout: Layout) -> None:
        self._source, self._layout = Source(path), layout
        self._is_table = True
        self._read = self._gaps = 0

    @property
    def expected_size(self) -> float | None:
        """The number of records, judged from the part read so far."""
        return self._read / self._source.share_read if self._source.share_read else None

    def sequences(self) -> Iterator[Records]:
        layout = self._layout
        letters = Column(layout.sequence_column or "sequence", "--sequence-column")
        ids = Column(layout.id_column, "--id-column") if layout.id_column else Column("id")
        for table, first in self._chunks([letters, ids]):
            names = (letters.name, ids.name) if self._is_table else ("sequence", "id")
            yield self._records(self._source.name, table, *names, first)

    def pairs(self) -> Iterator[tuple[Records, Records]]:
        layout, name = self._layout, self._source.name
        query = Column(layout.query_column or "query", "--query-column")
        target = Column(layout.target_column or "target", "--target-column")
        keep = list(dict.fromkeys(layout.keep))
        kept = [Column(each, "--keep") for each in keep]
        for table, first in self._chunks(
            [query, target, Column("query_id"), Column("target_id"), *kept]
        ):
            if not self._is_table:
                raise InputError(
                    f"{name} is one set of sequences, not a table of pairs. "
                    "Give a second file with the targets, or use all-vs-all."
                )
            queries, targets = (
                self._records(f"{name}, column {column.name}", table, column.name, ids, first)
                for column, ids in ((query, "query_id"), (target, "target_id"))
            )
            carried = (
                pa.record_batch([table[k].combine_chunks() for k in keep], keep) if keep else None
            )
            yield replace(queries, carried=carried), targets

    def _chunks(self, wanted: Sequence[Column]) -> Iterator[tuple[pa.Table, int]]:
        for table in self._tables(wanted):
            self._read += len(table)
            yield table, self._read - len(table)
        if not self._read:
            warn(f"{self._source.name} holds no records.")
        if self._gaps:
            warn(f"{self._source.name} is already aligned: dropped {self._gaps:,} gap characters.")

    def _tables(self, wanted: Sequence[Column]) -> Iterator[pa.Table]:
        source = self._source
        if source.path != "-" and os.path.isdir(source.path):
            return parquet.read_folder(source, wanted)
        blocks = source.blocks()
        head = next(blocks, b"")
        if head.startswith(parquet.MAGIC):
            # Parquet is read from its end, so a pipe or a compressed file goes into memory first.
            file = source.path if _begins_with(source.path, parquet.MAGIC) else None
            return parquet.read_file(
                source, file or pa.BufferReader(b"".join([head, *blocks])), wanted
            )

        blocks = as_text(chain([head], blocks))
        head = next(blocks)
        parse, start = _text_format(source.name, head, wanted)
        self._is_table = isinstance(parse, Delimited)
        return parsed(source.name, chain([head[start:]], blocks), parse)

    def _records(self, name: str, table: pa.Table, letters: str, ids: str, first: int) -> Records:
        names = table[ids] if ids in table.column_names else None
        records = checked_records(name, table[letters], names, first)
        if records.ids is not None and pc.min(pc.binary_length(records.ids)).as_py() == 0:
            numbers = pa.array(np.arange(first, first + len(records))).cast(pa.large_string())
            records = replace(
                records, ids=pc.if_else(pc.equal(records.ids, ""), numbers, records.ids)
            )
        if self._layout.alphabet is not TEXT:
            records, gaps = tidied(records)
            self._gaps += gaps
        elif not self._is_table:
            records = replace(records, letters=without(records.letters, b"\n"))
        return records


def _text_format(name: str, head: bytes, wanted: Sequence[Column]) -> tuple[Parser, int]:
    """The parser, and where its records start."""
    preamble = _PREAMBLE.match(head)
    start = preamble.end() if preamble else 0
    if head[start : start + 1] in (b">", b"@", b""):
        return parse_fastq if head.startswith(b"@", start) else parse_fasta, start
    try:
        table = Delimited(name, head, wanted)
    except InputError:
        start = head.find(b"\n>", 0, _LONGEST_PREFACE) + 1
        if not start or b"\0" in head[:start]:
            raise
        warn(f"{name}: skipped the text above its first '>' line.")
        return parse_fasta, start
    return table, table.start


def _begins_with(path: str, magic: bytes) -> bool:
    if path == "-" or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(magic)) == magic
