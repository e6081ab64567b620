"""Any input as chunks of records. Its format is told from its content."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.batches.records import Records, column_records, fault_where
from gpualign.errors import InputError, counted, warn
from gpualign.io import parquet
from gpualign.io.columns import Column
from gpualign.io.delimited import Delimited
from gpualign.io.fasta import parse_fasta
from gpualign.io.fastq import parse_fastq
from gpualign.io.ids import Catalogue, Duplicates
from gpualign.io.places import Place
from gpualign.io.source import Source, as_text
from gpualign.io.text import FAULTS, Parser, parsed
from gpualign.io.tidy import tidied, without
from gpualign.scoring.alphabets import TEXT, Alphabet

_LONGEST_PREFACE = 2**16
_PREAMBLE = re.compile(rb"(?:[ \t\f\v]*+(?:[;#!][^\n]*+)?+\n)*+[ \t]*+")


@dataclass(frozen=True)
class Layout:
    """How to read an input. For a column, None stands for the usual name."""

    sequence_column: str | None = None
    id_column: str | None = None
    query_column: str | None = None
    target_column: str | None = None
    keep: Sequence[str] = ()
    alphabet: Alphabet | None = None  # in TEXT, every character is a letter
    skip_invalid: bool = False


class Input:
    """It can be read once."""

    def __init__(self, path: str | Place, layout: Layout) -> None:
        self.source, self._layout = Source(path), layout
        self._is_table = True
        self._gaps = 0

    @property
    def expected_size(self) -> float | None:
        """The number of records, judged from the part read so far."""
        return self.source.position / self.source.share_read if self.source.share_read else None

    def sequences(self) -> Iterator[Records]:
        layout, duplicates = self._layout, Duplicates()
        letters = Column(layout.sequence_column or "sequence", "--sequence-column")
        ids = Column(layout.id_column, "--id-column") if layout.id_column else Column("id")
        for table, first in self._chunks([letters, ids]):
            names = (letters.name, ids.name) if self._is_table else ("sequence", "id")
            records = self._records(self.source.name, table, *names, first)
            duplicates.note(records)
            yield records
        duplicates.warn(self.source.name)

    def pairs(self, catalogue: Catalogue | None = None) -> Iterator[tuple[Records, Records]]:
        """With a catalogue, the table has ids in place of sequences."""
        layout, suffix = self._layout, "" if catalogue is None else "_id"
        sides = (
            Column(layout.query_column or f"query{suffix}", "--query-column"),
            Column(layout.target_column or f"target{suffix}", "--target-column"),
        )
        ids = [Column("query_id"), Column("target_id")] if catalogue is None else sides
        kept = [Column(each, "--keep") for each in dict.fromkeys(layout.keep)]
        types = None
        for table, first in self._chunks([*sides, *ids, *kept]):
            if not self._is_table and not len(table):
                raise InputError(f"{self.source.name} is empty. Make or copy it again.")
            if not self._is_table:
                raise InputError(
                    f"{self.source.name} is one set of sequences, not a table of pairs. "
                    "Give a second file with the targets, or use all-vs-all."
                )
            queries, targets = (
                self._side(each, side.name, names.name, first, catalogue is None)
                for each, side, names in zip((table, _unsaid(table)), sides, ids, strict=True)
            )
            if kept:
                columns = table.select([each.name for each in kept])
                types = types or columns.schema  # a folder's files may differ
                with self.source.reading():
                    carried = [each.combine_chunks() for each in columns.cast(types).columns]
                queries = replace(queries, carried=pa.record_batch(carried, types))
            chunks = [(queries, targets)] if catalogue is None else catalogue.fill(queries, targets)
            yield from ((self._checked(a), self._checked(b)) for a, b in chunks)

    def _side(
        self, table: pa.Table, column: str, ids: str, first: int, has_letters: bool
    ) -> Records:
        name = f"{self.source.name}, column {column}"
        if has_letters:
            return self._records(name, table, column, ids, first)
        blank = pa.repeat(b"", len(table))
        return column_records(name, blank, table[ids], first, _column(table, FAULTS))

    def _chunks(self, wanted: Sequence[Column]) -> Iterator[tuple[pa.Table, int]]:
        source = self.source
        for table in self._tables(wanted):
            source.position += len(table)
            yield table, source.position - len(table)
        if not source.position:
            warn(f"{source.name} holds no records.")
        if self._gaps:
            warn(
                f"{source.name} is already aligned: dropped {counted(self._gaps, 'gap character')}."
            )

    def _tables(self, wanted: Sequence[Column]) -> Iterator[pa.Table]:
        source = self.source
        if source.kind == "folder":
            return parquet.read_folder(source, wanted)
        if source.begins_with(parquet.MAGIC):
            return parquet.read_file(source, wanted)
        blocks = source.blocks()
        head = next(blocks, b"")
        if head.startswith(parquet.MAGIC):
            # Parquet is read from its end, so a pipe or a compressed file goes into memory first.
            return parquet.read_file(source, wanted, b"".join([head, *blocks]))

        blocks = as_text(chain([head], blocks))
        head = next(blocks)
        parse, start = _text_format(source.name, head, wanted)
        self._is_table = isinstance(parse, Delimited)
        return parsed(source.name, chain([head[start:]], blocks), parse)

    def _records(self, name: str, table: pa.Table, letters: str, ids: str, first: int) -> Records:
        names, faults = _column(table, ids), _column(table, FAULTS)
        records = self._checked(column_records(name, table[letters], names, first, faults))
        if records.ids is not None and pc.min(pc.binary_length(records.ids)).as_py() == 0:
            numbers = replace(records, ids=None).names()
            records = replace(
                records, ids=pc.if_else(pc.equal(records.ids, ""), numbers, records.ids)
            )
        if self._layout.alphabet is not TEXT:
            records, gaps = tidied(records)
            self._gaps += gaps
        elif not self._is_table:
            records = replace(records, letters=without(records.letters, b"\n"))
        return records

    def _checked(self, records: Records) -> Records:
        return records if self._layout.skip_invalid else records.checked()


def _unsaid(table: pa.Table) -> pa.Table:
    """A broken row spoils both sides of its pair, and is listed for the query alone."""
    if FAULTS not in table.column_names:
        return table
    return table.drop_columns(FAULTS).append_column(
        FAULTS, fault_where(table[FAULTS].is_valid(), "")
    )


def _column(table: pa.Table, name: str) -> pa.ChunkedArray | None:
    return table[name] if name in table.column_names else None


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
