"""The `Job` class: what to align and which rows to keep, with each way to get the result."""

import os
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from gpualign.errors import OptionError
from gpualign.formats.inputs import input_of
from gpualign.formats.output import Destination, Output
from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.storage.location import Location
from gpualign.options import FilterKeywords, Options, Request
from gpualign.results.aai import AverageIdentities
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.comparisons import Comparison
from gpualign.runs.pairs import Pairs
from gpualign.runs.run import Recipe, Run
from gpualign.runs.search import Find, Search
from gpualign.runs.summary import Progress, Summary, summary_of
from gpualign.vocabulary import Columns, OutputFormat, RankBy, Report, flag_of

# Datasets and the rarer jobs are imported where they are used, so that a small job starts quickly.
if TYPE_CHECKING:
    from gpualign.datasets.estimate import Estimate

Sequences = Any  # docs/python.md lists what may stand for sequences.


class JobKeywords(FilterKeywords, total=False):
    """The keywords that choose a job's rows and columns. They are the command line's flags."""

    report: Report
    top: int | None
    evalue: bool
    aligned: bool
    plain_ids: bool
    positives: bool
    sites: bool
    rank_by: RankBy
    keep_ties: bool
    both_orders: bool
    no_self: bool
    per_pair: int
    genome_column: Columns | None
    reciprocal: bool


