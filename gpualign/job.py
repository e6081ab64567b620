"""A job: what to align and which rows to keep, and each way to have its result."""

import os
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from gpualign.datasets.estimate import Estimate, estimate
from gpualign.datasets.filling import planned, refuse_pipes
from gpualign.datasets.shards import shard_of
from gpualign.datasets.writing import DatasetOptions, write_dataset
from gpualign.errors import OptionError
from gpualign.formats.inputs import input_of
from gpualign.formats.output import Output
from gpualign.formats.storage.addresses import place_of
from gpualign.options import Options, Request
from gpualign.runs.run import Recipe, Run
from gpualign.runs.shapes import AllVsAll, Find, Pairs, Search, Shape
from gpualign.runs.summary import Progress, Summary, summary_of
from gpualign.vocabulary import CoverageOf, OutputFormat, RankBy, Report, Screening, flag_of

Sequences = Any  # docs/python.md lists what may stand for sequences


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
    plain_ids: bool
    positives: bool
    sites: bool
    screen: Screening | bool
    rank_by: RankBy
    keep_ties: bool
    group_by: str | None
    both_orders: bool
    no_self: bool


@dataclass(frozen=True, repr=False)
class Job:
    """Make one with `pairs`, `all_vs_all`, `search` or `find`. It is immutable, survives pickling,
    and can be run any number of times.
    """

    _recipe: Recipe

    @classmethod
    def pairs(
        cls,
        aligner: Options,
        queries: Sequences,
        targets: Sequences = None,
        **wanted: Unpack[Wanted],
    ) -> "Job":
        """Query i with target i; or, with no targets, the rows of a table of pairs."""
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
        **wanted: Unpack[Wanted],
    ) -> "Job":
        """Each pair i < j once; `include_self` adds i = j. With `add`, just the pairs it brings."""
        sets = {"sequences": sequences} | ({} if add is None else {"add": add})
        return cls._made(AllVsAll, aligner, sets, {**wanted, "include_self": include_self})

    @classmethod
    def search(
        cls, aligner: Options, queries: Sequences, targets: Sequences, **wanted: Unpack[Wanted]
    ) -> "Job":
        """Every query with every target."""
        return cls._made(Search, aligner, {"queries": queries, "targets": targets}, wanted)

    @classmethod
    def find(
        cls, aligner: Options, patterns: Sequences, texts: Sequences, **wanted: Unpack[Wanted]
    ) -> "Job":
        """Every end in every text where a whole pattern occurs within `max_distance` edits."""
        given = {"patterns": patterns, "texts": texts}
        sets = {k: [each] if isinstance(each, str | bytes) else each for k, each in given.items()}
        return cls._made(Find, aligner, sets, wanted)

    def table(self) -> pa.Table:
        return Run(self._recipe).table()

    def stream(self) -> pa.RecordBatchReader:
        """Aligns batch by batch, as the reader is read."""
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
    ) -> Summary:
        """To a file; to a dataset, if `output` is a folder or ends in `/`; or to `-`."""
        progress = progress or (lambda done, total: None)
        if _is_folder(output):
            if format not in (None, "parquet") or value:
                raise OptionError("A dataset is Parquet. Write it so, then use convert.")
            options = DatasetOptions(shard_of(shard), part_size, overwrite, scheduler)
            if overwrite and shard:
                raise OptionError(
                    "With --overwrite, shards would remove each other's parts. "
                    f"Clear {place_of(output).name} first."
                )
            return write_dataset(self._recipe, place_of(output), options, progress)
        for name, given in (("part_size", part_size), ("scheduler", scheduler), ("shard", shard)):
            if given is not None:
                raise OptionError(
                    f"{flag_of(name)} is for a dataset. Write to FOLDER/, with the slash."
                )
        places = [place for each in self._recipe.inputs for place in each.places]
        return self._to_file(Output(output, format, overwrite, places, value), progress)

    def estimate(self, *, part_size: int | None = None, shard: str | None = None) -> Estimate:
        """Plans the job, and times a small sample of it here."""
        options = DatasetOptions(shard_of(shard), part_size)
        refuse_pipes(self._recipe.inputs)
        run = Run(self._recipe)
        return estimate(run, planned(run, part_size), options.shard)

    def __repr__(self) -> str:
        names = ", ".join(name for each in self._recipe.inputs for name in each.names)
        return f"<Job: {self._recipe.shape.command} of {names}>"

    @classmethod
    def _made(
        cls, shape: type[Shape], options: Options, given: dict[str, Any], wanted: Mapping[str, Any]
    ) -> "Job":
        if not isinstance(options, Options):
            raise OptionError(f"A job begins with an Aligner, not with {type(options).__name__}.")
        wanted = dict(wanted)
        if "screen" in wanted:
            options = replace(options, screen=wanted.pop("screen"))
        if unknown := wanted.keys() - shape.keywords:
            raise OptionError(
                f"{min(unknown)!r} is not one of {', '.join(sorted(shape.keywords))}. "
                "Options for how to align go to Aligner(), and the names of columns to read()."
            )
        request = Request(**wanted)
        request = replace(
            request, evalue=options.evalue or request.evalue or request.max_evalue is not None
        )
        if request.aligned and options.translate:
            raise OptionError("Two gapped strings cannot show codons. Drop --aligned, or use show.")
        inputs = tuple(input_of(*each) for each in given.items())
        if sum(place.name == "-" for each in inputs for place in each.places) > 1:
            raise OptionError("Standard input can be only one of the inputs.")
        return cls(Recipe(shape, inputs, request, shape.checked(inputs, options, request)))

    def _to_file(self, output: Output, progress: Progress) -> Summary:
        started, run = time.perf_counter(), Run(self._recipe)
        with output.writer(run.heading()) as writer, closing(run.rows()) as batches:
            for _, rows in batches:
                writer.write(rows)
                progress(run.tally.done, run.shape.expected_pairs())
            writer.finish(run.metadata())
        return summary_of(run, started, output.name)


def _is_folder(output: str | os.PathLike[str]) -> bool:
    place = place_of(output)
    with place.writing():
        return place.name != "-" and (place.name.endswith("/") or place.kind() == "folder")
