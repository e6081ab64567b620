"""Runs parts as Dask tasks. Each worker reads, picks its back end and writes for itself."""

import logging
import secrets
import sys
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import islice
from typing import Any

from gpualign.backends import machine
from gpualign.backends.dispatch import with_own_gpus
from gpualign.datasets.filling import fill, join
from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.errors import BackendError, GpualignError, GpualignWarning, warn, with_flags
from gpualign.escapes import without_credentials
from gpualign.formats.storage.place import cause_of
from gpualign.options import Options
from gpualign.plans.steps import Tally
from gpualign.runs.run import Recipe, Run

_RETRIES = 2
_IN_FLIGHT = 10_000  # tasks, so that the scheduler's memory does not grow with the job
# A worker holds one copy of the sequences, and gives one part at a time all its threads.
_lock = threading.Lock()
_joined: dict[str, tuple[Run, Manifest]] = {}


@dataclass(frozen=True, repr=False)
class Order:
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


def fill_on(
    scheduler: Any, order: Order, numbers: Sequence[int]
) -> Generator[tuple[Tally, str], None, None]:
    """For each part as it is done: what it took, and on which back end."""
    with _client(scheduler, order) as (client, order):
        # Sequences in memory travel once, and not with every part.
        sent, waiting = client.submit(lambda: order, key=f"order-{order.name}"), iter(numbers)

        def submit(count: int) -> list[Any]:
            return [
                client.submit(_write_part, sent, n, key=f"part-{order.name}-{n}", retries=_RETRIES)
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
def _client(scheduler: Any, order: Order) -> Iterator[tuple[Any, Order]]:
    """From an address, `local` or a client. Also gives the order as one worker should follow it."""
    distributed, name = dask(), without_credentials(str(scheduler))
    try:
        with ExitStack() as stack:
            client = scheduler
            if scheduler == "local":
                options = order.recipe.options
                workers = machine.threads_for(options)
                memory = max(machine.memory_for(options) // workers, 2**20)
                recipe = replace(order.recipe, options=replace(options, threads=1, memory=memory))
                order = replace(order, recipe=recipe, local_workers=workers)
                client = stack.enter_context(_local_cluster(workers))
            if not isinstance(client, distributed.Client):
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            if not client.nthreads():
                warn(f"The Dask cluster at {name} has no workers yet. The parts wait for them.")
            yield client, order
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


def _write_part(order: Order, number: int) -> tuple[Tally, str, list[str]]:
    with _lock, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GpualignWarning)
        # Taken out while in use, so that a retry never inherits a reader that has failed.
        run, manifest = _joined.pop(order.name) if order.name in _joined else _join(order)
        run.tally = Tally()
        # A worker may have died between writing the part and saying so.
        if order.folder.state(manifest, number) != "done":
            fill(run, order.folder, manifest, [number], lambda: None)
        _joined[order.name] = run, manifest
        messages = [with_flags(each.message) for each in caught if each.category is GpualignWarning]
        return run.tally, run.backend.name, messages


def _join(order: Order) -> tuple[Run, Manifest]:
    _joined.clear()
    if order.folder.manifest() is None:
        raise BackendError(
            f"A Dask worker cannot see {order.folder.name}. Use storage that all workers share."
        )
    run = Run(replace(order.recipe, options=options_on(dask().get_worker(), order)))
    return run, join(run, order.folder)


def options_on(worker: Any, order: Order) -> Options:
    options = order.recipe.options
    options = replace(options, threads=options.threads or worker.state.nthreads)
    if order.local_workers:
        return with_own_gpus(options, int(worker.name), order.local_workers)
    # dask-cuda shows a worker every GPU, with its own first.
    if "dask_cuda" in sys.modules and options.backend in ("auto", "cuda"):
        return replace(options, gpus=(0,))
    return options
