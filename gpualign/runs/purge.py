"""The `purge` job: the records of a stream that are linked to nothing in a set."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.readers.columns import EVERY
from gpualign.formats.subsets import Subset, as_table
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.plans.both_orders import in_either_order
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.steps import Tally
from gpualign.reducers.first_links import NO_LINK, FirstLinks
from gpualign.results.rows import Letters, Rows
from gpualign.runs.job_warnings import longest_stub, warn_of_stubs
from gpualign.runs.missed_links import MissedInPurge
from gpualign.runs.outputs import NamedOutput, Write
from gpualign.runs.run import ROWS, Piece, Recipe
from gpualign.runs.search import Search
from gpualign.runs.summary import Outcome
from gpualign.runs.survey import WholeDigest
from gpualign.sequences.column_types import common_schema, conformed
from gpualign.sequences.packed import Packed
from gpualign.sequences.prepared import PreparedSet
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import RowSequences

_RECORD = {"index": pa.int64(), "id": pa.string()}
_AGAINST = {f"against_{name}": kind for name, kind in _RECORD.items()}
_REMOVED = pa.schema(_RECORD | _AGAINST | {"identity": pa.float64()})


class _KeptRecords(NamedOutput["Purge"]):
    def writing(self, run: "Purge") -> AbstractContextManager[Write]:
        return Subset(self.destination, run.example, self.inputs).writing(run.info())


class _RemovedRecords(NamedOutput["Purge"]):
    source, holds = "removed", "a table of sequences"

    @contextmanager
    def writing(self, run: "Purge") -> Iterator[Write]:
        metadata = {"gpualign": json.dumps(run.record())}
        with self.file.writer(ResultInfo(_REMOVED.with_metadata(metadata))) as writer:
            yield writer.write
            writer.finish(metadata)


class _Chunk(NamedTuple):
    part: int
    size: int  # of its records, the skipped ones included
    valid: RowSequences
    links: FirstLinks


class Purge(Search):
    """A row of its result is a record that is kept. A further table lists the removed ones."""

    command, may_translate = "purge", False
    outputs: ClassVar[Mapping[str, type]] = {ROWS: _KeptRecords, "removed": _RemovedRecords}
    further_tables: ClassVar[Mapping[str, pa.Schema]] = {"removed": _REMOVED}
    takes_whole_queries = True
    rows_a_query = 1
    _digest = WholeDigest

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        recipe.request.require_filter()
        if recipe.options.translate:
            raise OptionError(
                "purge compares in both orders, which --translate cannot. Use search."
            )
        stream, against = (each.with_rows() for each in super().checked(recipe).inputs)
        return replace(recipe, inputs=[stream.carrying(EVERY), against])

    @property
    def digests(self) -> dict[str, str]:
        return {}

    def conclude(self) -> Outcome:
        if (removed := self.tally.left_out) and not self.tally.rows:
            warn(
                f"Every record that this run checked is linked to {self._records.source}, so none "
                "is kept. Check the filters, and that the two inputs differ."
            )
        if count := self.tally.stubs:
            records = counted(count, "record")
            warn_of_stubs(f"Removed {records} for a link to a test sequence that is")
        self._missed.warn(self.tally)
        return Outcome([f"Removed {counted(removed, 'linked record')}."], {"left_out": removed})

    def _open(self) -> None:
        super()._open()
        if not len(self._set):
            raise InputError(
                f"{self._records.source} has no valid sequence, so nothing would be purged. "
                "Check --against."
            )
        if not len(self._set.packed.codes):
            warn(f"{self._records.source} has no letters, so nothing is like it. Check --against.")
        self.example = self._cursor.sample[0]

    @cached_property
    def _missed(self) -> MissedInPurge:
        return MissedInPurge(self.context, self._set)

    def _columns(self) -> pa.Schema:
        ahead = self._reader(self.recipe.inputs[0]).looking_ahead(lambda each: each.sequences())
        return common_schema(as_table(each).schema for each in ahead or [self.example])

    def _prepared(
        self, records: Records, is_query: bool, codes: Packed | None = None
    ) -> PreparedSet:
        return RowSequences.of(records, self.encoder, codes).sequences

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        _ = self._missed  # The workers use it.
        for chunk, batch, tally in drive(self.context.workers, self._tasks(parts)):
            if batch:
                yield partial(Piece, chunk.part, replace(tally, done=0))
            else:
                yield partial(self._judged, chunk)

    def _tasks(self, parts: Iterable[range]) -> Iterator[tuple[_Chunk, list[Alignments]]]:
        for part, numbers in enumerate(parts):
            for records, codes in self._chunks(numbers, self.context.workers):
                valid = RowSequences.of(records, self.encoder, codes)
                pairs, links = self._against_set(valid.sequences), FirstLinks(len(valid.sequences))
                chunk = _Chunk(part, len(records), replace(valid, sequences=pairs.queries), links)
                yield chunk, in_either_order(self.context, pairs, links)

    def _judged(self, chunk: _Chunk) -> Piece:
        """Parts a chunk's records into those that are kept and those that have a link."""
        records, of_rows, targets = chunk.valid.rows, chunk.valid.of_rows, chunk.links.targets
        # The targets are in the order of their rows, so the first is of the first row.
        own = of_rows[np.arange(len(of_rows)), targets[of_rows].argmin(axis=1)]
        is_kept = targets[own] == NO_LINK
        kept, linked = records.take(np.flatnonzero(is_kept)), own[~is_kept]
        columns = []
        for side in records.take(np.flatnonzero(~is_kept)), self._set.records.take(targets[linked]):
            columns += [side.indices(np.arange(len(side))), side.names().cast(pa.string())]
        columns.append(pa.array(identities := chunk.links.identities[linked], mask=identities < 0))
        table = conformed(as_table(kept), self.schema, kept.source)
        rows = Rows(table, self.scheme, Letters(kept, np.arange(len(kept))))
        removed = Rows(pa.record_batch(columns, _REMOVED), self.scheme)
        tally = Tally(rows=len(kept), left_out=len(linked), done=chunk.size * len(self._records))
        self._missed.look(chunk.valid, is_kept, tally)
        longest = longest_stub(self.context, len(chunk.valid.sequences.packed.codes))
        tally.stubs = int((self._set.packed.lengths[targets[linked]] <= longest).sum())
        return Piece(chunk.part, tally, {ROWS: rows, "removed": removed})
