"""Writes parts on a Dask worker, which reads the inputs and picks a back end for itself."""

import os
import secrets
import sys
import threading
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from gpualign.backends import machine
from gpualign.backends.dispatch import with_own_gpus
from gpualign.datasets.filling import open_dataset, write_parts
from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.errors import BackendError, held_warnings
from gpualign.options import Options
from gpualign.plans.steps import Tally
from gpualign.runs.comparisons import Comparison, comparison_of
from gpualign.runs.run import Recipe

_IDLE_SECONDS = 5  # With no part for so long, a worker gives back the memory of its GPU.


@dataclass(frozen=True, repr=False)
class WorkerJob:
    """What a worker needs to know."""

    recipe: Recipe
    folder: Folder
    local_workers: int = 0  # of a cluster that we started on this machine
    name: str = field(default_factory=lambda: secrets.token_hex(8))


@dataclass
class _Joined:
    """A job's sequences and its back end, which stay ready from one part to the next."""

    run: Comparison
    manifest: Manifest
    release: threading.Timer | None = None


# A worker holds one copy of the sequences, and gives one part at a time all its threads.
_lock = threading.Lock()
_joined: dict[str, _Joined] = {}


def write_part(job: WorkerJob, number: int) -> tuple[Tally, str, list[str]]:
    """Returns the work that was done, the name of the back end, and any warnings."""
    with _lock, held_warnings() as messages:
        # Taken out while in use, so that a retry never inherits a reader that has failed.
        joined = _joined.pop(job.name) if job.name in _joined else _join(job)
        run, manifest = joined.run, joined.manifest
        run.tally = Tally()
        if joined.release:
            joined.release.cancel()
            joined.release.join()  # It may have begun already.
        try:
            # A worker may have died between writing the part and saying so.
            if job.folder.state(manifest, number) != "done":
                write_parts(run, job.folder, manifest, [number])
        except BaseException:
            run.context.backend.release()
            raise
        joined.release = threading.Timer(_IDLE_SECONDS, run.context.backend.release)
        joined.release.daemon = True
        joined.release.start()
        _joined[job.name] = joined
        return run.tally, run.context.backend.name, messages


def _join(job: WorkerJob) -> _Joined:
    while _joined:
        _joined.popitem()[1].run.context.backend.release()
    if job.folder.manifest() is None:
        raise BackendError(
            f"A Dask worker cannot see {job.folder.name}. Use storage that all workers share."
        )
    options = options_on(import_module("distributed").get_worker(), job)
    run = comparison_of(replace(job.recipe, options=options))
    run.keeps_memory = True
    return _Joined(run, open_dataset(run, job.folder))


def options_on(worker: Any, job: WorkerJob) -> Options:
    """Returns the options for one worker, with its own threads and GPUs."""
    options, threads = job.recipe.options, worker.state.nthreads
    if job.local_workers:
        options = with_own_gpus(options, int(worker.name), job.local_workers)
    elif "dask_cuda" in sys.modules and options.backend in ("auto", "cuda"):
        # dask-cuda shows a worker every GPU, with its own first, and one thread by default.
        workers = len(os.environ.get("CUDA_VISIBLE_DEVICES", "").split(","))
        threads = max(machine.threads_for(options) // workers, 1) if threads == 1 else threads
        options = replace(options, gpus=(0,))
    return replace(options, threads=options.threads or threads)
