"""The `purge` job: the records of a stream that are linked to nothing in a set."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import InputError, OptionError, warn
from gpualign.formats.inputs import Input
from gpualign.formats.readers.columns import EVERY
from gpualign.formats.subsets import as_table
from gpualign.frozen import frozen
from gpualign.options import Options, Request
from gpualign.plans.planner import Planner
from gpualign.plans.steps import Tally
from gpualign.results.rows import Letters, Rows
from gpualign.runs.comparisons import FILTER_KEYWORDS, NO_PREFETCH
from gpualign.runs.cursor import EVERYTHING
from gpualign.runs.first_links import NO_LINK, FirstLinks
from gpualign.runs.parallel import Prefetch, in_order
from gpualign.runs.pipeline import Found
from gpualign.runs.search import Search
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.column_types import common_schema, conformed
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import RowSequences
from gpualign.sequences.work import Indices

REMOVED = pa.schema(
    {
        "index": pa.int64(),
        "id": pa.string(),
        "against_index": pa.int64(),
        "against_id": pa.string(),
        "identity": pa.float64(),
    }
)


@frozen
class _Verdicts:
    """For each valid record of a chunk: the first row that it is linked to, and their identity."""

    records: Records
    against: Indices
    identities: NDArray[np.float64]


class Purge(Search):
    """A row of its result is a record that is kept. The removed ones are listed beside the rows."""

    command = "purge"
    keywords = FILTER_KEYWORDS - {"evalue"} | {
        "skip_invalid",
        "evalue_model",
        "group_by",
        "max_distance",
    }
    takes_whole_queries = True
    rows_a_query = 1

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        stream, against = (each.with_rows() for each in inputs)
        super().__init__([stream.carrying(EVERY), against], options, request)
        if not len(self._side.packed):
            raise InputError(
                f"{self._set.source} has no valid sequence, so nothing would be purged. "
                "Check --against."
            )
        self.example = self._cursor.sample[0]
        ahead = self._reader(self.inputs[0]).looking_ahead(lambda reader: reader.sequences())
        self._schema = common_schema(as_table(each).schema for each in ahead or [self.example])

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        request.require_filter()
        if options.translate:
            raise OptionError(
                "purge compares in both orders, which --translate cannot. Use search."
            )
        return super().checked(inputs, options, request)

    def schema(self) -> pa.Schema:
        return self._schema

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        return (batch for _, batch, _ in self._chunks(pairs, prefetch))

    def found(
        self, planner: Planner, parts: Iterable[range], prefetch: Prefetch
    ) -> Generator[Found, None, None]:
        """Several chunks are under way at once, since each takes many short rounds of
        the back end.
        """

        def judged(item: tuple[int, tuple[RowSequences, Batch, int]]) -> Found:
            part, (chunk, batch, size) = item
            links = FirstLinks(planner, batch)
            # The sequences are in the order of their rows, so the first is of the first row.
            best = links.targets[chunk.of_rows].argmin(axis=1)
            own = chunk.of_rows[np.arange(len(best)), best]
            verdicts = _Verdicts(chunk.rows, links.targets[own], links.identities[own])
            removed = int((verdicts.against != NO_LINK).sum())
            tally = replace(links.tally, done=size * len(self._set), purged=removed)
            return Found(batch, None, replace(tally, rows=len(own) - removed), part, verdicts)

        chunks = (
            (part, each)
            for part, pairs in enumerate(parts)
            for each in self._chunks(pairs, prefetch)
        )
        with closing(chunks):
            yield from in_order(judged, chunks, prefetch.workers)

    def tabulated(self, found: Found, schema: pa.Schema) -> Rows:
        verdicts: _Verdicts = found.outcome
        gone = np.flatnonzero(verdicts.against != NO_LINK)
        kept = verdicts.records.take(np.flatnonzero(verdicts.against == NO_LINK))
        removed, against = (
            verdicts.records.take(gone),
            self._side.records.take(verdicts.against[gone]),
        )
        every = np.arange(len(gone))
        columns = [
            *(
                each
                for side in (removed, against)
                for each in (side.indices(every), side.names().cast(pa.string()))
            ),
            pa.array(identities := verdicts.identities[gone], mask=identities < 0),
        ]
        table = conformed(as_table(kept), schema, kept.source)
        letters = Letters(kept, np.arange(len(kept)))
        return Rows(table, self.scheme, letters, removed=pa.record_batch(columns, REMOVED))

    def conclude(self, tally: Tally) -> None:
        if tally.purged and not tally.rows:
            warn(
                f"Every record that this run checked is linked to {self._set.source}, so none is "
                "kept. Check the filters, and that the two inputs differ."
            )

    def _side_of(self, records: Records, is_query: bool, codes: Packed | None = None) -> Side:
        return RowSequences.of(records, self.encoder).side

    def _chunks(
        self, pairs: range, prefetch: Prefetch
    ) -> Iterator[tuple[RowSequences, Batch, int]]:
        """Yields each chunk's valid rows, their pairs, and the number of all its records."""
        wanted = pairs if pairs == EVERYTHING else self.numbering.queries(pairs)
        for (records,), (codes,) in self._encoded(self._cursor, wanted, prefetch):
            chunk = RowSequences.of(records, self.encoder, codes)
            yield chunk, Batch.whole(self._checked(chunk.side), self._side), len(records)
