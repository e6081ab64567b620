"""Any input as chunks of records. Its format is told from its content."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import InputError, counted, warn
from gpualign.formats.inputs import Input, Origin
from gpualign.formats.readers import parquet
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.delimited import Delimited
from gpualign.formats.readers.fasta import parse_fasta
from gpualign.formats.readers.fastq import parse_fastq
from gpualign.formats.readers.ids import Catalogue, Duplicates
from gpualign.formats.readers.pieces import FAULTS, Parser, parsed
from gpualign.formats.readers.source import Bookmark, Source, as_text, reading
from gpualign.formats.readers.tidy import tidied, without
from gpualign.formats.storage.place import Place
from gpualign.scoring.alphabets import TEXT, Alphabet
from gpualign.sequences.records import Records, column_records, fault_where

_LONGEST_PREFACE = 2**16
_PREAMBLE = re.compile(rb"(?:[ \t\f\v]*+(?:[;#!][^\n]*+)?+\n)*+[ \t]*+")


class Reader:
    """One pass over an input. In TEXT, every character is a letter."""

    def __init__(
        self, given: Input, alphabet: Alphabet | None = None, skip_invalid: bool = False
    ) -> None:
        self._input, self._alphabet, self._skips = given, alphabet, skip_invalid
        self.name = ", ".join(given.names[: len(given.origins)])
        self.bookmark = Bookmark()
        self._files: list[tuple[int, str]] = []
        self._is_table, self._gaps = True, 0

    @property
    def expected_size(self) -> float | None:
        """The number of records, judged from the part read so far."""
        share = (len(self._files) - 1 + self.bookmark.share_read) / len(self._input.origins)
        return self.bookmark.position / share if share > 0 else None

    def sequences(self) -> Iterator[Records]:
        layout, duplicates = self._input.layout, Duplicates()
        letters = Column(layout.sequence_column or "sequence", "--sequence-column")
        ids = Column(layout.id_column, "--id-column") if layout.id_column else Column("id")
        for chunk, first in self._chunks([letters, ids]):
            if not isinstance(chunk, Records):
                names = (letters.name, ids.name) if self._is_table else ("sequence", "id")
                chunk = self._records("", chunk, *names, first)
            duplicates.note(chunk)
            yield chunk
        duplicates.warn(self.name)

    def pairs(self, catalogue: Catalogue | None = None) -> Iterator[tuple[Records, Records]]:
        """With a catalogue, the table has ids in place of sequences."""
        layout, suffix = self._input.layout, "" if catalogue is None else "_id"
        sides = (
            Column(layout.query_column or f"query{suffix}", "--query-column"),
            Column(layout.target_column or f"target{suffix}", "--target-column"),
        )
        ids = [Column("query_id"), Column("target_id")] if catalogue is None else sides
        kept = [Column(each, "--keep") for each in dict.fromkeys(layout.keep)]
        types = None
        for table, first in self._chunks([*sides, *ids, *kept]):
            if not self._is_table and not len(table):
                raise InputError(f"{self.name} is empty. Make or copy it again.")
            if not self._is_table:
                raise InputError(
                    f"{self.name} is one set of sequences, not a table of pairs. "
                    "Give a second file with the targets, or use all-vs-all."
                )
            queries, targets = (
                self._side(each, side.name, names.name, first, catalogue is None)
                for each, side, names in zip((table, _unsaid(table)), sides, ids, strict=True)
            )
            if kept:
                columns = table.select([each.name for each in kept])
                types = types or columns.schema  # files may differ
                with reading(self._files[-1][1]):
                    carried = [each.combine_chunks() for each in columns.cast(types).columns]
                queries = replace(queries, carried=pa.record_batch(carried, types))
            chunks = [(queries, targets)] if catalogue is None else catalogue.fill(queries, targets)
            yield from ((self._checked(a), self._checked(b)) for a, b in chunks)

    def _side(
        self, table: pa.Table, column: str, ids: str, first: int, has_letters: bool
    ) -> Records:
        if has_letters:
            return self._records(f", column {column}", table, column, ids, first)
        blank = pa.repeat(b"", len(table))
        return self._placed(f", column {column}", blank, table[ids], first, table)

    def _chunks(self, wanted: Sequence[Column]) -> Iterator[tuple[Any, int]]:
        mark = self.bookmark
        for origin, name in zip(self._input.origins, self._input.names, strict=False):
            self._files.append((mark.position, name))
            mark.share_read, self._gaps = float(not isinstance(origin, Place)), 0
            for table in self._tables(origin, wanted):
                mark.position += len(table)
                yield table, mark.position - len(table)
            if isinstance(origin, Place) and mark.position == self._files[-1][0]:
                warn(f"{name} holds no records.")
            if self._gaps:
                warn(f"{name} is already aligned: dropped {counted(self._gaps, 'gap character')}.")

    def _tables(self, origin: Origin, wanted: Sequence[Column]) -> Iterable[Any]:
        self._is_table = not isinstance(origin, Records)
        if not isinstance(origin, Place):
            return [origin] if isinstance(origin, Records) else origin.tables(wanted)
        source = Source(origin, self.bookmark)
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

    def _placed(self, part: str, letters: Any, ids: Any, first: int, table: pa.Table) -> Records:
        """`part` follows the file's name in messages."""
        records = column_records(self.name + part, letters, ids, first, _column(table, FAULTS))
        return replace(records, files=tuple((k, name + part) for k, name in self._files))

    def _records(self, part: str, table: pa.Table, letters: str, ids: str, first: int) -> Records:
        records = self._checked(
            self._placed(part, table[letters], _column(table, ids), first, table)
        )
        if records.ids is not None and pc.min(pc.binary_length(records.ids)).as_py() == 0:
            numbers = replace(records, ids=None).names()
            records = replace(
                records, ids=pc.if_else(pc.equal(records.ids, ""), numbers, records.ids)
            )
        if self._alphabet is not TEXT:
            records, gaps = tidied(records)
            self._gaps += gaps
        elif not self._is_table:
            records = replace(records, letters=without(records.letters, b"\n"))
        return records

    def _checked(self, records: Records) -> Records:
        return records if self._skips else records.checked()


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
