"""What NVIDIA's driver tells without CuPy, which takes a second to load.

It imports nothing of ours, so that the scripts can run it before gpualign is installed.
"""

import ctypes
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

OLDEST_FOR_CUDA_13 = 75  # its NVRTC compiles for no earlier architecture
# Where Google's container hosts put the driver, and what any driver makes.
MOUNTED_DRIVER, _DEVICE_FILES = Path("/usr/local/nvidia/lib64"), Path("/dev")
_MAJOR, _MINOR = 75, 76  # as in cuda.h


def _library() -> Any:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


@cache
def version() -> int:
    """Returns the newest CUDA that the driver runs (12040 for 12.4), or 0 if there is no driver."""
    found = ctypes.c_int()
    with suppress(OSError):
        _library().cuDriverGetVersion(ctypes.byref(found))
    return found.value


@cache
def seems_present() -> bool:
    """Says whether this machine has a GPU, usable or not."""
    mounted = (MOUNTED_DRIVER / "libcuda.so.1").exists()
    return version() > 0 or mounted or any(_DEVICE_FILES.glob("nvidia[0-9]*"))


def architectures() -> list[int]:
    """Returns the compute capability of each visible card, if the driver tells.

    This starts CUDA, which a child that is forked later cannot use. So only the scripts call it.
    """

    def asked(function: str, *arguments: int) -> int:
        value = ctypes.c_int()
        if getattr(_library(), function)(ctypes.byref(value), *arguments):
            raise OSError(function)
        return value.value

    try:
        _library().cuInit(0)
        cards = [asked("cuDeviceGet", number) for number in range(asked("cuDeviceGetCount"))]
        attribute = partial(asked, "cuDeviceGetAttribute")
        return [10 * attribute(_MAJOR, each) + attribute(_MINOR, each) for each in cards]
    except (OSError, AttributeError):
        return []


def suitable_extra(archs: Iterable[int] = ()) -> str:
    """Returns the extra of this package that suits the driver and cards of these architectures."""
    is_old = 0 < version() < 13000 or any(each < OLDEST_FOR_CUDA_13 for each in archs)
    return "cuda12" if is_old else "cuda13"


if __name__ == "__main__":
    print(suitable_extra(architectures()) if version() >= 12000 else "")
