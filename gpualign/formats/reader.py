"""Reads any input as chunks of records. Its format is recognised from its content."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import InputError, counted, held_warnings, warn
from gpualign.formats.inputs import Input, Origin
from gpualign.formats.job_reading import JobReading
from gpualign.formats.kept_columns import KeptColumns
from gpualign.formats.readers import parquet
from gpualign.formats.readers.cleaning import Gaps, MissingCells, cleaned, without
from gpualign.formats.readers.columns import (
    BUT_THE_MAIN,
    EVERY,
    OWN,
    Column,
    TableSpec,
    joined_cells,
    renamed,
)
from gpualign.formats.readers.detection import Content, contents
from gpualign.formats.readers.folders import FileStamps, inputs_in, is_parquet
from gpualign.formats.readers.frames import Frame
from gpualign.formats.readers.ids import Duplicates, IdLookup
from gpualign.formats.readers.pieces import AS_READ, FAULTS, HEADERS, PROFILES, QUALITIES
from gpualign.formats.readers.source import ReadState, Source
from gpualign.formats.set_columns import SetColumns
from gpualign.formats.storage.location import Location
from gpualign.scoring.alphabets import TEXT, Alphabet
from gpualign.sequences.column_types import as_array, common_schema, conformed, no_rows, plain_table
from gpualign.sequences.records import Records, as_type, column_records, fault_where
from gpualign.sequences.row_sequences import FURTHER

Item = TypeVar("Item")
_MOST_NAMED = 3
_NO_RECORD = sys.maxsize  # A reader that needs records only from here on is looking at the columns.


class Reader:
    """One pass over an input. Under the alphabet TEXT, every character is a letter.

    Its warnings go to its `job`, if it has one.
    """

    def __init__(
        self,
        given: Input,
        alphabet: Alphabet | None = None,
        skip_invalid: bool = False,
        job: JobReading | None = None,
    ) -> None:
        self._job, self._stamps = job, job.stamps if job else FileStamps()
        self._missing_cells, self._gaps = MissingCells(given.layout.missing), Gaps()
        self._input, self._alphabet, self._skips = given, alphabet, skip_invalid
        self.name = ", ".join(given.names[: len(given.origins)])
        self.read_state = ReadState(mapped=job.mapped if job else set())
        self.files: list[tuple[int, str]] = []
        self._is_table, self._empty, self._origins_done = True, 0, 0

    @property
    def _brief_name(self) -> str:
        """The name for a warning, which would be lost behind a long list of files."""
        count = len(self._input.origins)
        if count <= _MOST_NAMED:
            return self.name
        return f"{self._input.names[0]} with {counted(count - 1, 'further file')}"

    @property
    def expected_size(self) -> float | None:
        """The number of records, judged from the part read so far."""
        share = (self._origins_done + self.read_state.share_read) / len(self._input.origins)
        return self.read_state.position / share if share > 0 else None

    @property
    def has_several_files(self) -> bool:
        first, *others = self._input.origins
        return bool(others) or (isinstance(first, Location) and Source(first).kind == "folder")

    @cached_property
    def reads_only_files(self) -> bool:
        """Whether a thread may read ahead. One that waits on a pipe could not be stopped."""
        origins = self._input.origins
        return all(isinstance(e, Location) and Source(e).kind != "stream" for e in origins)

    def sequences(self, group: Column | None = None) -> Iterator[Records]:
        """Yields the chunks of a set. `group` is the column that gives the records their groups."""
        return self._for_job(self._sequences(group))

    def _sequences(self, group: Column | None) -> Iterator[Records]:
        layout, duplicates = self._input.layout, Duplicates()
        columns = SetColumns(layout, self._job, self._has)
        more = [*filter(None, [group]), *layout.carried]
        wanted = [
            source for each in (*columns.letters, columns.ids, *more) for source in each.sources
        ]
        kept = KeptColumns([*layout.keep, *["description"] * layout.has_titles])
        wanted += [Column(name) for name in kept.names if name not in [e.name for e in wanted]]
        spec = TableSpec(wanted, any_text=self._alphabet is TEXT, is_genomes=layout.is_genomes)
        if kept.names and self.read_state.needed_from != _NO_RECORD:
            kept.expect(self.looking_ahead(partial(Reader._kept_schemas, kept=kept, spec=spec)))
        for table, first in self._chunks(spec):
            # The sample of an estimate has the columns that were read for it.
            is_sample = isinstance(table, Records) and bool(table.groups or table.carried)
            is_sample &= self._input.kept is None
            if not (self._is_table or is_sample) and (
                flags := [each.flag for each in more if each.flag]
            ):
                raise InputError(
                    f"{self.files[-1][1]} has no columns, and {flags[0]} needs one. Give a table."
                )
            if isinstance(table, Records):
                is_spare = self._input.kept is not None and not more  # It is for other jobs.
                chunk = replace(table, first=first, carried=None if is_spare else table.carried)
            else:
                chunk = self._set_of(table, columns, first)
                chunk = replace(chunk, groups=group and self._text(table, group))
            duplicates.note(chunk)
            yield kept.added_to(chunk, table) if kept.names else chunk
        duplicates.warn(self._brief_name, self.read_state.threads)

    def _set_of(self, table: pa.Table, columns: SetColumns, first: int) -> Records:
        if not self._is_table:
            chunk = self._records("", table, "sequence", "id", first)
            return replace(chunk, carried=self._carried(table, chunk, "sequence", {}))
        names, ids = columns.letters_in(self.files[-1][1], table), columns.ids
        if ids.parts:
            table = table.append_column(ids.name, self._text(table, ids))
        lacks = self._missing_cells.absent_chains({name: table[name] for name in names})
        chunk, further = self._records("", table, names[0], ids.name, first, lacks[0]), {}
        for name, lack in zip(names[1:], lacks[1:], strict=True):
            other = self._records(f", column {name}", table, name, ids.name, first, lack)
            further[FURTHER + name] = other.letters
            chunk = chunk if other.faults is None else chunk.with_faults(other.faults)
        if BUT_THE_MAIN in self._input.layout.carried:
            own = [name.removeprefix(OWN) for name in table.column_names if name.startswith(OWN)]
            main = {*columns.letters[0].find(own), *ids.find(own)}
            table = table.drop_columns([OWN + name for name in main])
        return replace(chunk, carried=self._carried(table, chunk, names[0], further))

    def _text(self, table: pa.Table, column: Column) -> pa.LargeStringArray:
        if column.parts:
            return joined_cells([self._text(table, each) for each in column.sources])
        complaint = f"The column {column.name!r} of {self.name} must hold text or numbers"
        return as_type(table[column.name], pa.large_string(), complaint)

    def _has(self, column: str) -> bool:
        layout = replace(self._input.layout, sequence_column=column, id_column=None, has_rows=False)
        with suppress(InputError):
            alone = Reader(replace(self._input, layout=layout), self._alphabet)
            return bool(alone.looking_ahead(Reader.sequences))
        return False

    def _carried(
        self, table: pa.Table, chunk: Records, letters: str, further: dict[str, pa.Array]
    ) -> pa.RecordBatch | None:
        wanted = self._input.layout.carried
        columns = {each.name: self._text(table, each) for each in wanted if each.flag}
        if EVERY in wanted:
            names = [name for name in table.column_names if name.startswith((OWN, HEADERS))]
            columns |= {name: as_array(table[name]) for name in names}
            given = as_type(table[letters], pa.large_binary(), "")
            # A table's own column has them too, so they are held again only if they were cleaned.
            is_spare = self._is_table and given.equals(chunk.letters)
            columns[AS_READ] = pa.nulls(len(given), given.type) if is_spare else given
        if not (columns := columns | further):
            return None
        schema = renamed(columns, table.schema, {name: name for name in columns}).schema
        return pa.record_batch(list(columns.values()), schema)

    def pairs(self, lookup: IdLookup | None = None) -> Iterator[tuple[Records, Records]]:
        """Yields the queries and targets of a table of pairs.

        With a `lookup`, it holds only ids.
        """
        return self._for_job(self._pairs(lookup))

    def _for_job(self, items: Iterator[Item]) -> Iterator[Item]:
        return self._job.holding(items) if self._job else items

    def _pairs(self, lookup: IdLookup | None) -> Iterator[tuple[Records, Records]]:
        layout = self._input.layout
        suffix = "" if lookup is None else "_id"
        sides = (
            Column(layout.query_column or f"query{suffix}", "--query-column"),
            Column(layout.target_column or f"target{suffix}", "--target-column"),
        )
        ids = [Column("query_id"), Column("target_id")] if lookup is None else sides
        kept = [Column(each, "--keep") for each in dict.fromkeys(layout.keep)]
        is_id = lookup.has if lookup else None
        spec = TableSpec([*sides, *ids, *kept], is_id, self._alphabet is TEXT)
        names = [each.name for each in kept]
        ahead = self.looking_ahead(partial(Reader._schemas, spec=spec)) if kept else []
        types = common_schema(ahead) if ahead else None
        for table, first in self._chunks(spec):
            if not self._is_table and not len(table):
                raise InputError(f"{self.name} is empty. Make or copy it again.")
            if not self._is_table:
                raise InputError(
                    f"{self.name} is one set of sequences, not a table of pairs. "
                    "Give a second file with the targets, or use all-vs-all."
                )
            queries, targets = (
                self._side(each, sides[k].name, ids[k].name, first, lookup is None)
                for k, each in enumerate((table, _without_messages(table)))
            )
            if kept:
                types = types or table.schema
                schema = pa.schema(map(types.field, names))
                queries = replace(queries, carried=conformed(table, schema, self.files[-1][1]))
            chunks = [(queries, targets)] if lookup is None else lookup.fill(queries, targets)
            yield from ((self._checked(a), self._checked(b)) for a, b in chunks)

    def looking_ahead(self, read: Callable[["Reader"], Iterable[Item]]) -> list[Item]:
        """Reads enough of each file to know the types of its columns, and keeps no record.

        It returns nothing for a pipe, which can be read only once.
        """
        if any(Source(location).kind == "stream" for location in self._input.files):
            return []
        ahead = Reader(self._input, self._alphabet, True, self._job and self._job.silent())
        ahead.read_state.needed_from = _NO_RECORD
        with held_warnings():
            return list(read(ahead))

    def _side(
        self, table: pa.Table, column: str, ids: str, first: int, has_letters: bool
    ) -> Records:
        if has_letters:
            return self._records(f", column {column}", table, column, ids, first)
        blank = pa.repeat(b"", len(table))
        return self._placed(f", column {column}", blank, table[ids], first, table)

    def _schemas(self, spec: TableSpec) -> Iterator[pa.Schema]:
        return (table.schema for table, _ in self._chunks(spec) if self._is_table)

    def _kept_schemas(self, kept: KeptColumns, spec: TableSpec) -> Iterator[pa.Schema]:
        return (kept.found_in(table).schema for table, _ in self._chunks(spec))

    def _chunks(self, spec: TableSpec) -> Iterator[tuple[Any, int]]:
        """Yields the tables of every file, each with the index of its first record."""
        mark = self.read_state
        for done, origin in enumerate(self._input.origins):
            self._origins_done = done
            mark.share_read = float(not isinstance(origin, Location))
            for name, is_table, tables, types_may_change in self._contents(origin, spec):
                if is_table and self._input.layout.profiles:
                    raise InputError(
                        f"{name} is a table, and --profiles needs alignments. Drop it."
                    )
                if mark.needed_from == _NO_RECORD:
                    tables = map(_emptied, islice(tables, None if types_may_change else 1))
                self._is_table, self._empty = is_table, 0
                self.files.append((mark.position, name))
                if self._job:
                    self._job.sources |= {name, self.name, self._brief_name}
                for table in map(plain_table, tables) if is_table else tables:
                    mark.position += len(table)
                    yield table, mark.position - len(table)
                if isinstance(origin, Location):
                    _warn_if_empty(name, mark.position - self.files[-1][0], self._empty)
        if not self._input.layout.keeps_gaps:
            self._gaps.warn(self._brief_name)
        self._missing_cells.warn(self._brief_name)

    def _contents(self, origin: Origin, spec: TableSpec) -> Iterator[Content]:
        if isinstance(origin, Records):
            yield Content(origin.source, False, [origin])
        elif isinstance(origin, Frame):
            yield Content(origin.name, True, origin.tables(spec.columns))
        elif (source := Source(origin, self.read_state)).kind != "folder":
            yield from self._file(source, spec, is_new=False)
        elif is_parquet(next(iter((files := inputs_in(origin, spec.is_genomes)).values()))):
            check = partial(self._stamps.check, is_new=True)
            tables = parquet.read_folder(source, files, spec.columns, check)
            yield Content(origin.name, True, tables, True)
        else:
            for location in files.values():
                yield from self._file(Source(location, self.read_state), spec, is_new=True)

    def _file(self, source: Source, spec: TableSpec, is_new: bool) -> Iterator[Content]:
        """Reads one file, and hands on nothing that was read after the file had changed."""

        def checked(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
            try:
                for table in tables:
                    self._stamps.check(source.location.name, is_new)
                    yield table
            except InputError:
                self._stamps.check(source.location.name, is_new)
                raise

        found = (each._replace(tables=checked(each.tables)) for each in contents(source, spec))
        return map(_as_alignment, found) if self._input.layout.profiles else found

    def _placed(self, part: str, letters: Any, ids: Any, first: int, table: pa.Table) -> Records:
        """Makes records that know their files. `part` follows the file's name in messages."""
        records = column_records(self.name + part, letters, ids, first, _column(table, FAULTS))
        files = tuple((k, name + part) for k, name in self.files) if part else tuple(self.files)
        further = {"qualities": _column(table, QUALITIES), "profiles": _column(table, PROFILES)}
        present = {name: as_array(each) for name, each in further.items() if each is not None}
        return replace(records, files=files, **present)

    def _records(
        self, part: str, table: pa.Table, letters: str, ids: str, first: int, lacks: Any = None
    ) -> Records:
        """`lacks` marks the rows that do without this sequence, since they have another."""
        cells = table[letters]
        if lacks is not None:
            cells = pc.if_else(lacks, b"", as_type(cells, pa.large_binary(), ""))
        records = self._placed(part, cells, _column(table, ids), first, table)
        if self._is_table:
            records = self._missing_cells.noted(records, lacks)
        if records.ids is not None and pc.min(pc.binary_length(records.ids)).as_py() == 0:
            numbers = replace(records, ids=None).names()
            named = pc.if_else(pc.equal(records.ids, ""), numbers, records.ids)
            records = replace(records, ids=named)
        if self._alphabet is not TEXT:
            records = cleaned(records, self._gaps)
        elif not self._is_table:
            records = replace(records, letters=without(records.letters, b"\n"))
        if not self._is_table:
            faulty = 0 if records.invalid is None else records.invalid.sum()
            self._empty += int((records.lengths == 0).sum() - faulty)
        return self._checked(records)

    def _checked(self, records: Records) -> Records:
        return records if self._skips else records.checked()


def _as_alignment(content: Content) -> Content:
    from gpualign.formats.readers.profiles import read_alignment

    return content._replace(tables=read_alignment(content.name, content.tables))


def _warn_if_empty(name: str, records: int, empty: int) -> None:
    if not records:
        warn(f"{name} holds no records.")
    elif 2 * empty > records:  # A few reads may well have been trimmed to nothing.
        warn(
            f"{name} has no letters in {empty:,} of its {counted(records, 'record')}. If a "
            "sequence stands on the line of its header, put a line break between them."
        )


def _emptied(table: Any) -> Any:
    return table.slice(0, 0) if isinstance(table, Records) else no_rows(table.schema)


def _without_messages(table: pa.Table) -> pa.Table:
    """Blanks a table's faults. A broken row spoils its whole pair, but is listed once."""
    if FAULTS not in table.column_names:
        return table
    faults = fault_where(table[FAULTS].is_valid(), "")
    return table.drop_columns(FAULTS).append_column(FAULTS, faults)


def _column(table: pa.Table, name: str) -> pa.ChunkedArray | None:
    return table[name] if name in table.column_names else None
