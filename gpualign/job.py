"""The `Job` class: what to align and which rows to keep, with each way to get the result."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from gpualign import keywords
from gpualign.errors import OptionError
from gpualign.formats.inputs import Genomes, PathLike, Sequences, input_of
from gpualign.formats.output import has_many_files, is_folder
from gpualign.graphs.settings import Clustering, Splitting
from gpualign.keywords import takes
from gpualign.options import Options, Request
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.comparisons import comparison_of
from gpualign.runs.outputs import destinations_of, named_outputs, summary_saver, write_files
from gpualign.runs.pairs import Pairs
from gpualign.runs.run import ROWS, Recipe, Run
from gpualign.runs.search import Find, Search
from gpualign.runs.summary import Progress, Summary
from gpualign.vocabulary import Columns, OutputFormat, flag_of

# Datasets and the rarer jobs are imported where they are used, so that a small job starts quickly.
if TYPE_CHECKING:
    from gpualign.datasets.estimate import Estimate


@dataclass(frozen=True, repr=False)
class Job:
    """A batch job, for a result that is to be written, streamed or estimated.

    One of the class methods makes it, and reads nothing. It is immutable, survives pickling, and
    can be run any number of times.

    Example:
        >>> job = Job.all_vs_all(Aligner(), ["GATTACA", "GATCACA", "CCCC"], min_identity=0.8)
        >>> len(job.table()), job.write("close.parquet").rows
        (1, 1)
    """

    _recipe: Recipe

    @classmethod
    @takes(keywords.PairsKeywords)
    def pairs(
        cls,
        aligner: Options,
        queries: Sequences | bytes,
        targets: Sequences | bytes | None = None,
        **wanted: Unpack[keywords.PairsKeywords],
    ) -> Job:
        """Returns the job that aligns query i with target i.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            queries: The queries, or with no `targets` a table of pairs.
            targets: One target for each query. Either side may be one sequence for all.

        Example:
            >>> Job.pairs(Aligner(), ["GATTACA"], ["GATACA"]).table()["cigar"].to_pylist()
            ['2=1I4=']
        """
        queries = queries if targets is None else _listed(queries)
        return cls._made(Pairs, aligner, {"queries": queries}, wanted, targets=_listed(targets))

    @classmethod
    @takes(keywords.AllVsAllKeywords)
    def all_vs_all(
        cls,
        aligner: Options,
        sequences: Sequences,
        *,
        add: Sequences | None = None,
        **wanted: Unpack[keywords.AllVsAllKeywords],
    ) -> Job:
        """Returns the job that aligns each pair i < j of a set once.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            sequences: The set.
            add: Further sequences. Only the pairs that they bring are then aligned.

        Example:
            >>> Job.all_vs_all(Aligner(), ["GATTACA", "GATACA", "GATCACA"]).write("all.tsv").rows
            3
        """
        return cls._made(AllVsAll, aligner, {"sequences": sequences}, wanted, add=add)

    @classmethod
    @takes(keywords.SearchKeywords)
    def search(
        cls,
        aligner: Options,
        queries: Sequences,
        targets: Sequences,
        **wanted: Unpack[keywords.SearchKeywords],
    ) -> Job:
        """Returns the job that aligns every query with every target.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            queries: The queries, which are read as a stream.
            targets: The targets, which are taken in slabs if they do not fit in `memory`.

        Example:
            >>> job = Job.search(Aligner(mode="local"), ["TTAC"], ["CCCC", "GATTACA"], top=1)
            >>> job.table()["target_index"].to_pylist()
            [1]
        """
        return cls._made(Search, aligner, {"queries": queries, "targets": targets}, wanted)

    @classmethod
    @takes(keywords.FindKeywords)
    def find(
        cls,
        aligner: Options,
        patterns: Sequences | bytes,
        texts: Sequences | bytes,
        **wanted: Unpack[keywords.FindKeywords],
    ) -> Job:
        """Returns the job that lists each place where a whole pattern ends within some edits.

        Args:
            aligner: The `Aligner` whose alphabet, strand and back end to use.
            patterns: The patterns, or a single one.
            texts: The sequences to look in, or a single one.

        Example:
            >>> job = Job.find(Aligner(), "TTAC", "GATTACATTAC", max_distance=0)
            >>> job.table()["target_start"].to_pylist()
            [2, 7]
        """
        sets = {"patterns": _listed(patterns), "texts": _listed(texts)}
        return cls._made(Find, aligner, sets, wanted)

    @classmethod
    @takes(keywords.BestHitsKeywords)
    def best_hits(
        cls, aligner: Options, genomes: Genomes, **wanted: Unpack[keywords.BestHitsKeywords]
    ) -> Job:
        """Returns the job that finds each sequence's best hit in each other genome.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            genomes: Files or folders, a table with a `genome_column`, or a mapping from each
                genome's name to its sequences.

        Example:
            >>> genomes = {"a": ["HEAGAWGHEE", "MKWVTFISLL"], "b": ["MKWVTFLSLL"]}
            >>> Job.best_hits(Aligner(), genomes).table()["reciprocal"].to_pylist()
            [False, True, True]
        """
        from gpualign.formats.genomes import genomes_input
        from gpualign.runs.best_hits import BestHits

        sets = {"genomes": genomes_input(genomes)}
        return cls._made(BestHits, aligner, sets, {**wanted, "top": 1})

    @classmethod
    @takes(keywords.PurgeKeywords)
    def purge(
        cls,
        aligner: Options,
        sequences: Sequences,
        against: Sequences,
        **wanted: Unpack[keywords.PurgeKeywords],
    ) -> Job:
        """Returns the job that keeps the records which the filters link to nothing in another set.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            sequences: The records to purge, which are read as a stream.
            against: The set that they must not resemble, such as a test set.

        Example:
            >>> job = Job.purge(Aligner(), ["GATTACA", "CCCCGGG"], ["GATCACA"], min_identity=0.8)
            >>> job.write("kept.fasta").left_out
            1
        """
        from gpualign.runs.purge import Purge

        return cls._made(Purge, aligner, {"sequences": sequences, "against": against}, wanted)

    @classmethod
    @takes(keywords.ClusterKeywords)
    def cluster(
        cls,
        aligner: Options,
        sequences: Sequences,
        *,
        add: Sequences | None = None,
        **wanted: Unpack[keywords.ClusterKeywords],
    ) -> Job:
        """Returns the job that gives each sequence a cluster. The filters say which are linked.

        It uses the aligner's mode, by default `global`, where the command's default is `infix`.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            sequences: The set.
            add: Further sequences, by which the earlier `clusters` of the set are grown.

        Example:
            >>> job = Job.cluster(Aligner(), ["GATTACA", "CCCCGGG", "GATCACA"], min_identity=0.8)
            >>> job.write("clusters.tsv").clusters
            2
        """
        from gpualign.graphs.cluster import Cluster

        return cls._made(Cluster, aligner, {"sequences": sequences}, wanted, Clustering, add=add)

    @classmethod
    @takes(keywords.SplitKeywords)
    def split(
        cls, aligner: Options, sequences: Sequences, **wanted: Unpack[keywords.SplitKeywords]
    ) -> Job:
        """Returns the job that divides a set so that no pair across the parts passes the filters.

        Args:
            aligner: The `Aligner` whose scoring and back end to use.
            sequences: The set.

        Example:
            >>> letters = ["GATTACA", "GATCACA", "CCCCGGG", "TTTTAAA"]
            >>> Job.split(Aligner(), letters, folds=2, min_identity=0.8).write("folds.tsv").sizes
            {'0': 2, '1': 2}
        """
        from gpualign.graphs.split import Split

        return cls._made(Split, aligner, {"sequences": sequences}, wanted, Splitting)

    def table(self) -> pa.Table:
        """Runs the job, and returns its whole result.

        Example:
            >>> Job.pairs(Aligner(), ["GATTACA"], ["GATCACA"]).table()["score"].to_pylist()
            [9]
        """
        with closing(self._recipe.run()) as run:
            return run.table()

    def stream(self) -> pa.RecordBatchReader:
        """Returns a reader that aligns a batch at a time, as it is read.

        Example:
            >>> sum(map(len, Job.all_vs_all(Aligner(), ["ACGT", "AGT", "ACT"]).stream()))
            3
        """
        run = self._recipe.run()
        return pa.RecordBatchReader.from_batches(run.schema, run.batches())

    @takes(keywords.OutputKeywords)
    def write(
        self,
        output: PathLike,
        *,
        format: OutputFormat | None = None,
        value: str | None = None,
        columns: Columns | None = None,
        overwrite: bool = False,
        part_size: int | None = None,
        shard: str | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
        summary: PathLike | None = None,
        **further: Unpack[keywords.OutputKeywords],
    ) -> Summary:
        """Runs the job into a file or a dataset, and returns the summary of the run.

        Args:
            output: A file, or `-` for standard output. A folder, or a name that ends in `/`,
                becomes a dataset that can be resumed.
            format: The format, if it is not the one that the suffix names.
            value: The column that a matrix or an `abc` graph takes.
            columns: The fields of `blast6` by BLAST's names, such as `"std qlen slen stitle"`.
            overwrite: Whether to replace what is there.
            part_size: For a dataset, the most pairs in one part.
            shard: For a dataset, `I/N` does only share I of N, counted from 0.
            scheduler: For a dataset, a Dask client, its scheduler's address, or `local`.
            progress: It is called with the work done and the work in all, which is None for a
                pipe. They count pairs, or sequences where the rows are a set's.
            summary: A file for the summary of the run, as JSON.

        Example:
            >>> job = Job.all_vs_all(Aligner(), ["ACGT", "AGT", "ACT"])
            >>> [job.write("all/", part_size=2, shard=f"{k}/2").rows for k in (0, 1)]
            [2, 1]
        """
        recipe = self._recipe
        destinations = destinations_of(
            {ROWS: output, **further}, overwrite, format=format, value=value, columns=columns
        )
        is_dataset = recipe.kind.has_parts and is_folder(output) and not has_many_files(format)
        saved = summary_saver(summary, recipe, destinations, may_repeat=is_dataset)
        if not is_dataset:
            self._refuse(part_size=part_size, scheduler=scheduler, shard=shard)
            return saved(write_files(recipe, named_outputs(recipe, destinations), progress)[1])
        from gpualign.datasets.writing import DatasetOptions, write_dataset

        options = DatasetOptions(shard, part_size, scheduler)
        return saved(write_dataset(recipe, destinations, options, progress))

    def estimate(self, *, part_size: int | None = None, shard: str | None = None) -> Estimate:
        """Plans the job and times a small sample of it on this machine, writing nothing.

        Args:
            part_size: The most pairs in one part of a dataset.
            shard: `I/N` also counts the work of share I of N.

        Example:
            >>> estimate = Job.all_vs_all(Aligner(), ["ACGT", "AGT", "ACT"]).estimate()
            >>> estimate.pairs, estimate.plan
            (3, 'take every pair; align them in one pass')
        """
        from gpualign.datasets.estimate import estimate
        from gpualign.datasets.filling import new_manifest, refuse_pipes
        from gpualign.datasets.writing import DatasetOptions

        if not self._recipe.kind.has_parts:
            self._refuse(part_size=part_size, shard=shard)
        options = DatasetOptions(shard, part_size)
        refuse_pipes(self._recipe.inputs)
        run = comparison_of(self._recipe)
        with run.releasing():
            return estimate(run, new_manifest(run, part_size), options.share)

    def __repr__(self) -> str:
        names = ", ".join(name for each in self._recipe.inputs for name in each.names)
        return f"<Job: {self._recipe.kind.command} of {names}>"

    @classmethod
    def _made(
        cls,
        kind: type[Run],
        options: Options,
        sets: dict[str, Any],
        wanted: Mapping[str, Any],
        settings: Any = None,
        **optional: Any,
    ) -> Job:
        """Checks the keywords and the inputs, as far as that can be done without reading.

        `settings` is the class that takes the job's own keywords, if it has any.
        """
        if not isinstance(options, Options):
            raise OptionError(f"A job begins with an Aligner, not with {type(options).__name__}.")
        wanted = dict(wanted)
        if (screen := wanted.pop("screen", None)) is not None:
            options = replace(options, screen=screen)
        names = [each.name for each in fields(settings) if each.name in wanted] if settings else []
        own = settings and settings(**{name: wanted.pop(name) for name in names})
        request = Request(**wanted).under(options)
        sets = sets | {name: each for name, each in optional.items() if each is not None}
        recipe = Recipe(kind, [input_of(*each) for each in sets.items()], request, options, own)
        if sum(location.name == "-" for location in recipe.files) > 1:
            raise OptionError("Standard input can be only one of the inputs.")
        return cls(kind.checked(recipe))

    def _refuse(self, **for_datasets: object) -> None:
        kind = self._recipe.kind
        remedy = "Write to FOLDER/, with the slash."
        remedy = remedy if kind.has_parts else f"{kind.command} writes none, so drop it."
        for name in (name for name, given in for_datasets.items() if given is not None):
            raise OptionError(f"{flag_of(name)} is for a dataset. {remedy}")


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | bytes) else given