@dataclass(frozen=True, repr=False)
class Job:
    """A batch job, which `pairs`, `all_vs_all`, `search`, `find`, `best_hits` or `purge` makes.

    It is immutable, survives pickling, and can be run any number of times.
    """

    _recipe: Recipe

    @classmethod
    def pairs(
        cls,
        aligner: Options,
        queries: Sequences,
        targets: Sequences = None,
        **wanted: Unpack[JobKeywords],
    ) -> "Job":
        """Aligns query i with target i. With no targets, it aligns the rows of a table of pairs."""
        second = {} if targets is None else {"targets": targets}
        return cls._made(Pairs, aligner, {"queries": queries} | second, wanted)

    @classmethod
    def all_vs_all(
        cls,
        aligner: Options,
        sequences: Sequences,
        *,
        include_self: bool = False,
        add: Sequences = None,
        **wanted: Unpack[JobKeywords],
    ) -> "Job":
        """Aligns each pair i < j once. `include_self` adds i = j.

        With `add`, it aligns only the pairs that those further sequences bring.
        """
        sets = {"sequences": sequences} | ({} if add is None else {"add": add})
        return cls._made(AllVsAll, aligner, sets, {**wanted, "include_self": include_self})

    @classmethod
    def search(
        cls, aligner: Options, queries: Sequences, targets: Sequences, **wanted: Unpack[JobKeywords]
    ) -> "Job":
        """Aligns every query with every target."""
        return cls._made(Search, aligner, {"queries": queries, "targets": targets}, wanted)

    @classmethod
    def find(
        cls, aligner: Options, patterns: Sequences, texts: Sequences, **wanted: Unpack[JobKeywords]
    ) -> "Job":
        """Lists every place in every text where a whole pattern ends within
        `max_distance` edits.
        """
        given = {"patterns": patterns, "texts": texts}
        sets = {k: [each] if isinstance(each, str | bytes) else each for k, each in given.items()}
        return cls._made(Find, aligner, sets, wanted)

    @classmethod
    def best_hits(cls, aligner: Options, genomes: Any, **wanted: Unpack[JobKeywords]) -> "Job":
        """Finds each sequence's best hit in each other genome.

        `genomes` are files or folders, a table with a `genome_column`, or a mapping from each
        genome's name to its sequences.
        """
        from gpualign.formats.genomes import genomes_input
        from gpualign.runs.best_hits import BestHits

        return cls._made(BestHits, aligner, {"genomes": genomes_input(genomes)}, wanted, top=1)

    @classmethod
    def purge(
        cls,
        aligner: Options,
        sequences: Sequences,
        against: Sequences,
        **wanted: Unpack[FilterKeywords],
    ) -> "Job":
        """Keeps the records of `sequences` that the filters link to nothing in `against`."""
        from gpualign.runs.purge import Purge

        return cls._made(Purge, aligner, {"sequences": sequences, "against": against}, wanted)

    def table(self) -> pa.Table:
        """Runs the job, and returns its whole result."""
        return Run(self._recipe).table()

    def stream(self) -> pa.RecordBatchReader:
        """Returns a reader that aligns a batch at a time, as it is read."""
        run = Run(self._recipe)
        return pa.RecordBatchReader.from_batches(run.schema, (rows.table for _, rows in run.rows()))

    def write(
        self,
        output: str | os.PathLike[str],
        *,
        format: OutputFormat | None = None,
        value: str | None = None,
        overwrite: bool = False,
        part_size: int | None = None,
        shard: str | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
        aai: str | os.PathLike[str] | None = None,
        removed: str | os.PathLike[str] | None = None,
    ) -> Summary:
        """Runs the job into a file, or to standard output if `output` is `-`.

        A folder, or a name that ends in `/`, becomes a dataset that can be resumed. For
        `best_hits`, `aai` names a further file, for the average identity of each two genomes.
        For `purge`, `removed` names one that lists the records left out.
        """
        progress = progress or (lambda done, total: None)
        files = [location for each in self._recipe.inputs for location in each.files]
        for flag, path in (("--aai", aai), ("--removed", removed)):
            if path is not None and (shard or os.path.abspath(path) == os.path.abspath(output)):
                raise OptionError(
                    f"{flag} needs the whole result, and a file of its own. Once all shards are "
                    f"done, run the command again with {flag} and with no --shard."
                )
        averages = (
            None if aai is None else self._aai_output(Destination(aai, None, overwrite), files)
        )
        is_purge = self._recipe.comparison.command == "purge"
        if removed is not None and not is_purge:
            raise OptionError("--removed is for purge. Drop it.")
        listing = Destination(removed, None, overwrite).opened(files, "a table of sequences")
        if _is_folder(output):
            from gpualign.datasets.purged import list_removed_from
            from gpualign.datasets.shards import shard_of
            from gpualign.datasets.stored import StoredResult
            from gpualign.datasets.writing import DatasetOptions, write_dataset

            if format not in (None, "parquet") or value:
                raise OptionError("A dataset is Parquet. Write it so, then use convert.")
            options = DatasetOptions(shard_of(shard), part_size, overwrite, scheduler)
            if overwrite and shard:
                raise OptionError(
                    "With --overwrite, shards would remove each other's parts. "
                    f"Clear {location_of(output).name} first."
                )
            summary = write_dataset(self._recipe, location_of(output), options, progress)
            if averages:
                stored, identities = StoredResult(output), AverageIdentities()
                for batch in stored.batches():
                    identities.add(batch)
                averages.write(identities.table(stored.info.record), stored.info.scheme)
            if listing:
                list_removed_from(location_of(output), listing)
            return summary
        for name, given in (("part_size", part_size), ("scheduler", scheduler), ("shard", shard)):
            if given is not None:
                raise OptionError(
                    f"{flag_of(name)} is for a dataset. Write to FOLDER/, with the slash."
                )

        destination = Destination(output, format, overwrite, value)
        if is_purge:
            from gpualign.datasets.purged import write_purged

            return write_purged(self._recipe, destination, listing, progress)
        return self._to_file(Output(destination, files), progress, averages)

    def estimate(self, *, part_size: int | None = None, shard: str | None = None) -> "Estimate":
        """Plans the job and times a small sample of it on this machine, writing nothing."""
        from gpualign.datasets.estimate import estimate
        from gpualign.datasets.filling import new_manifest, refuse_pipes
        from gpualign.datasets.shards import shard_of
        from gpualign.datasets.writing import DatasetOptions

        options = DatasetOptions(shard_of(shard), part_size)
        refuse_pipes(self._recipe.inputs)
        run = Run(self._recipe)
        with run.releasing():
            return estimate(run, new_manifest(run, part_size), options.shard)

    def __repr__(self) -> str:
        names = ", ".join(name for each in self._recipe.inputs for name in each.names)
        return f"<Job: {self._recipe.comparison.command} of {names}>"

    @classmethod
    def _made(
        cls,
        comparison: type[Comparison],
        options: Options,
        given: dict[str, Any],
        wanted: Mapping[str, Any],
        **implied: Any,
    ) -> "Job":
        """Checks the keywords and the inputs, as far as that can be done without reading."""
        if not isinstance(options, Options):
            raise OptionError(f"A job begins with an Aligner, not with {type(options).__name__}.")
        wanted = dict(wanted)
        if "screen" in wanted:
            options = replace(options, screen=wanted.pop("screen"))
        if unknown := wanted.keys() - comparison.keywords:
            raise OptionError(
                f"{min(unknown)!r} is not one of {', '.join(sorted(comparison.keywords))}. "
                "Options for how to align go to Aligner(), and the names of columns to read()."
            )
        request = Request(**wanted, **implied)
        evalue = options.evalue or request.evalue or request.max_evalue is not None
        if evalue or options.evalue_model:
            model = request.evalue_model or options.evalue_model
            request = replace(request, evalue=evalue, evalue_model=model)
        if request.per_pair > 1 and options.mode != "local":
            raise OptionError("--per-pair gives further local alignments. Add --mode local.")
        if request.aligned and options.translate:
            raise OptionError("Two gapped strings cannot show codons. Drop --aligned, or use show.")
        inputs = tuple(input_of(*each) for each in given.items())
        if sum(location.name == "-" for each in inputs for location in each.files) > 1:
            raise OptionError("Standard input can be only one of the inputs.")
        return cls(
            Recipe(comparison, inputs, request, comparison.checked(inputs, options, request))
        )

    def _aai_output(self, destination: Destination, inputs: list[Location]) -> Output:
        if self._recipe.comparison.command != "best-hits":
            raise OptionError("--aai is for best-hits. Drop it.")
        if self._recipe.request.report == "score":
            raise OptionError("--aai needs the alignments. Drop it, or --report score.")
        return Output(destination, inputs, "a table of genomes")

    def _to_file(self, output: Output, progress: Progress, averages: Output | None) -> Summary:
        identities = AverageIdentities()
        started = time.perf_counter()
        inputs = self._recipe.inputs
        if output.kind.shows_columns and self._recipe.comparison is AllVsAll:
            inputs = tuple(each.carrying(EVERY, BUT_THE_MAIN) for each in inputs)
        run = Run(replace(self._recipe, inputs=inputs, takes_any_evalues=output.kind.shows_evalues))
        with output.writer(run.info()) as writer, closing(run.rows()) as batches:
            for _, rows in batches:
                writer.write(rows)
                if averages:
                    identities.add(rows.table)
                progress(run.tally.done, total := run.comparison.expected_pairs())
                output.check_growth(run.tally.done / total if total else 1)
            writer.finish(run.metadata())
        if averages:
            averages.write(identities.table(run.record()), run.scheme)
        return summary_of(run, started, output.name)


def _is_folder(output: str | os.PathLike[str]) -> bool:
    location = location_of(output)
    with location.writing():
        return location.name != "-" and (location.name.endswith("/") or location.kind() == "folder")
