"""What NVIDIA's driver tells without CuPy, which takes a second to load.

It imports nothing of ours, so that the scripts can run it before gpualign is installed.
"""

import ctypes
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

OLDEST_FOR_CUDA_13 = 75  # its NVRTC compiles for no earlier architecture
# Where Google's container hosts put the driver, and what any driver makes.
MOUNTED_DRIVER, _DEVICE_FILES = Path("/usr/local/nvidia/lib64"), Path("/dev")
_MAJOR, _MINOR, _BLOCKING_SYNC = 75, 76, 4  # as in cuda.h


def _library() -> Any:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


@cache
def version() -> int:
    """The newest CUDA that the driver runs (12040 for 12.4), or 0."""
    found = ctypes.c_int()
    with suppress(OSError):
        _library().cuDriverGetVersion(ctypes.byref(found))
    return found.value


@cache
def seems_present() -> bool:
    """Whether this machine has a GPU, usable or not."""
    mounted = (MOUNTED_DRIVER / "libcuda.so.1").exists()
    return version() > 0 or mounted or any(_DEVICE_FILES.glob("nvidia[0-9]*"))


def architectures() -> list[int]:
    """Of the visible cards, if the driver tells."""

    def asked(function: str, *arguments: int) -> int:
        value = ctypes.c_int()
        if getattr(_library(), function)(ctypes.byref(value), *arguments):
            raise OSError(function)
        return value.value

    try:
        _library().cuInit(0)
        cards = [asked("cuDeviceGet", number) for number in range(asked("cuDeviceGetCount"))]
        return [
            10 * asked("cuDeviceGetAttribute", _MAJOR, each)
            + asked("cuDeviceGetAttribute", _MINOR, each)
            for each in cards
        ]
    except (OSError, AttributeError):
        return []


def suitable_extra() -> str:
    is_old = 0 < version() < 13000 or any(each < OLDEST_FOR_CUDA_13 for each in architectures())
    return "cuda12" if is_old else "cuda13"


def block_on_waits(number: int) -> None:
    """By default a thread that waits for a GPU spins, and takes a core from the rest of the job."""
    with suppress(OSError, AttributeError):
        library, card = _library(), ctypes.c_int()
        if not library.cuDeviceGet(ctypes.byref(card), number):
            library.cuDevicePrimaryCtxSetFlags_v2(card, _BLOCKING_SYNC)


if __name__ == "__main__":
    print(suitable_extra() if version() >= 12000 else "")
