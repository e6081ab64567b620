"""Whether the cuda back end can run here and, if not, what is missing."""

import ctypes
import sys
import warnings
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from gpualign.errors import BackendError


@dataclass(frozen=True)
class Problem:
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


@dataclass(frozen=True)
class DeviceInfo:
    number: int
    name: str
    arch: int  # the compute capability, as in sm_89
    processors: int
    memory: int


def cupy() -> Any:
    return import_module("cupy")


@cache
def driver_version() -> int:
    """The newest CUDA that the driver runs (12040 for 12.4), or 0. Quicker than asking CuPy."""
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return 0
    version = ctypes.c_int()
    return 0 if library.cuDriverGetVersion(ctypes.byref(version)) else version.value


def has_driver() -> bool:
    return driver_version() > 0


@cache
def diagnose() -> Problem | tuple[DeviceInfo, ...]:
    driver = driver_version()
    major = 12 if 0 < driver < 13000 else 13
    install = f"In gpualign's folder, run: pip install '.[cuda{major}]'"
    has_cupy = "cupy" in sys.modules or find_spec("cupy") is not None
    if not driver:
        remedy = (
            "On a machine with an NVIDIA GPU, install its driver (in Docker, add `--gpus all`)."
        )
        if not has_cupy:
            remedy += f" CuPy is not installed either. {install}"
        return Problem("No NVIDIA driver was found.", remedy)
    if driver < 12000:
        return _old_driver(driver, 12, "")
    if not has_cupy:
        return Problem("CuPy is not installed.", install)
    try:
        with warnings.catch_warnings(action="ignore"):
            runtime = cupy().cuda.runtime
        needed = runtime.runtimeGetVersion() // 1000
    except Exception as error:
        return Problem(f"CuPy cannot be loaded ({first_line(error)}).", install)
    if driver // 1000 < needed:
        return _old_driver(driver, needed, f" Or uninstall this CuPy. {install}")
    try:
        cupy().cuda.nvrtc.getVersion()
    except Exception as error:
        return Problem(
            f"NVRTC, which compiles the kernels, is missing ({first_line(error)}).", install
        )
    return _devices(runtime)


def usable_devices(gpus: tuple[int, ...] | None) -> tuple[DeviceInfo, ...]:
    found = diagnose()
    if isinstance(found, Problem):
        raise BackendError(f"The cuda back end cannot run. {found}")
    if gpus is not None and max(gpus) >= len(found):
        visible = ", ".join(f"{each.number} ({each.name})" for each in found)
        raise BackendError(f"--gpus names device {max(gpus)}. Choose from {visible}.")
    return found if gpus is None else tuple(found[number] for number in gpus)


def versions() -> str:
    nvrtc = ".".join(map(str, cupy().cuda.nvrtc.getVersion()))
    return f"driver for CUDA {_dotted(driver_version())}, CuPy {cupy().__version__}, NVRTC {nvrtc}"


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def first_line(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0].rstrip(".") if lines else type(error).__name__


def _old_driver(driver: int, needed: int, alternative: str) -> Problem:
    cause = f"The NVIDIA driver is too old: it runs CUDA {_dotted(driver)}, not {needed}."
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
