"""The `purge` job: the records of a stream that are linked to nothing in a set."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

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
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import RowSequences
from gpualign.sequences.slabs import Slabs
from gpualign.sequences.work import Indices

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


class _Chunk:
    """Some records of the stream, and the first link that each of their sequences has so far."""

    def __init__(self, part: int, size: int, valid: RowSequences) -> None:
        self.part, self.size, self.valid = part, size, valid  # The size counts skipped records.
        self.targets = np.full(
            len(valid.sequences), NO_LINK
        )  # They are numbered through the slabs.
        self._places = np.zeros_like(self.targets)
        self._links: list[pa.RecordBatch] = []
        self._passed = 0

    def add(self, slab: EncodedSet, links: FirstLinks) -> None:
        """Takes the links to the next slab of the test set."""
        new = np.flatnonzero((self.targets == NO_LINK) & (links.targets != NO_LINK))
        targets, identities = links.targets[new], links.identities[new]
        self.targets[new], self._passed = self._passed + targets, self._passed + len(slab)
        self._places[new] = sum(map(len, self._links)) + np.arange(len(new))
        columns = [*_named(slab.records.take(targets)), pa.array(identities, mask=identities < 0)]
        columns.append(slab.packed.lengths[targets])
        self._links.append(pa.record_batch(columns, [*_AGAINST, "identity", "length"]))

    def links_of(self, sequences: Indices) -> list[pa.Array]:
        """Returns the index and id of each one's target, the identity, and the target's length."""
        return list(pa.concat_batches(self._links).take(self._places[sequences]).columns)


_Task = tuple[_Chunk, EncodedSet | None, FirstLinks | None]  # With no slab, the chunk is done.


def _named(records: Records) -> list[pa.Array]:
    return [pa.array(records.indices(np.arange(len(records)))), records.names().cast(pa.string())]


class Purge(Search):
    """A row of its result is a record that is kept. A further table lists the removed ones."""

    command, may_translate = "purge", False
    outputs: ClassVar[Mapping[str, type]] = {ROWS: _KeptRecords, "removed": _RemovedRecords}
    further_tables: ClassVar[Mapping[str, pa.Schema]] = {"removed": _REMOVED}
    takes_whole_queries = True
    rows_a_query = 1
    _digest = WholeDigest
    _has_chains = False

    takes_profiles = False

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        recipe.request.require_filter()
        if recipe.kept_names:
            raise OptionError("purge writes its records with all their columns. Drop --keep.")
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
                f"Every record that this run checked is linked to {self._set.source}, so none "
                "is kept. Check the filters, and that the two inputs differ."
            )
        if count := self.tally.stubs:
            records = counted(count, "record")
            warn_of_stubs(f"Removed {records} for a link to a test sequence that is")
        self._missed.warn(self.tally)
        return Outcome([f"Removed {counted(removed, 'linked record')}."], {"left_out": removed})

    def _open(self) -> None:
        super()._open()
        if self._has_chains and self.recipe.request.evalue and self._set.whole is None:
            # E-values refer to the distinct chains, which only the whole set tells.
            self._set = self._hold(Slabs(self._set.slabs), encoder=self.encoder.silent())
        if not self._set.size[1]:
            raise InputError(
                f"{self._set.source} has no valid sequence, so nothing would be purged. "
                "Check --against."
            )
        if not self._set.size[0]:
            warn(f"{self._set.source} has no letters, so nothing is like it. Check --against.")
        self.example = self._cursor.sample[0]

    @cached_property
    def _missed(self) -> MissedInPurge:
        return MissedInPurge(self.context, self._set)

    def _columns(self) -> pa.Schema:
        ahead = self._reader(self.recipe.inputs[0]).looking_ahead(lambda each: each.sequences())
        return common_schema(as_table(each).schema for each in ahead or [self.example])

    def _as_targets(self, records: Records, encoder: Encoder) -> EncodedSet:
        valid = RowSequences.of(records, encoder)
        self._has_chains |= valid.of_rows.shape[1] > 1
        return valid.sequences

    def _as_queries(self, records: Records, codes: Packed | None = None) -> EncodedSet:
        return self._within_limit(RowSequences.of(records, self.encoder, codes).sequences)

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        _ = self._missed  # The workers use it.
        for (chunk, slab, links), batch, tally in drive(self.context.workers, self._tasks(parts)):
            if batch:
                yield partial(Piece, chunk.part, replace(tally, done=0))
            elif slab is not None and links:
                chunk.add(slab, links)
            else:
                yield partial(self._judged, chunk)

    def _tasks(self, parts: Iterable[range]) -> Iterator[tuple[_Task, list[Alignments]]]:
        for part, numbers in enumerate(parts):
            for records, codes in self._chunks(numbers, self.context.workers):
                chunk = _Chunk(part, len(records), RowSequences.of(records, self.encoder, codes))
                queries = self._within_limit(chunk.valid.sequences)
                for slab in self._set:
                    pairs, links = self._pairs_of(queries, slab), FirstLinks(len(queries))
                    yield (chunk, slab, links), in_either_order(self.context, pairs, links)
                yield (chunk, None, None), []

    def _judged(self, chunk: _Chunk) -> Piece:
        """Parts a chunk's records into those that are kept and those that have a link."""
        records, of_rows, targets = chunk.valid.rows, chunk.valid.of_rows, chunk.targets
        # The targets are in the order of their rows, so the first is of the first row.
        own = of_rows[np.arange(len(of_rows)), targets[of_rows].argmin(axis=1)]
        is_kept = targets[own] == NO_LINK
        kept, gone = (records.take(np.flatnonzero(each)) for each in (is_kept, ~is_kept))
        *links, lengths = chunk.links_of(own[~is_kept])
        table = conformed(as_table(kept), self.schema, kept.source)
        rows = Rows(table, self.scheme, Letters(kept, np.arange(len(kept))))
        removed = Rows(pa.record_batch([*_named(gone), *links], _REMOVED), self.scheme)
        tally = Tally(rows=len(kept), left_out=len(gone), done=chunk.size * self._set.count)
        self._missed.look(chunk.valid, is_kept, tally)
        longest = longest_stub(self.context, len(chunk.valid.sequences.packed.codes))
        tally.stubs = int((np.asarray(lengths) <= longest).sum())
        return Piece(chunk.part, tally, {ROWS: rows, "removed": removed})
