"""The `Aligner` class, where most Python programs start.

What only some of its methods need is imported by those, so that a small job starts quickly.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from gpualign.formats.output import Destination
from gpualign.job import Job, JobKeywords, Sequences
from gpualign.options import FilterKeywords, LinkKeywords, Options
from gpualign.sequences.records import as_bytes
from gpualign.vocabulary import Columns, Method, Order, OutputFormat, Report

if TYPE_CHECKING:
    from gpualign.results.alignment import Alignment
    from gpualign.results.tables import Tables
    from gpualign.runs.one_pair import OnePair

_Path = str | os.PathLike[str] | None


@dataclass(frozen=True, kw_only=True)
class Aligner(Options):
    """A way to align. It is immutable, thread-safe and survives pickling.

    Keywords are the command line's flags: docs/python.md lists them, and what may stand for
    sequences. Each batch method is a `Job`, run to a table or a stream.
    """

    def align(self, query: str | bytes, target: str | bytes) -> "Alignment":
        """Aligns one pair, and returns its best alignment."""
        return self._one(query, target).align()

    def count_optimal(self, query: str | bytes, target: str | bytes) -> int:
        """Counts the optimal paths. ID and DI are different paths."""
        return self._one(query, target).count_optimal()

    def all_optimal(self, query: str | bytes, target: str | bytes) -> "Iterator[Alignment]":
        """Yields each optimal alignment once, lazily. The first is that of `align`."""
        return self._one(query, target).all_optimal()

    def suboptimal(self, query: str | bytes, target: str | bytes, n: int) -> "list[Alignment]":
        """Returns up to `n` best local alignments, no two of which align the same two letters."""
        return self._one(query, target).suboptimal(n)

    def tables(self, query: str | bytes, target: str | bytes) -> "Tables":
        """Returns the filled dynamic programming tables, with the optimal path."""
        return self._one(query, target).tables()

    def score_alignment(self, query_row: str | bytes, target_row: str | bytes) -> float:
        """Returns the score of a given alignment: two rows with `-` for gaps."""
        from gpualign.runs.one_pair import score_of_rows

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
        """Lists every place in every text where a whole pattern ends within
        `max_distance` edits.
        """
        return Job.find(
            self, patterns, texts, max_distance=max_distance, report=report, **wanted
        ).table()

    def pairs(
        self, queries: Sequences, targets: Sequences = None, **wanted: Unpack[JobKeywords]
    ) -> pa.Table:
        """Aligns query i with target i. With no targets, it aligns the rows of a table of pairs."""
        return Job.pairs(self, queries, targets, **wanted).table()

    def all_vs_all(
        self,
        sequences: Sequences,
        *,
        include_self: bool = False,
        add: Sequences = None,
        **wanted: Unpack[JobKeywords],
    ) -> pa.Table:
        """Aligns each pair i < j once. `include_self` adds i = j.

        With `add`, it aligns only the pairs that those further sequences bring.
        """
        return Job.all_vs_all(self, sequences, include_self=include_self, add=add, **wanted).table()

    def search(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[JobKeywords]
    ) -> pa.Table:
        """Aligns every query with every target."""
        return Job.search(self, queries, targets, **wanted).table()

    def best_hits(self, genomes: Any, **wanted: Unpack[JobKeywords]) -> pa.Table:
        """Finds each sequence's best hit in each other genome, and says which are reciprocal.

        `genomes` are files or folders, a table with a `genome_column`, or a mapping from each
        genome's name to its sequences.
        """
        return Job.best_hits(self, genomes, **wanted).table()

    def purge(
        self, sequences: Sequences, against: Sequences, **wanted: Unpack[FilterKeywords]
    ) -> pa.Table:
        """Returns the records of `sequences` that the filters link to nothing in `against`."""
        return Job.purge(self, sequences, against, **wanted).table()

    def stream_pairs(
        self, queries: Sequences, targets: Sequences = None, **wanted: Unpack[JobKeywords]
    ) -> pa.RecordBatchReader:
        """Does what `pairs` does, a batch at a time as the reader is read."""
        return Job.pairs(self, queries, targets, **wanted).stream()

    def stream_all_vs_all(
        self,
        sequences: Sequences,
        *,
        include_self: bool = False,
        add: Sequences = None,
        **wanted: Unpack[JobKeywords],
    ) -> pa.RecordBatchReader:
        """Does what `all_vs_all` does, a batch at a time as the reader is read."""
        return Job.all_vs_all(
            self, sequences, include_self=include_self, add=add, **wanted
        ).stream()

    def stream_search(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[JobKeywords]
    ) -> pa.RecordBatchReader:
        """Does what `search` does, a batch at a time as the reader is read."""
        return Job.search(self, queries, targets, **wanted).stream()

    def cluster(
        self,
        sequences: Sequences,
        *,
        method: Method = "greedy",
        order: Order | None = None,
        abundance_column: Columns | None = None,
        output: _Path = None,
        format: OutputFormat | None = None,
        representatives: _Path = None,
        overwrite: bool = False,
        add: Sequences = None,
        clusters: Any = None,
        **linking: Unpack[LinkKeywords],
    ) -> pa.Table:
        """Returns a row for each sequence, with its cluster. The filters say which are linked.

        `clusters` is an earlier result for `sequences`, which is then grown by those of `add`.
        """
        from gpualign.graphs.cluster import Clustering

        table = Destination(output, format, overwrite)
        clustering = Clustering(
            method, order, abundance_column, table, representatives, add, clusters
        )
        return clustering.table(self, sequences, linking)

    def split(
        self,
        sequences: Sequences,
        *,
        fractions: str | Mapping[str, float] | None = None,
        folds: int | None = None,
        label_column: Columns | None = None,
        tolerance: float = 0.02,
        no_drop: bool = False,
        seed: int = 0,
        output: _Path = None,
        format: OutputFormat | None = None,
        parts: _Path = None,
        overwrite: bool = False,
        **linking: Unpack[LinkKeywords],
    ) -> pa.Table:
        """Returns a row for each sequence, with its part.

        No pair across parts passes the filters.
        """
        from gpualign.graphs.split import PartSizes, Splitting

        sizes = PartSizes(fractions, folds, tolerance)
        table = Destination(output, format, overwrite)
        splitting = Splitting(sizes, label_column, table, no_drop=no_drop, seed=seed, parts=parts)
        return splitting.table(self, sequences, linking)

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return f"Aligner({', '.join(f'{f.name}={v!r}' for f, v in values if v != f.default)})"

    def _one(self, query: str | bytes, target: str | bytes) -> "OnePair":
        from gpualign.runs import one_pair

        return one_pair.OnePair(self, as_bytes(query), as_bytes(target))
