"""Finds out whether the cuda back end can run here and, if not, what is missing."""

import atexit
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from gpualign.backends.cuda import driver
from gpualign.errors import BackendError, warn


@dataclass(frozen=True)
class Problem:
    """A reason why no GPU can be used, with its remedy."""

    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class DeviceInfo(NamedTuple):
    number: int
    name: str
    arch: int  # the compute capability, as in sm_89
    processors: int
    memory: int

    def __str__(self) -> str:
        return f"GPU {self.number} ({self.name})"


def cupy() -> Any:
    return import_module("cupy")


def plain_problem() -> Problem | None:
    """Returns any problem that shows without loading CuPy, which is slow."""
    version = driver.version()
    has_cupy = "cupy" in sys.modules or find_spec("cupy") is not None
    if not version and driver.seems_present():
        return Problem(
            "There seems to be a GPU, but its driver's libcuda.so.1 cannot be loaded.",
            f"Add its folder to LD_LIBRARY_PATH; on GKE that is {driver.MOUNTED_DRIVER}.",
        )
    if not version:
        remedy = (
            "On a machine with an NVIDIA GPU, install its driver (in Docker, add `--gpus all`)."
        )
        if not has_cupy:
            remedy += f" CuPy is not installed either. {_install()}"
        return Problem("No NVIDIA driver was found.", remedy)
    if version < 12000:
        return _old_driver(12, "")
    return None if has_cupy else Problem("CuPy is not installed.", _install())


@cache
def diagnose() -> Problem | tuple[DeviceInfo, ...]:
    """Returns the visible GPUs, or the problem that keeps them from being used."""
    if problem := plain_problem():
        return problem
    if "cupy" not in sys.modules:
        _provide_cache()
    try:
        runtime = cupy().cuda.runtime
        needed = runtime.runtimeGetVersion() // 1000
    except Exception as error:
        is_cache = isinstance(error, OSError) and error.filename
        remedy = "Set CUPY_CACHE_DIR to a folder that can be written." if is_cache else _install()
        return Problem(f"CuPy cannot be loaded ({first_line(error)}).", remedy)
    if driver.version() // 1000 < needed:
        return _old_driver(needed, f" Or uninstall this CuPy. {_install()}")
    try:
        cupy().cuda.nvrtc.getVersion()
    except Exception as error:
        cause = f"NVRTC, which compiles the kernels, is missing ({first_line(error)})."
        return Problem(cause, _install())
    return _devices(runtime)


def problem_with(card: DeviceInfo) -> Problem | None:
    if card.arch >= driver.OLDEST_FOR_CUDA_13 or cupy().cuda.nvrtc.getVersion()[0] < 13:
        return None
    return Problem(
        f"CUDA 13 cannot compile for {card}, which is sm_{card.arch}.",
        f"Uninstall this CuPy. {_install('cuda12')}",
    )


def usable_devices(gpus: tuple[int, ...] | None) -> tuple[DeviceInfo, ...]:
    """Returns the chosen GPUs that can run the kernels, or raises if there is none."""
    found = diagnose()
    if isinstance(found, Problem):
        raise BackendError(f"The cuda back end cannot run. {found}")
    if gpus is not None and max(gpus) >= len(found):
        visible = ", ".join(f"{each.number} ({each.name})" for each in found)
        raise BackendError(f"--gpus names device {max(gpus)}. Choose from {visible}.")
    chosen = found if gpus is None else [found[k] for k in gpus]
    problems = {each: problem_with(each) for each in chosen}
    usable = tuple(each for each, problem in problems.items() if not problem)
    for problem in filter(None, problems.values()):
        if not usable:
            raise BackendError(str(problem))
        warn(f"Leaving out a GPU. {problem}")
    return usable


def is_emulated() -> bool:
    """Says whether the GPUs are those that the tests emulate, whose speed would mean nothing."""
    found = diagnose()
    cards = () if isinstance(found, Problem) else found
    return any(each.name.startswith("Emulated") for each in cards)


def versions() -> str:
    nvrtc = ".".join(map(str, cupy().cuda.nvrtc.getVersion()))
    return f"driver for CUDA {_dotted(driver.version())}, CuPy {cupy().__version__}, NVRTC {nvrtc}"


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def first_line(error: BaseException) -> str:
    """Returns what a library has said. Flags in it are not ours to reword, so it is then quoted."""
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    line = lines[0].rstrip(".") if lines else type(error).__name__
    return f"`{line}`" if "--" in line else line


def _install(extra: str = "") -> str:
    extra = extra or driver.suitable_extra()
    older = f" (or '.[cuda12]', for a card before sm_{driver.OLDEST_FOR_CUDA_13})"
    return f"In gpualign's folder, run: pip install '.[{extra}]'" + older * (extra != "cuda12")


def _provide_cache() -> None:
    """Gives CuPy a folder for its compiled kernels, if it cannot make its own in the home."""
    usual = Path(os.path.expanduser("~/.cupy/kernel_cache"))
    if "CUPY_CACHE_DIR" in os.environ:
        return
    with suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
        if os.access(usual, os.W_OK):
            return
    with suppress(OSError):
        # A new one, since code must not be loaded from a folder that another user may have made.
        import shutil
        import tempfile

        os.environ["CUPY_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="gpualign-kernels-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        warn(
            f"{usual} cannot be written, so every run compiles its kernels anew. "
            "Set CUPY_CACHE_DIR to a folder that can."
        )


def _old_driver(needed: int, alternative: str) -> Problem:
    cause = f"The NVIDIA driver is too old: it runs CUDA {_dotted(driver.version())}, not {needed}."
    return Problem(cause, f"Update the driver.{alternative}")


def _devices(runtime: Any) -> Problem | tuple[DeviceInfo, ...]:
    remedy = "Check nvidia-smi, and that CUDA_VISIBLE_DEVICES hides no device."
    try:
        found = [runtime.getDeviceProperties(number) for number in range(runtime.getDeviceCount())]
    except runtime.CUDARuntimeError as error:
        return Problem(f"No CUDA device is visible ({first_line(error)}).", remedy)
    devices = tuple(
        DeviceInfo(
            number=number,
            name=each["name"].decode(),
            arch=10 * each["major"] + each["minor"],
            processors=each["multiProcessorCount"],
            memory=each["totalGlobalMem"],
        )
        for number, each in enumerate(found)
    )
    return devices or Problem("No CUDA device is visible.", remedy)
