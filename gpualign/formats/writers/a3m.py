"""Writes A3M: a query, and then its hits best first, with their insertions in lower case."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError, warn
from gpualign.formats.writers.blast6 import BestFirstWriter
from gpualign.formats.writers.blast_fields import Fields
from gpualign.formats.writers.lines import joined, text
from gpualign.formats.writers.protocol import Needs, ResultInfo
from gpualign.results.rows import Rows
from gpualign.sequences.packed import run_starts
from gpualign.sequences.records import Records, array_of, letters_and_offsets
from gpualign.sequences.work import Indices
from gpualign.vocabulary import Columns

_LONGEST_NAME = 200
_OF_WINDOWS = re.compile(r"(con|prn|aux|nul|(com|lpt)\d)(\.|$)", re.I)
SEVERAL_QUERIES = "A3M holds one query, and there are several. Give -o FOLDER/ --format a3m."


class A3mWriter(BestFirstWriter):
    """A query with no hit is written alone."""

    needs_sequences = has_a_file_for_each_query = True

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        info.require_paths("a3m")
        if (command := info.record["command"]) != "search" and not info.is_guessed:
            raise OptionError(f"a3m is for the hits of search, and not for {command}.")
        if info.settings["alphabet"] == "text":
            raise OptionError("a3m cannot hold any text as letters. Write a table.")
        if info.fewest_queries > 1 and info.new_file is None:
            raise OptionError(SEVERAL_QUERIES)
        if not (info.is_filtered or info.is_guessed):
            warn("With no filter, every target goes into the A3M. Add --max-evalue.")
        super().__init__(file, info)
        self._unwritten = deque[tuple[Records, int]]()  # Each is a query's records, and its row.
        self._seen, self._names = -1, set[str]()

    @classmethod
    def needs(cls, columns: Columns | None, present: list[str]) -> Needs:
        return Needs(letters=True, descriptions=True)

    def write(self, rows: Rows) -> None:
        assert rows.queries is not None
        records = rows.queries.records
        if len(records) and (last := records.indices(len(records) - 1)) > self._seen:
            indices = records.indices(np.arange(len(records)))
            is_new = (indices > self._seen) & ~(
                False if records.invalid is None else records.invalid
            )
            self._unwritten += ((records, k) for k in np.flatnonzero(is_new).tolist())
            self._seen = last
        super().write(rows)

    def finish(self, metadata: dict[str, str]) -> None:
        super().finish(metadata)
        while self._unwritten:
            self._write_query(b"")

    def write_in_order(self, rows: Rows, order: Indices) -> None:
        fields = Fields(rows, self.info.request.evalue)
        entries = joined(">", fields["stitle"], "\n", *_lines(fields), "\n").take(order)
        queries = rows.numbers("query_index")[order]
        firsts = run_starts(queries)
        letters, offsets = letters_and_offsets(entries)
        ends = offsets[[*firsts, len(queries)]]
        for query, start, stop in zip(queries[firsts], ends, ends[1:], strict=False):
            while self._unwritten[0][0].indices(self._unwritten[0][1]) < query:
                self._write_query(b"")
            self._write_query(letters[start:stop])

    def _write_query(self, hits: bytes | memoryview) -> None:
        records, row = self._unwritten.popleft()
        query = records.take(np.array([row]))
        name, letters = text(query.names())[0].as_py(), query.letters[0].as_py()
        if self._names and self.info.new_file is None:
            raise OptionError(SEVERAL_QUERIES)
        stem = next(each for each in _stems(name) if each.lower() not in self._names)
        self._names.add(stem.lower())
        new_file = self.info.new_file
        with new_file(f"{stem}.a3m") if new_file else nullcontext(self.file) as file:
            file.write(b">%b\n%b\n" % (name.encode(), letters.upper().replace(b"*", b"X")))
            file.write(hits)


def _lines(fields: Fields) -> tuple[pa.Array, ...]:
    """Returns each hit's row in three parts: before the aligned stretch, within it, and after."""
    upper, lower, offsets = fields.letters
    letters = np.where(lower == ord("*"), np.uint8(ord("X")), lower)
    letters[upper == ord("-")] |= 0x20  # This makes a capital small.
    rows, dash = fields.rows, pa.scalar("-", pa.large_string())
    rest = rows.numbers("query_length") - rows.numbers("query_end")
    before, after = (pc.binary_repeat(dash, each) for each in (rows.numbers("query_start"), rest))
    return before, array_of(letters.data, offsets, pa.large_string()), after


def _stems(name: str) -> Iterator[str]:
    """Yields names for a query's file that are safe on any system, until one is free."""
    stem = re.sub(r"[^A-Za-z0-9._-]|^[.-]", "_", name[:_LONGEST_NAME]) or "_"
    yield (stem := "_" + stem if _OF_WINDOWS.match(stem) else stem)
    yield from (f"{stem}-{k}" for k in range(2, 2**62))
