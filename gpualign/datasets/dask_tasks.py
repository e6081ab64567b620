"""Runs parts as Dask tasks. Each worker reads, picks its back end and writes for itself."""

import logging
import secrets
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import islice
from typing import Any

from gpualign.backends import machine
from gpualign.backends.dispatch import with_own_gpus
from gpualign.datasets.filling import open_dataset, write_parts
from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.errors import BackendError, GpualignError, held_warnings, warn
from gpualign.escapes import without_credentials
from gpualign.formats.storage.location import cause_of
from gpualign.options import Options
from gpualign.plans.steps import Tally
from gpualign.runs.comparisons import Comparison, comparison_of
from gpualign.runs.run import Recipe

# Two more tries outlast a lost worker, and still end soon on a part that always fails.
_RETRIES = 2
# Only this many tasks are submitted at once, so the scheduler's memory stays bounded.
_IN_FLIGHT = 10_000
# A worker holds one copy of the sequences, and gives one part at a time all its threads.
_lock = threading.Lock()
_joined: dict[str, tuple[Comparison, Manifest]] = {}


@dataclass(frozen=True, repr=False)
class WorkerJob:
    """What a worker needs to know."""

    recipe: Recipe
    folder: Folder
    local_workers: int = 0  # of a cluster that we started on this machine
    name: str = field(default_factory=lambda: secrets.token_hex(8))


def dask() -> Any:
    try:
        return import_module("distributed")
    except ImportError:
        raise BackendError(
            "--scheduler needs Dask. In gpualign's folder, run: pip install '.[dask]'"
        ) from None


def write_on_cluster(
    scheduler: Any, job: WorkerJob, numbers: Sequence[int]
) -> Generator[tuple[Tally, str], None, None]:
    """Has workers write the parts. Yields each one's work and back end, as it is done."""
    with _client(scheduler, job) as (client, job):
        # Sequences in memory travel once, and not with every part.
        sent = client.submit(lambda: job, key=f"order-{job.name}")
        waiting = iter(numbers)

        def submit(count: int) -> list[Any]:
            return [
                client.submit(_write_part, sent, n, key=f"part-{job.name}-{n}", retries=_RETRIES)
                for n in islice(waiting, count)
            ]

        running = dask().as_completed(submit(_IN_FLIGHT), loop=client.loop)
        for future in running:
            tally, backend, messages = future.result()
            running.update(submit(1))
            for message in messages:
                warn(message)
            yield tally, backend


@contextmanager
def _client(scheduler: Any, job: WorkerJob) -> Iterator[tuple[Any, WorkerJob]]:
    """Connects to an address, to `local` or through a client. Also adapts the job to one worker."""
    distributed = dask()
    name = without_credentials(str(scheduler))
    try:
        with ExitStack() as stack:
            client = scheduler
            if scheduler == "local":
                options = job.recipe.options
                workers = machine.threads_for(options)
                memory = max(machine.memory_for(options) // workers, 2**20)
                recipe = replace(job.recipe, options=replace(options, threads=1, memory=memory))
                job = replace(job, recipe=recipe, local_workers=workers)
                client = stack.enter_context(_local_cluster(workers))
            if not isinstance(client, distributed.Client):
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            if not client.nthreads():
                warn(f"The Dask cluster at {name} has no workers yet. The parts wait for them.")
            yield client, job
    except GpualignError:
        raise
    except distributed.KilledWorker:
        raise BackendError(
            "Several Dask workers died on one part. Give them more memory, or lower --memory; "
            "then the same command goes on from here."
        ) from None
    except Exception as error:  # a worker can raise anything, such as that it lacks gpualign
        raise BackendError(
            f"The Dask cluster at {name} failed ({type(error).__name__}: {cause_of(error)}). "
            "Once that is mended, the same command goes on from here."
        ) from None


def _local_cluster(workers: int) -> Any:
    return dask().LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


def _write_part(job: WorkerJob, number: int) -> tuple[Tally, str, list[str]]:
    with _lock, held_warnings() as messages:
        # Taken out while in use, so that a retry never inherits a reader that has failed.
        run, manifest = _joined.pop(job.name) if job.name in _joined else _join(job)
        run.tally = Tally()
        # A worker may have died between writing the part and saying so.
        if job.folder.state(manifest, number) != "done":
            write_parts(run, job.folder, manifest, [number])
        _joined[job.name] = run, manifest
        return run.tally, run.context.backend.name, messages


def _join(job: WorkerJob) -> tuple[Comparison, Manifest]:
    _joined.clear()
    if job.folder.manifest() is None:
        raise BackendError(
            f"A Dask worker cannot see {job.folder.name}. Use storage that all workers share."
        )
    run = comparison_of(replace(job.recipe, options=options_on(dask().get_worker(), job)))
    return run, open_dataset(run, job.folder)


def options_on(worker: Any, job: WorkerJob) -> Options:
    """Returns the options for one worker, with its own threads and GPUs."""
    options = job.recipe.options
    options = replace(options, threads=options.threads or worker.state.nthreads)
    if job.local_workers:
        return with_own_gpus(options, int(worker.name), job.local_workers)
    # dask-cuda shows a worker every GPU, with its own first.
    if "dask_cuda" in sys.modules and options.backend in ("auto", "cuda"):
        return replace(options, gpus=(0,))
    return options
