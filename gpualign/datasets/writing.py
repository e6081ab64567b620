"""Writes a job as a dataset: does the parts of one shard that are missing, here or with Dask."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from gpualign.backends.dispatch import host_backend
from gpualign.checks import whole_number
from gpualign.datasets.dask_tasks import dask, write_on_cluster
from gpualign.datasets.dask_worker import WorkerJob
from gpualign.datasets.filling import open_dataset, refuse_pipes, write_parts
from gpualign.datasets.folder import Folder, State
from gpualign.datasets.shards import Shard, shard_of
from gpualign.datasets.stored import StoredResult
from gpualign.errors import OptionError, counted, warn
from gpualign.formats.output import Destination
from gpualign.formats.storage.addresses import location_of
from gpualign.options import stored_evalue_model
from gpualign.results.rows import Rows
from gpualign.runs.comparisons import comparison_of
from gpualign.runs.outputs import check_distinct, fill, named_outputs
from gpualign.runs.run import ROWS, Recipe
from gpualign.runs.summary import Progress, Summary
from gpualign.vocabulary import flag_of


@dataclass(frozen=True)
class DatasetOptions:
    """The flags that are about a dataset. `scheduler` is an address, `local` or a Dask client."""

    shard: str | None
    part_size: int | None
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.part_size is not None:
            whole_number("--part-size", self.part_size, 1)

    @property
    def share(self) -> Shard:
        return shard_of(self.shard)


def write_dataset(
    recipe: Recipe,
    destinations: dict[str, Destination],
    options: DatasetOptions,
    progress: Progress | None,
) -> Summary:
    """Writes the parts, and then makes any further outputs from the complete dataset."""
    check_distinct(each.name for each in destinations.values())
    main, share = destinations.pop(ROWS), options.share
    _check(main, destinations, options)
    further = named_outputs(recipe, destinations)
    refuse_pipes(recipe.inputs)
    folder = Folder.for_writing(location := location_of(main.path))
    if main.overwrite:
        folder.check_unused()
    else:
        recipe = _as_begun(recipe, folder)
    # With a cluster, this machine need have none of the workers' GPUs.
    backend = dask() and host_backend(recipe.options) if options.scheduler else None
    run = comparison_of(recipe, backend)
    manifest = open_dataset(run, folder, options.part_size, main.overwrite)
    states = folder.states(manifest, manifest.plan.share(*share))
    numbers = [number for number, state in states.items() if state != "done"]
    total = sum(len(manifest.plan.pairs(number)) for number in numbers)
    run.progress = lambda done, _: progress and progress(done, total)
    backends = set()
    if options.scheduler and numbers:
        parts = write_on_cluster(options.scheduler, WorkerJob(recipe, folder), numbers)
        with location.claimed(alone=False), closing(parts):
            for tally, name in parts:
                run.tally.add(tally)
                backends.add(name)
                run.progress(run.tally.done, total)
    else:
        write_parts(run, folder, manifest, numbers)
    folder.check_done(manifest, states)
    for name in run.reading.stamps.by_name():
        run.reading.stamps.check(name)
    folder.remove_partial_files(manifest, states)
    for output in further:
        stored = _stored_batches(folder, output.source)
        fill(run, [output], ({output.source: Rows(each, run.scheme)} for each in stored))
    outcome = _outcome(list(states.values()), len(manifest.plan), share)
    return run.summary([f"{folder.name}: {outcome}"], " and ".join(sorted(backends)))


def _check(main: Destination, further: dict[str, Destination], options: DatasetOptions) -> None:
    if main.format not in (None, "parquet") or main.value or main.columns:
        raise OptionError("A dataset is Parquet. Write it so, then use convert.")
    if options.shard and further:
        raise OptionError(
            f"{(flag := flag_of(min(further)))} needs the whole result. Once all shards are "
            f"done, run the command again with {flag} and with no --shard."
        )
    if options.shard and main.overwrite:
        raise OptionError(
            f"With --overwrite, shards would remove each other's parts. Clear {main.name} first."
        )


def _stored_batches(folder: Folder, table: str) -> Iterator[pa.RecordBatch]:
    if table == ROWS:
        return StoredResult(folder.location).batches()
    parts = range(len(folder.existing_manifest().plan))
    return (batch for number in parts for batch in folder.further(table, number).to_batches())


def _as_begun(recipe: Recipe, folder: Folder) -> Recipe:
    """Keeps to the E-values that an earlier version gave this command line, and began with."""
    request = recipe.request
    if not request.evalue or (manifest := folder.manifest()) is None:
        return recipe
    flags = manifest.job["flags"]
    if request.evalue_model or stored_evalue_model(flags) != "plain":
        request = request.going_on_from(flags, folder.name, "pass --overwrite")
        return replace(recipe, request=request)
    warn(
        f"{folder.name} was begun with plain E-values, and goes on with them. Repeats and biased "
        "composition can make those far too low. For adjusted ones, pass --overwrite."
    )
    return replace(recipe, request=replace(request, evalue_model="plain"))


def _outcome(before: list[State], parts: int, shard: Shard) -> str:
    """Says which parts a run has written, from the states in which it found those of its shard."""
    kept, mended = before.count("done"), before.count("damaged")
    outcome = f"{len(before) - kept:,} of its {counted(parts, 'part')}"
    outcome += f", {mended:,} in place of damaged ones" * bool(mended)
    outcome += f", with {kept:,} already done" * bool(kept)
    return outcome + f", as shard {shard.number}/{shard.of}" * (shard.of > 1)
