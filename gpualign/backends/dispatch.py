"""Which back end runs a job. Only `auto` falls back, and it says why."""

import threading
from collections.abc import Callable
from typing import TypeVar, cast

from gpualign.backends import machine
from gpualign.backends.cpu.backend import CpuBackend, chosen_instruction_set
from gpualign.backends.cuda import probe
from gpualign.backends.protocol import Backend, Task
from gpualign.backends.reference import NumpyBackend
from gpualign.errors import BackendError, OptionError, warn, with_flags
from gpualign.options import Options
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import Scheme
from gpualign.vocabulary import BackendName

Result = TypeVar("Result")


def named_backend(name: BackendName, options: Options) -> Backend:
    memory = cast(int | None, options.memory)
    if name == "cuda":
        devices = probe.usable_devices(cast(tuple[int, ...] | None, options.gpus))
        from gpualign.backends.cuda.backend import CudaBackend

        return CudaBackend(devices, memory)
    memory = memory or machine.default_memory()
    if name == "cpu":
        threads = options.threads or machine.default_threads()
        return CpuBackend(chosen_instruction_set(), threads, memory)
    return NumpyBackend(memory)


def choose_backend(options: Options, scheme: Scheme, *, on_host: bool = False) -> Backend:
    """`on_host` keeps `auto` off the GPU, as for one pair: starting one takes longer than most."""
    if options.backend == "cuda" and not scheme.in_kernels:
        raise OptionError(
            f"The cuda back end lacks this model ({scheme.describe()}). Use --backend auto or cpu."
        )
    if options.backend != "auto":
        return named_backend(options.backend, options)
    if on_host or not scheme.in_kernels:
        return host_backend(options)
    try:
        return Failover(named_backend("cuda", options), lambda: host_backend(options))
    except BackendError as error:
        host = host_backend(options)
        if options.gpus is not None or probe.has_driver():
            warn(f"Using the {host.name} back end. {with_flags(error)}")
        return host


def why_not_cuda(options: Options, scheme: Scheme) -> str | None:
    """The cause, if `auto` finds no GPU to use."""
    if options.backend == "auto" and not scheme.in_kernels:
        return "The cuda back end lacks this model."
    problem = probe.diagnose() if options.backend == "auto" else None
    return problem.cause if isinstance(problem, probe.Problem) else None


def host_backend(options: Options) -> Backend:
    try:
        return named_backend("cpu", options)
    except BackendError as error:
        warn(f"Using the much slower numpy back end. {with_flags(error)}")
        return named_backend("numpy", options)


class Failover:
    """Runs on the first back end until that fails, then repeats the task on the second for good."""

    def __init__(self, first: Backend, second: Callable[[], Backend]) -> None:
        self._first = self._current = first
        self._second = second
        self._lock = threading.Lock()

    @property
    def name(self) -> str:
        return self._history(lambda backend: backend.name)

    @property
    def detail(self) -> str:
        return self._history(lambda backend: backend.detail)

    @property
    def slots(self) -> int:
        return self._first.slots

    @property
    def batch_cells(self) -> int:
        return self._current.batch_cells

    def score(self, task: Task, keep: Keep) -> Scored:
        return self._run(lambda backend: backend.score(task, keep))

    def trace(self, task: Task) -> Traces:
        return self._run(lambda backend: backend.trace(task))

    def _history(self, word: Callable[[Backend], str]) -> str:
        then = "" if self._current is self._first else f", then {word(self._current)}"
        return word(self._first) + then

    def _run(self, call: Callable[[Backend], Result]) -> Result:
        failure = None
        if self._current is self._first:
            try:
                return call(self._first)
            except BackendError as error:
                failure = error
        # The second back end uses every processor, so it takes one task at a time.
        with self._lock:
            if self._current is self._first:
                self._current = self._second()
                warn(f"Going on with the {self._current.name} back end. {with_flags(failure)}")
            return call(self._current)
