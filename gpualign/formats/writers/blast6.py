"""Writes BLAST's table, with each query's rows best first."""

from abc import abstractmethod
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from gpualign.formats.writers.blast_fields import OF_LETTERS, OF_TITLES, Fields, fields_of
from gpualign.formats.writers.lines import line
from gpualign.formats.writers.protocol import Needs, ResultInfo, Writer
from gpualign.results.rows import ALIGNED, Rows
from gpualign.results.whole_queries import WholeQueries
from gpualign.sequences.records import letters_and_offsets
from gpualign.sequences.work import Indices
from gpualign.vocabulary import Columns


class BestFirstWriter(Writer):
    """The base of the formats that have each query's rows best first, and no empty ones."""

    shows_evalues = takes_whole_queries = True

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        self._queries, names = WholeQueries(), info.schema.names
        self._adds_letters = self.needs(info.columns, names).letters and ALIGNED[0] not in names

    @abstractmethod
    def write_in_order(self, rows: Rows, order: Indices) -> None:
        """Writes the rows of some whole queries."""

    def write(self, rows: Rows) -> None:
        if not len(rows := rows.take(rows.has_columns)):
            return
        # Each part has its own dictionary of ids, and its own sequences.
        plain = [
            e.with_type(pa.string()) if pa.types.is_dictionary(e.type) else e
            for e in rows.table.schema
        ]
        plain += [pa.field(name, pa.large_string()) for name in ALIGNED if self._adds_letters]
        self._write(self._queries.add(Rows(rows.with_schema(pa.schema(plain)).table, rows.scheme)))

    def finish(self, metadata: dict[str, str]) -> None:
        self._write(self._queries.finish())

    def _write(self, parts: list[Rows]) -> None:
        if not any(map(len, parts)):
            return
        rows = Rows(pa.concat_batches([each.table for each in parts]), parts[0].scheme)
        self.write_in_order(rows, _best_first(rows, self.info.request.evalue))


class Blast6Writer(BestFirstWriter):
    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("blast6", with_codons=True)
        self._names = fields_of(info.columns)

    @classmethod
    def needs(cls, columns: Columns | None, present: list[str]) -> Needs:
        names = set(fields_of(columns))
        names -= {"positive", "ppos"} if "positives" in present else set()
        return Needs(
            bool(names & OF_LETTERS) and ALIGNED[0] not in present, bool(names & OF_TITLES)
        )

    def write_in_order(self, rows: Rows, order: Indices) -> None:
        lines = line(*map(Fields(rows, self.info.request.evalue).__getitem__, self._names))
        self.file.write(letters_and_offsets(lines.take(order))[0])


def _best_first(rows: Rows, has_evalues: bool) -> Indices:
    """As in BLAST, a pair's further rows follow its best, which readers rely on."""
    queries, targets = rows.numbers("query_index"), rows.numbers("target_index")
    evalues = [rows.numbers("evalue")] if has_evalues else []
    order = np.lexsort([targets, -rows.numbers("score"), *evalues, queries])
    pairs = (queries << 32 | targets)[order]
    _, firsts, owners = np.unique(pairs, return_index=True, return_inverse=True)
    return order[np.argsort(firsts[owners], kind="stable")]
