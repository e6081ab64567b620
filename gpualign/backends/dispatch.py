"""Chooses the back end of a job. Only `auto` falls back to another, and it says why."""

from dataclasses import replace
from typing import cast

from gpualign.backends import machine
from gpualign.backends.cpu.backend import CpuBackend
from gpualign.backends.cuda import driver, probe
from gpualign.backends.protocol import Backend
from gpualign.errors import BackendError, OptionError, warn, with_flags
from gpualign.native import chosen_instruction_set
from gpualign.options import Options
from gpualign.scoring.scheme import Scheme
from gpualign.vocabulary import BackendName


def named_backend(name: BackendName, options: Options) -> Backend:
    """Starts this back end, or raises a BackendError that says why it cannot run."""
    if name == "cuda":
        devices = probe.usable_devices(cast(tuple[int, ...] | None, options.gpus))
        from gpualign.backends.cuda.backend import CudaBackend

        return CudaBackend(devices, cast(int | None, options.memory))
    memory = machine.memory_for(options)
    if name == "cpu":
        return CpuBackend(chosen_instruction_set(), machine.threads_for(options), memory)
    from gpualign.backends.reference import NumpyBackend

    return NumpyBackend(memory)


def choose_backend(options: Options, scheme: Scheme, *, on_host: bool = False) -> Backend:
    """Returns the back end that the options ask for.

    `on_host` keeps `auto` off the GPU, as for a single pair, which is done before a GPU could
    start.
    """
    if options.backend == "cuda" and not scheme.in_kernels:
        raise OptionError(
            f"The cuda back end lacks this model ({scheme.describe()}). Use --backend auto or cpu."
        )
    if options.backend != "auto":
        return named_backend(options.backend, options)
    host = host_backend(options)
    if on_host or not scheme.in_kernels or not (options.gpus or driver.seems_present()):
        return host
    if problem := probe.plain_problem():
        warn(f"Using the {host.name} back end. {problem}")
        return host
    from gpualign.backends.hybrid import HybridBackend

    at_once = options.gpus is not None
    return HybridBackend(host, lambda: named_backend("cuda", options), at_once)


def why_not_cuda(backend: Backend, options: Options, scheme: Scheme) -> str | None:
    """Returns the reason, if `auto` has used no GPU."""
    if (reason := getattr(backend, "why_not", None)) is not None:  # The hybrid one knows.
        return str(reason)
    if options.backend == "auto" and not scheme.in_kernels:
        return "The cuda back end lacks this model."
    problem = probe.plain_problem() if options.backend == "auto" else None
    return problem.cause if problem else None


def with_own_gpus(options: Options, number: int, workers: int) -> Options:
    """Shares a machine's GPUs among its workers. Any worker left without one gets the CPU."""
    may_use = options.backend in ("auto", "cuda") and not probe.plain_problem()
    if not may_use or isinstance(found := probe.diagnose(), probe.Problem):
        return options
    every = cast(tuple[int, ...] | None, options.gpus) or tuple(range(len(found)))
    if number >= len(every) and options.backend == "auto":
        return replace(options, backend="cpu", gpus=None)
    return replace(options, gpus=every[number % len(every) :: workers])


def host_backend(options: Options) -> Backend:
    """Returns the cpu back end, or with a warning the numpy one if that was not compiled."""
    try:
        return named_backend("cpu", options)
    except BackendError as error:
        warn(f"Using the much slower numpy back end. {with_flags(error)}")
        return named_backend("numpy", options)
