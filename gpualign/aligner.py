"""The Python front door."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Unpack

import pyarrow as pa

from gpualign.graphs.cluster import Clustering
from gpualign.graphs.members import Linking
from gpualign.graphs.split import Splitting
from gpualign.job import Job, Sequences, Wanted
from gpualign.options import Options
from gpualign.results.alignment import Alignment
from gpualign.results.tables import Tables
from gpualign.runs.single import OnePair, score_of_rows
from gpualign.sequences.records import as_bytes
from gpualign.vocabulary import Method, Order, OutputFormat, Report

_Path = str | os.PathLike[str] | None


@dataclass(frozen=True, kw_only=True)
class Aligner(Options):
    """A way to align. It is immutable, thread-safe and survives pickling.

    Keywords are the command line's flags: docs/python.md lists them, and what may stand for
    sequences. Each batch method is a `Job`, run to a table or a stream.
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
        return score_of_rows(self, as_bytes(query_row), as_bytes(target_row))

    def find(
        self,
        patterns: Sequences,
        texts: Sequences,
        *,
        max_distance: int,
        report: Report = "alignment",
        **wanted: Any,
    ) -> pa.Table:
        """Every end in every text where a whole pattern occurs within `max_distance` edits."""
        return Job.find(
            self, patterns, texts, max_distance=max_distance, report=report, **wanted
        ).table()

    def pairs(
        self, queries: Sequences, targets: Sequences = None, **wanted: Unpack[Wanted]
    ) -> pa.Table:
        """Query i with target i; or, with no targets, the rows of a table of pairs."""
        return Job.pairs(self, queries, targets, **wanted).table()

    def all_vs_all(
        self,
        sequences: Sequences,
        *,
        include_self: bool = False,
        add: Sequences = None,
        **wanted: Unpack[Wanted],
    ) -> pa.Table:
        """Each pair i < j once; `include_self` adds i = j."""
        return Job.all_vs_all(self, sequences, include_self=include_self, add=add, **wanted).table()

    def search(self, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]) -> pa.Table:
        """Every query with every target."""
        return Job.search(self, queries, targets, **wanted).table()

    def stream_pairs(
        self, queries: Sequences, targets: Sequences = None, **wanted: Unpack[Wanted]
    ) -> pa.RecordBatchReader:
        """As `pairs`, computed batch by batch as the reader is read."""
        return Job.pairs(self, queries, targets, **wanted).stream()

    def stream_all_vs_all(
        self,
        sequences: Sequences,
        *,
        include_self: bool = False,
        add: Sequences = None,
        **wanted: Unpack[Wanted],
    ) -> pa.RecordBatchReader:
        """As `all_vs_all`, computed batch by batch as the reader is read."""
        return Job.all_vs_all(
            self, sequences, include_self=include_self, add=add, **wanted
        ).stream()

    def stream_search(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]
    ) -> pa.RecordBatchReader:
        """As `search`, computed batch by batch as the reader is read."""
        return Job.search(self, queries, targets, **wanted).stream()

    def cluster(
        self,
        sequences: Sequences,
        *,
        method: Method = "greedy",
        order: Order | None = None,
        abundance_column: str | None = None,
        output: _Path = None,
        format: OutputFormat | None = None,
        representatives: _Path = None,
        overwrite: bool = False,
        **linking: Unpack[Linking],
    ) -> pa.Table:
        """One row a sequence, with its cluster. Two are linked if they pass the filters."""
        clustering = Clustering(
            method=method,
            order=order,
            abundance_column=abundance_column,
            output=output,
            format=format,
            representatives=representatives,
            overwrite=overwrite,
        )
        return clustering.table(self, sequences, linking)

    def split(
        self,
        sequences: Sequences,
        *,
        fractions: str | Mapping[str, float] | None = None,
        folds: int | None = None,
        label_column: str | None = None,
        tolerance: float = 0.02,
        no_drop: bool = False,
        seed: int = 0,
        output: _Path = None,
        format: OutputFormat | None = None,
        parts: _Path = None,
        overwrite: bool = False,
        **linking: Unpack[Linking],
    ) -> pa.Table:
        """One row a sequence, with its part. No two of different parts pass the filters."""
        splitting = Splitting(
            fractions=fractions,
            folds=folds,
            label_column=label_column,
            tolerance=tolerance,
            no_drop=no_drop,
            seed=seed,
            output=output,
            format=format,
            parts=parts,
            overwrite=overwrite,
        )
        return splitting.table(self, sequences, linking)

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return f"Aligner({', '.join(f'{f.name}={v!r}' for f, v in values if v != f.default)})"

    def _one(self, query: str | bytes, target: str | bytes) -> OnePair:
        return OnePair(self, as_bytes(query), as_bytes(target))
