"""Runs the parts of a dataset as Dask tasks."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

from gpualign.backends import machine
from gpualign.datasets.dask_worker import WorkerJob, write_part
from gpualign.errors import BackendError, GpualignError, warn
from gpualign.escapes import without_credentials
from gpualign.formats.storage.location import cause_of
from gpualign.plans.steps import Tally

# Two more tries outlast a lost worker, and still end soon on a part that always fails.
_RETRIES = 2
# The scheduler is shown at most so many of the parts that wait, which bounds its memory.
_MOST_SHOWN = 1000
_SECONDS_BETWEEN_LOOKS = 0.25  # for workers that have joined
_NO_WORKER_HAS = {"gpualign-part-not-yet-dealt": 1}  # This is a resource, in Dask's terms.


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

        def submit(number: int, worker: str) -> Any:
            wish = {"workers": [worker], "allow_other_workers": True, "retries": _RETRIES}
            return client.submit(write_part, sent, number, key=(f"part-{job.name}", number), **wish)

        with _backlog(client, f"part-{job.name}", len(numbers)) as backlog:
            for tally, backend, messages in _dealt(client, submit, deque(numbers), backlog):
                for message in messages:
                    warn(message)
                yield tally, backend


def _dealt(
    client: Any, submit: Callable[[int, str], Any], waiting: deque[int], backlog: list[Any]
) -> Iterator[Any]:
    """Gives each worker one part at a time, and yields the results as they come.

    Dask would give it one for each of its threads. Those would count as running, so a worker that
    joins later could not take them, and a worker's death would count against them all.
    """
    done, running = SimpleQueue[Any](), dict[Any, str]()
    workers, looked = set[str](), -math.inf
    while waiting or running:
        if waiting and time.monotonic() - looked >= _SECONDS_BETWEEN_LOOKS:
            workers, looked = set(client.nthreads()), time.monotonic()
        for worker in sorted(workers.difference(running.values()))[: len(waiting)]:
            running[future := submit(waiting.popleft(), worker)] = worker
            future.add_done_callback(done.put)
        while len(backlog) > len(waiting):
            backlog.pop().release()
        try:
            del running[future := done.get(timeout=_SECONDS_BETWEEN_LOOKS)]
        except Empty:
            continue
        yield future.result()


@contextmanager
def _backlog(client: Any, name: str, count: int) -> Iterator[list[Any]]:
    """Stands in for the parts that wait, with tasks that no worker can run.

    An adaptive cluster grows by such tasks, and expects them to last as long as others of the name.
    """
    keys = [(name, "waits", k) for k in range(min(count, _MOST_SHOWN))]
    futures = client.map(str, range(len(keys)), key=keys, resources=_NO_WORKER_HAS)
    try:
        yield futures
    finally:
        while futures:
            futures.pop().release()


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
