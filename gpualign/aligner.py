"""The `Aligner` class, where most Python programs start.

What only some of its methods need is imported by those, so that a small job starts quickly.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Unpack, cast

import pyarrow as pa

from gpualign import keywords
from gpualign.formats.inputs import Genomes, PathLike, Sequences, input_of
from gpualign.job import Job
from gpualign.keywords import takes
from gpualign.options import Options
from gpualign.results.alignment import Alignment
from gpualign.results.tables import Tables
from gpualign.runs.outputs import destinations_of, named_outputs, write_files
from gpualign.runs.run import ROWS
from gpualign.runs.summary import Progress
from gpualign.sequences.records import as_bytes
from gpualign.vocabulary import OutputFormat

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from gpualign.graphs.linked_set import LinkedSet
    from gpualign.prepared_set import PreparedSet
    from gpualign.runs.one_pair import OnePair


@dataclass(frozen=True, kw_only=True)
class Aligner(Options):
    """A way to align. It is immutable, thread-safe and survives pickling.

    Each batch method runs a `Job` to an Arrow table or a stream. Sequences may be a list, an array
    or a series; a mapping from id to sequence; Biopython's records; a data frame; a `pathlib.Path`;
    or what `read` or `prepare` returns. A plain `str` is letters, and never a path.

    Args:
        mode: `global`, `local`, `semiglobal`, `infix` or `extend`.
        free_ends: The ends that may overhang at no cost, such as `target-start`.
        preset: `blastp`, `blastn`, `emboss` or `edit`. By default the alphabet chooses one.
        matrix: A matrix's name or path, a Biopython matrix, or a mapping of `letters` and `rows`.
        match: The score of two equal letters.
        mismatch: The score of two unequal letters, such as -3.
        gap: The cost of every letter of a gap.
        gap_open: The cost of a gap's first letter. BLAST's 11/1 is 12/1 here.
        gap_extend: The cost of each further letter of a gap.
        band: The most cells that a path may stray from the diagonal, which may miss the best.
        alphabet: `dna`, `protein` or `text`. With `auto`, the first sequences tell.
        strand: `plus`, or `both` to try each query's reverse complement too.
        identity: What the matches are divided by: `aligned`, `full`, `shorter` or `ungapped`.
        ties: Which of the optimal paths to give: `left`, `right`, `highroad` or `lowroad`.
        gap_cost: Another cost of gaps, such as `log:5,2`, or a function of a gap's length.
        adjacent_gaps: Whether gaps that touch are `separate`, `merged` or `forbidden`.
        max_gaps: The most gaps that a global alignment may have, at no cost.
        costs: A matrix of the costs of edits, which has `-` for a gap.
        translate: Whether to align DNA with protein. The letters tell which side is the DNA, and
            `"targets"` says that it is those.
        genetic_code: Under `translate`, NCBI's number for the code.
        gap_start: Under `translate`, the cost of starting a gap.
        gap_per_base: Under `translate`, the cost of each base in a gap.
        gap_per_residue: Under `translate`, the cost of each residue in a gap.
        frameshift: Under `translate`, the cost of a change of frame, or `"none"` to align each
            of the six frames as a protein. DNA targets are always aligned so.
        ambiguity: Where IUPAC codes match their bases: `literal`, `query`, `both` or `never`.
        evalue: Whether local alignments get E-values and bit scores.
        evalue_model: `adjusted`, which None stands for, `masked` or `plain`.
        backend: `cuda`, `cpu` or `numpy`. `auto` takes the fastest that works.
        threads: The number of threads, by default one for each processor.
        gpus: The numbers of the GPUs to use, by default all.
        memory: The most memory that a job may hold, in bytes or as text such as `8G`.
        max_cells: A pair with more cells than this is refused.
        screen: Whether to skip the pairs that provably cannot pass: `auto`, `on` or `off`.

    Example:
        >>> Aligner(preset="edit", alphabet="text").align("kitten", "sitting").distance
        3
    """

    def align(self, query: str | bytes, target: str | bytes) -> Alignment:
        """Returns the best alignment of one pair.

        Args:
            query: The query's letters.
            target: The target's letters.

        Example:
            >>> hit = Aligner(mode="local").align("HEAGAWGHEE", "PAWHEAE")
            >>> hit.score, hit.cigar, hit.query_start, hit.target_start
            (17, '3=', 0, 3)
        """
        return self._one(query, target).align()

    def count_optimal(self, query: str | bytes, target: str | bytes) -> int:
        """Returns the number of optimal paths. ID and DI are different paths.

        Args:
            query: The query's letters.
            target: The target's letters.

        Example:
            >>> Aligner().count_optimal("GCAAAATG", "GCAAATG")
            4
        """
        return self._one(query, target).count_optimal()

    def all_optimal(self, query: str | bytes, target: str | bytes) -> Iterator[Alignment]:
        """Yields each optimal alignment once, lazily. The first is that of `align`.

        Args:
            query: The query's letters.
            target: The target's letters.

        Example:
            >>> [each.cigar for each in Aligner().all_optimal("GATTACA", "GATACA")]
            ['2=1I4=', '3=1I3=']
        """
        return self._one(query, target).all_optimal()

    def suboptimal(self, query: str | bytes, target: str | bytes, n: int) -> list[Alignment]:
        """Returns the best local alignments, no two of which align the same two letters.

        Args:
            query: The query's letters.
            target: The target's letters.
            n: The most alignments to return.

        Example:
            >>> hits = Aligner(mode="local").suboptimal("GATTACA", "GATTACACCGATTAC", 2)
            >>> [(each.target_start, each.cigar) for each in hits]
            [(0, '7='), (9, '6=')]
        """
        return self._one(query, target).suboptimal(n)

    def tables(self, query: str | bytes, target: str | bytes) -> Tables:
        """Returns the filled dynamic programming tables, with the optimal path.

        Args:
            query: The query's letters.
            target: The target's letters.

        Example:
            >>> Aligner(match=1, mismatch=-1, gap=1).tables("AC", "A").best.tolist()
            [[0.0, -1.0], [-1.0, 1.0], [-2.0, 0.0]]
        """
        return self._one(query, target).tables()

    def score_alignment(self, query_row: str | bytes, target_row: str | bytes) -> float:
        """Returns the score of a given alignment.

        Args:
            query_row: The query's letters, with `-` for gaps.
            target_row: The target's row, of the same length.

        Example:
            >>> Aligner().score_alignment("GATTACA", "GA-TACA")
            5
        """
        from gpualign.runs.one_pair import score_of_rows

        return score_of_rows(self, as_bytes(query_row), as_bytes(target_row))

    def prepare(self, sequences: Sequences, *, skip_invalid: bool = False) -> PreparedSet:
        """Returns a set that stays in memory, encoded and indexed, from one call to the next.

        Args:
            sequences: The set.
            skip_invalid: Whether to warn of a bad record and go on. Its jobs then need that too.

        Example:
            >>> aligner = Aligner()
            >>> known = aligner.prepare({"a": "GATTACA", "b": "CCCCGGG"})
            >>> aligner.search(["GATCACA"], known, top=1)["target_id"].to_pylist()
            ['a']
        """
        from gpualign.prepared_set import PreparedSet

        return PreparedSet(self, input_of("sequences", sequences), skip_invalid)

    def cdist(
        self, queries: Sequences, targets: Sequences | None = None, value: str = "score"
    ) -> NDArray[Any]:
        """Returns a matrix with a row for each query and a column for each target.

        It has the type of the result's column, or floats where a value can be null, which is NaN.

        Args:
            queries: The queries.
            targets: The targets. With none, they are the queries, each with itself too.
            value: Any numeric column of a result, such as `distance`, `identity` or `evalue`.

        Example:
            >>> Aligner(preset="edit").cdist(["GATTACA", "GATACA"], value="distance").tolist()
            [[0, 1], [1, 0]]
        """
        from gpualign.runs.matrix import matrix_of

        rows = input_of("queries", queries)
        return matrix_of(
            self, rows, None if targets is None else input_of("targets", targets), value
        )

    @takes(keywords.FindKeywords)
    def find(
        self,
        patterns: Sequences | bytes,
        texts: Sequences | bytes,
        **wanted: Unpack[keywords.FindKeywords],
    ) -> pa.Table:
        """Returns a row for each place where a whole pattern ends within `max_distance` edits.

        Args:
            patterns: The patterns, or a single one.
            texts: The sequences to look in, or a single one.

        Example:
            >>> hits = Aligner().find("TTAC", "GATTACATCAC", max_distance=1, sites=True)
            >>> hits["target_start"].to_pylist(), hits["distance"].to_pylist()
            ([2, 7], [0, 1])
        """
        return Job.find(self, patterns, texts, **wanted).table()

    @takes(keywords.PairsKeywords)
    def pairs(
        self,
        queries: Sequences | bytes,
        targets: Sequences | bytes | None = None,
        **wanted: Unpack[keywords.PairsKeywords],
    ) -> pa.Table:
        """Returns a row for the alignment of query i with target i.

        Args:
            queries: The queries, or with no `targets` a table of pairs.
            targets: One target for each query. Either side may be one sequence for all.

        Example:
            >>> Aligner().pairs(["GATTACA", "ACGT"], ["GATACA", "ACGT"])["cigar"].to_pylist()
            ['2=1I4=', '4=']
        """
        return Job.pairs(self, queries, targets, **wanted).table()

    @takes(keywords.AllVsAllKeywords)
    def all_vs_all(
        self,
        sequences: Sequences,
        *,
        add: Sequences | None = None,
        **wanted: Unpack[keywords.AllVsAllKeywords],
    ) -> pa.Table:
        """Returns a row for each pair i < j of a set.

        Args:
            sequences: The set.
            add: Further sequences. Only the pairs that they bring are then aligned.

        Example:
            >>> genes = {"a": "GATTACA", "b": "CCCCGGG", "c": "GATCACA"}
            >>> hits = Aligner().all_vs_all(genes, min_identity=0.8)
            >>> hits.select(["query_id", "target_id", "cigar"]).to_pylist()
            [{'query_id': 'a', 'target_id': 'c', 'cigar': '3=1X3='}]
        """
        return Job.all_vs_all(self, sequences, add=add, **wanted).table()

    @takes(keywords.SearchKeywords)
    def search(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[keywords.SearchKeywords]
    ) -> pa.Table:
        """Returns a row for every query with every target.

        Args:
            queries: The queries, which are read as a stream.
            targets: The targets, which are taken in slabs if they do not fit in `memory`.

        Example:
            >>> hits = Aligner(mode="local").search(["TTAC"], {"x": "CCCC", "y": "GATTACA"}, top=1)
            >>> hits.select(["target_id", "score", "target_start"]).to_pylist()
            [{'target_id': 'y', 'score': 8, 'target_start': 2}]
        """
        return Job.search(self, queries, targets, **wanted).table()

    @takes(keywords.BestHitsKeywords)
    def best_hits(self, genomes: Genomes, **wanted: Unpack[keywords.BestHitsKeywords]) -> pa.Table:
        """Returns each sequence's best hit in each other genome, and whether it is reciprocal.

        Args:
            genomes: Files or folders, a table with a `genome_column`, or a mapping from each
                genome's name to its sequences.

        Example:
            >>> genomes = {"a": ["HEAGAWGHEE", "MKWVTFISLL"], "b": ["MKWVTFLSLL"]}
            >>> Aligner().best_hits(genomes, reciprocal=True)["query_genome"].to_pylist()
            ['a', 'b']
        """
        return Job.best_hits(self, genomes, **wanted).table()

    @takes(keywords.PurgeKeywords)
    def purge(
        self, sequences: Sequences, against: Sequences, **wanted: Unpack[keywords.PurgeKeywords]
    ) -> pa.Table:
        """Returns the records that the filters link to nothing in another set.

        Args:
            sequences: The records to purge, which are read as a stream.
            against: The set that they must not resemble, such as a test set.

        Example:
            >>> Aligner().purge(["GATTACA", "CCCCGGG"], ["GATCACA"], min_identity=0.8).to_pylist()
            [{'id': '1', 'sequence': 'CCCCGGG'}]
        """
        return Job.purge(self, sequences, against, **wanted).table()

    @takes(keywords.PairsKeywords)
    def stream_pairs(
        self,
        queries: Sequences | bytes,
        targets: Sequences | bytes | None = None,
        **wanted: Unpack[keywords.PairsKeywords],
    ) -> pa.RecordBatchReader:
        """Returns a reader of the rows of `pairs`, which aligns a batch at a time as it is read.

        Args:
            queries: The queries, or with no `targets` a table of pairs.
            targets: One target for each query. Either side may be one sequence for all.

        Example:
            >>> sum(map(len, Aligner().stream_pairs(["GATTACA", "ACGT"], ["GATACA", "ACGT"])))
            2
        """
        return Job.pairs(self, queries, targets, **wanted).stream()

    @takes(keywords.AllVsAllKeywords)
    def stream_all_vs_all(
        self,
        sequences: Sequences,
        *,
        add: Sequences | None = None,
        **wanted: Unpack[keywords.AllVsAllKeywords],
    ) -> pa.RecordBatchReader:
        """Returns a reader of the rows of `all_vs_all`, which aligns a batch at a time.

        Args:
            sequences: The set.
            add: Further sequences. Only the pairs that they bring are then aligned.

        Example:
            >>> sum(map(len, Aligner().stream_all_vs_all(["ACGT", "AGT", "ACT"])))
            3
        """
        return Job.all_vs_all(self, sequences, add=add, **wanted).stream()

    @takes(keywords.SearchKeywords)
    def stream_search(
        self, queries: Sequences, targets: Sequences, **wanted: Unpack[keywords.SearchKeywords]
    ) -> pa.RecordBatchReader:
        """Returns a reader of the rows of `search`, which aligns a batch at a time as it is read.

        Args:
            queries: The queries, which are read as a stream.
            targets: The targets, which are taken in slabs if they do not fit in `memory`.

        Example:
            >>> sum(map(len, Aligner().stream_search(["ACGT", "AGT"], ["ACT", "ACGT"])))
            4
        """
        return Job.search(self, queries, targets, **wanted).stream()

    @takes(keywords.ClusterKeywords)
    def cluster(
        self,
        sequences: Sequences,
        *,
        add: Sequences | None = None,
        output: PathLike | None = None,
        format: OutputFormat | None = None,
        representatives: PathLike | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
        **wanted: Unpack[keywords.ClusterKeywords],
    ) -> pa.Table:
        """Returns a row for each sequence, with its cluster. The filters say which are linked.

        The mode is this aligner's, by default `global`. The command's default is `infix`, in which
        a fragment joins the sequence that holds it. The table's metadata has the `summary`.

        Args:
            sequences: The set.
            add: Further sequences, by which the earlier `clusters` of the set are grown.
            output: A file to write the table to as well.
            format: The format of `output`, if it is not the one that its suffix names.
            representatives: A file for the representatives' records.
            overwrite: Whether to replace files that are there.
            progress: It is called with the number of sequences done, and the number of all.

        Example:
            >>> table = Aligner().cluster(["GATTACA", "CCCCGGG", "GATCACA"], min_identity=0.8)
            >>> table["cluster"].to_pylist()
            [0, 1, 0]
        """
        paths = {ROWS: output, "representatives": representatives}
        job = Job.cluster(self, sequences, add=add, **wanted)
        return _table_and_files(job, paths, format, overwrite, progress)

    @takes(keywords.SplitKeywords)
    def split(
        self,
        sequences: Sequences,
        *,
        output: PathLike | None = None,
        format: OutputFormat | None = None,
        parts: PathLike | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
        **wanted: Unpack[keywords.SplitKeywords],
    ) -> pa.Table:
        """Returns a row for each sequence, with its part. No pair across parts passes the filters.

        The table's metadata has the text of the `summary`.

        Args:
            sequences: The set.
            output: A file to write the table to as well.
            format: The format of `output`, if it is not the one that its suffix names.
            parts: A folder that gets a file of records for each part.
            overwrite: Whether to replace files that are there.
            progress: It is called with the number of sequences done, and the number of all.

        Example:
            >>> letters = ["GATTACA", "GATCACA", "CCCCGGG", "TTTTAAA"]
            >>> Aligner().split(letters, folds=2, min_identity=0.8)["split"].to_pylist()
            ['0', '0', '1', '1']
        """
        job = Job.split(self, sequences, **wanted)
        return _table_and_files(job, {ROWS: output, "parts": parts}, format, overwrite, progress)

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return f"Aligner({', '.join(f'{f.name}={v!r}' for f, v in values if v != f.default)})"

    def _one(self, query: str | bytes, target: str | bytes) -> OnePair:
        from gpualign.runs import one_pair

        return one_pair.OnePair(self, as_bytes(query), as_bytes(target))


def _table_and_files(
    job: Job,
    paths: dict[str, PathLike | None],
    format: OutputFormat | None,
    overwrite: bool,
    progress: Progress | None,
) -> pa.Table:
    recipe, destinations = job._recipe, destinations_of(paths, overwrite, format=format)  # noqa: SLF001
    run, summary = write_files(recipe, named_outputs(recipe, destinations), progress)
    table = cast("LinkedSet", run).result
    return table.replace_schema_metadata(run.metadata() | {"summary": str(summary)})
