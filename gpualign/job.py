"""A job: what to align and which rows to keep, and each way to have its result."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict, Unpack

import pyarrow as pa

from gpualign.backends.dispatch import host_backend
from gpualign.checks import whole_number
from gpualign.datasets.dask_tasks import Order, dask, fill_on
from gpualign.datasets.estimate import Estimate, estimate
from gpualign.datasets.filling import fill, join, planned, refuse_pipes
from gpualign.datasets.folder import Folder
from gpualign.datasets.shards import Shard, parse_shard
from gpualign.errors import OptionError, counted
from gpualign.formats.inputs import Input, input_of
from gpualign.formats.output import Output
from gpualign.formats.storage.addresses import place_of
from gpualign.formats.storage.place import Place
from gpualign.options import Options, Request
from gpualign.runs.run import Run
from gpualign.runs.shapes import AllVsAll, Find, Pairs, Search, Shape
from gpualign.runs.summary import Summary, summary_of
from gpualign.vocabulary import CoverageOf, OutputFormat, RankBy, Report, Screening, flag_of

Sequences = Any  # docs/python.md lists what may stand for sequences
Progress = Callable[[int, float | None], object]  # the pairs done, and how many there seem to be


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

    _shape: type[Shape]
    _inputs: tuple[Input, ...]
    _request: Request
    _options: Options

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
        return self._start(self._options).table()

    def stream(self) -> pa.RecordBatchReader:
        """Aligns batch by batch, as the reader is read."""
        run = self._start(self._options)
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
            return self._to_dataset(
                place_of(output), overwrite, part_size, shard, scheduler, progress
            )
        for name, given in (("part_size", part_size), ("scheduler", scheduler), ("shard", shard)):
            if given is not None:
                raise OptionError(
                    f"{flag_of(name)} is for a dataset. Write to FOLDER/, with the slash."
                )
        places = [place for each in self._inputs for place in each.places]
        return self._to_file(Output(output, format, overwrite, places, value), progress)

    def estimate(self, *, part_size: int | None = None, shard: str | None = None) -> Estimate:
        """Plans the job, and times a small sample of it here."""
        share = _share(part_size, shard)
        refuse_pipes(self._inputs)
        run = self._start(self._options)
        return estimate(run, planned(run, part_size), share)

    def __repr__(self) -> str:
        names = ", ".join(name for each in self._inputs for name in each.names)
        return f"<Job: {self._shape.command} of {names}>"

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
        return cls(shape, inputs, request, shape.checked(inputs, options, request))

    @property
    def _start(self) -> Callable[..., Run]:
        return partial(Run, self._shape, self._inputs, self._request)

    def _to_file(self, output: Output, progress: Progress) -> Summary:
        started, run = time.perf_counter(), self._start(self._options)
        with output.writer(run.heading()) as writer, closing(run.rows()) as batches:
            for _, rows in batches:
                writer.write(rows)
                progress(run.tally.passed, run.shape.expected_pairs())
            writer.finish(run.metadata())
        return summary_of(run, started, output.name)

    def _to_dataset(
        self,
        place: Place,
        overwrite: bool,
        part_size: int | None,
        shard: str | None,
        scheduler: Any,
        progress: Progress,
    ) -> Summary:
        started, share = time.perf_counter(), _share(part_size, shard)
        if overwrite and shard:
            raise OptionError(
                f"With --overwrite, shards would remove each other's parts. "
                f"Clear {place.name} first."
            )
        refuse_pipes(self._inputs)
        folder, backends = Folder.for_writing(place), set()
        if overwrite:
            folder.check_unused()
        # With a cluster, this machine need have none of the workers' GPUs.
        run = self._start(
            self._options, dask() and host_backend(self._options) if scheduler else None
        )
        manifest = join(run, folder, part_size, overwrite)
        states = folder.states(manifest, manifest.plan.share(*share))
        numbers = [number for number, state in states.items() if state != "done"]
        total = sum(len(manifest.plan.pairs(number)) for number in numbers)
        if scheduler and numbers:
            order = Order(self._start, self._options, folder)
            with place.claimed(alone=False), closing(fill_on(scheduler, order, numbers)) as parts:
                for tally, backend in parts:
                    run.tally.add(tally)
                    backends.add(backend)
                    progress(run.tally.passed, total)
        else:
            fill(run, folder, manifest, numbers, lambda: progress(run.tally.passed, total))
        folder.check_done(manifest, states)
        for name in run.shape.stamps.by_name():
            run.shape.stamps.check(name)
        folder.sweep(states)

        outcome = f"{folder.name}: {len(numbers):,} of its {counted(len(manifest.plan), 'part')}"
        if mended := sum(state == "damaged" for state in states.values()):
            outcome += f", {mended:,} in place of damaged ones"
        if kept := len(states) - len(numbers):
            outcome += f", with {kept:,} already done"
        outcome += f", as shard {share.number}/{share.of}" * (share.of > 1)
        return summary_of(run, started, outcome, " and ".join(sorted(backends)))


def _is_folder(output: str | os.PathLike[str]) -> bool:
    place = place_of(output)
    with place.writing():
        return place.name != "-" and (place.name.endswith("/") or place.kind() == "folder")


def _share(part_size: int | None, shard: str | None) -> Shard:
    if part_size is not None:
        whole_number("--part-size", part_size, 1)
    return Shard(0, 1) if shard is None else parse_shard(str(shard), os.environ)
