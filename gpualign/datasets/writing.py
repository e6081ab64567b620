"""Writes a job as a dataset: does the parts of one shard that are missing, here or with Dask."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Any

from gpualign.backends.dispatch import host_backend
from gpualign.checks import whole_number
from gpualign.datasets.dask_tasks import WorkerJob, dask, write_on_cluster
from gpualign.datasets.filling import open_dataset, refuse_pipes, write_parts
from gpualign.datasets.folder import Folder, State
from gpualign.datasets.shards import Shard
from gpualign.errors import counted, warn
from gpualign.formats.storage.location import Location
from gpualign.frozen import frozen
from gpualign.options import stored_evalue_model
from gpualign.runs.run import Recipe, Run
from gpualign.runs.summary import Progress, Summary, summary_of


@frozen
class DatasetOptions:
    """The flags that are about a dataset. `scheduler` is an address, `local` or a Dask client."""

    shard: Shard
    part_size: int | None
    overwrite: bool = False
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.part_size is not None:
            whole_number("--part-size", self.part_size, 1)


def write_dataset(
    recipe: Recipe, location: Location, options: DatasetOptions, progress: Progress
) -> Summary:
    started = time.perf_counter()
    refuse_pipes(recipe.inputs)
    folder = Folder.for_writing(location)
    if options.overwrite:
        folder.check_unused()
    else:
        recipe = _as_begun(recipe, folder)
    # With a cluster, this machine need have none of the workers' GPUs.
    run = Run(recipe, dask() and host_backend(recipe.options) if options.scheduler else None)
    manifest = open_dataset(run, folder, options.part_size, options.overwrite)
    states = folder.states(manifest, manifest.plan.share(*options.shard))
    numbers = [number for number, state in states.items() if state != "done"]
    total = sum(len(manifest.plan.pairs(number)) for number in numbers)
    backends = set()
    if options.scheduler and numbers:
        parts = write_on_cluster(options.scheduler, WorkerJob(recipe, folder), numbers)
        with location.claimed(alone=False), closing(parts):
            for tally, backend in parts:
                run.tally.add(tally)
                backends.add(backend)
                progress(run.tally.done, total)
    else:
        write_parts(run, folder, manifest, numbers, lambda: progress(run.tally.done, total))
    folder.check_done(manifest, states)
    for name in run.comparison.stamps.by_name():
        run.comparison.stamps.check(name)
    folder.remove_partial_files(states)
    outcome = _outcome(list(states.values()), len(manifest.plan), options.shard)
    return summary_of(run, started, f"{folder.name}: {outcome}", " and ".join(sorted(backends)))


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
