"""The Python front door."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from gpualign.alignment import Alignment
from gpualign.batches.records import as_bytes, in_step, records_from
from gpualign.choices import CoverageOf, Report
from gpualign.errors import OptionError
from gpualign.jobs.job import Job
from gpualign.jobs.single import OnePair
from gpualign.options import Options, Request
from gpualign.tables import Tables

Sequences = Iterable[str | bytes] | Mapping[Any, str | bytes]


class Wanted(TypedDict, total=False):
    report: Report
    top: int | None
    min_score: float | None
    max_distance: float | None
    min_identity: float | None
    min_coverage: float | None
    coverage_of: CoverageOf
    evalue: bool
    max_evalue: float | None
    aligned: bool
    skip_invalid: bool


@dataclass(frozen=True, kw_only=True)
class Aligner(Options):
    """A way to align. It is immutable, thread-safe and survives pickling.

    Keywords are the command line's flags: docs/python.md lists them. Sequences may be lists of
    str or bytes, NumPy or Arrow arrays, pandas or Polars series, or a mapping from id to sequence.
    """

    def align(self, query: str | bytes, target: str | bytes) -> Alignment:
        """One pair."""
        return self._one(query, target).align()

    def count_optimal(self, query: str | bytes, target: str | bytes) -> int:
        """How many paths are optimal. ID and DI are different paths."""
        return self._one(query, target).count_optimal()

    def all_optimal(self, query: str | bytes, target: str | bytes) -> Iterator[Alignment]:
        """Each optimal path once, lazily. The first is that of `align`."""
        return self._one(query, target).all_optimal()

    def suboptimal(self, query: str | bytes, target: str | bytes, n: int) -> list[Alignment]:
        """Up to `n` best local alignments in turn, no two sharing an aligned pair of positions."""
        return self._one(query, target).suboptimal(n)

    def tables(self, query: str | bytes, target: str | bytes) -> Tables:
        """The filled tables, with the path."""
        return self._one(query, target).tables()

    def score_alignment(self, query_row: str | bytes, target_row: str | bytes) -> float:
        """The score of two rows with `-` for gaps."""
        return OnePair.score_of_rows(self, as_bytes(query_row), as_bytes(target_row))

    def find(
        self,
        patterns: Sequences | str | bytes,
        texts: Sequences | str | bytes,
        *,
        max_distance: int,
        report: Report = "alignment",
    ) -> pa.Table:
        """Every end in every text where a whole pattern occurs within `max_distance` edits."""
        inputs = (
            [records_from(name, [given] if isinstance(given, str | bytes) else given)]
            for name, given in (("patterns", patterns), ("texts", texts))
        )
        return Job(self, Request(max_distance=max_distance, report=report)).find(*inputs).table()

    def pairs(self, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]) -> pa.Table:
        """Query i with target i."""
        return self._pairs(queries, targets, wanted).table()

    def all_vs_all(
        self, sequences: Sequences, *, include_self: bool = False, **wanted: Unpack[Wanted]
    ) -> pa.Table:
        """Each pair i < j once; `include_self` adds i = j."""
        return self._all_vs_all(sequences, include_self, wanted).table()

    def search(self, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]) -> pa.Table:
        """Every query with every target."""
        return self._search(queries, targets, wanted).table()

    def stream_pairs(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]
    ) -> pa.RecordBatchReader:
        """As `pairs`, computed batch by batch as the reader is read."""
        return _reader(self._pairs(queries, targets, wanted))

    def stream_all_vs_all(
        self, sequences: Sequences, *, include_self: bool = False, **wanted: Unpack[Wanted]
    ) -> pa.RecordBatchReader:
        """As `all_vs_all`, computed batch by batch as the reader is read."""
        return _reader(self._all_vs_all(sequences, include_self, wanted))

    def stream_search(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]
    ) -> pa.RecordBatchReader:
        """As `search`, computed batch by batch as the reader is read."""
        return _reader(self._search(queries, targets, wanted))

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return f"Aligner({', '.join(f'{f.name}={v!r}' for f, v in values if v != f.default)})"

    def _one(self, query: str | bytes, target: str | bytes) -> OnePair:
        return OnePair(self, as_bytes(query), as_bytes(target))

    def _job(self, wanted: Wanted) -> Job:
        if unknown := wanted.keys() - Wanted.__optional_keys__:
            raise OptionError(
                f"{min(unknown)!r} is not one of {', '.join(Wanted.__annotations__)}. "
                "Options for how to align go to Aligner()."
            )
        return Job(self, Request(**wanted))

    def _pairs(self, queries: Sequences, targets: Sequences, wanted: Wanted) -> Job:
        chunks = in_step([records_from("queries", queries)], [records_from("targets", targets)])
        return self._job(wanted).pairs(list(chunks))

    def _all_vs_all(self, sequences: Sequences, include_self: bool, wanted: Wanted) -> Job:
        return self._job(wanted).all_vs_all([records_from("sequences", sequences)], include_self)

    def _search(self, queries: Sequences, targets: Sequences, wanted: Wanted) -> Job:
        inputs = [records_from("queries", queries)], [records_from("targets", targets)]
        return self._job(wanted).search(*inputs)


def _reader(job: Job) -> pa.RecordBatchReader:
    return pa.RecordBatchReader.from_batches(job.schema, (rows.table for rows in job))
