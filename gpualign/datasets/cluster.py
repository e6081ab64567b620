"""Runs parts as Dask tasks. Each worker reads, picks its back end and writes for itself."""

import logging
import secrets
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import islice
from typing import Any

from gpualign.backends import machine
from gpualign.datasets.filler import Filler
from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.errors import BackendError, GpualignError, GpualignWarning, warn
from gpualign.io.places import cause_of
from gpualign.io.recipe import Recipe
from gpualign.jobs.job import Tally
from gpualign.views.escapes import without_credentials

_RETRIES = 2
_IN_FLIGHT = 10_000  # tasks, so that the scheduler's memory does not grow with the job
# A worker holds one copy of the sequences, and gives one part at a time all its threads.
_lock = threading.Lock()
_joined: dict[str, tuple[Filler, Manifest]] = {}


@dataclass(frozen=True, repr=False)
class _Order:
    recipe: Recipe
    folder: Folder
    run: str


def dask() -> Any:
    try:
        return import_module("distributed")
    except ImportError:
        raise BackendError(
            "--scheduler needs Dask. In gpualign's folder, run: pip install '.[dask]'"
        ) from None


def fill_on(
    scheduler: str, recipe: Recipe, folder: Folder, numbers: Sequence[int]
) -> Generator[tuple[Tally, str], None, None]:
    """For each part as it is done: what it took, and on which back end."""
    with _client(scheduler, recipe) as (client, recipe):
        order, waiting = _Order(recipe, folder, secrets.token_hex(8)), iter(numbers)

        def submit(count: int) -> list[Any]:
            return [
                client.submit(_write_part, order, n, key=f"part-{order.run}-{n}", retries=_RETRIES)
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
def _client(scheduler: str, recipe: Recipe) -> Iterator[tuple[Any, Recipe]]:
    """Also gives the recipe as one worker should follow it."""
    distributed, name = dask(), without_credentials(scheduler)
    try:
        with ExitStack() as stack:
            cluster: Any = scheduler
            if scheduler == "local":
                options = recipe.options
                workers = options.threads or machine.default_threads()
                memory = max(int(options.memory or machine.default_memory()) // workers, 2**20)
                recipe = replace(recipe, options=replace(options, threads=1, memory=memory))
                cluster = stack.enter_context(_local_cluster(workers))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            if not client.nthreads():
                warn(f"The Dask cluster at {name} has no workers yet. The parts wait for them.")
            yield client, recipe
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


def _write_part(order: _Order, number: int) -> tuple[Tally, str, list[str]]:
    with _lock, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpualignWarning)
        # Taken out while in use, so that a retry never inherits a reader that has failed.
        filler, manifest = _joined.pop(order.run) if order.run in _joined else _join(order)
        filler.job.tally = Tally()
        # A worker may have died between writing the part and saying so.
        if order.folder.state(manifest, number) != "done":
            filler.fill(order.folder, manifest, [number])
        _joined[order.run] = filler, manifest
        messages = [str(each.message) for each in caught if each.category is GpualignWarning]
        return filler.job.tally, filler.job.backend.name, messages


def _join(order: _Order) -> tuple[Filler, Manifest]:
    _joined.clear()
    if order.folder.manifest() is None:
        raise BackendError(
            f"A Dask worker cannot see {order.folder.name}. Use storage that all workers share."
        )
    options = order.recipe.options
    options = replace(options, threads=options.threads or dask().get_worker().state.nthreads)
    filler = Filler(replace(order.recipe, options=options))
    return filler, filler.join(order.folder)
