"""Loads the compiled module that suits this processor. It aligns, screens, parses and encodes."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from gpualign.errors import BackendError

_MODULES = "gpualign.backends.cpu._simd_"
_FEWEST_BYTES = 2**13  # Fewer are sifted in less time than a native call takes to begin.


@cache
def compiled_module(instruction_set: str) -> ModuleType:
    try:
        return import_module(_MODULES + _suffix(instruction_set))
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError)
        cause = (
            "was not compiled when gpualign was installed" if missing else f"is broken ({error})"
        )
        raise BackendError(
            f"The cpu back end {cause}. Install a C++17 compiler (GCC or Clang) and "
            "Python's headers, then reinstall gpualign."
        ) from None


@cache
def instruction_sets() -> list[str]:
    """Returns those that this processor has and that were compiled, the best first.

    A build for one machine alone has just that machine's, and no baseline.
    """
    built = [each for each in ("baseline", "avx2", "avx512") if find_spec(_MODULES + each)]
    possible = compiled_module(next(iter(built), "baseline")).instruction_sets()
    return [each for each in possible if _suffix(each) in built]


def chosen_instruction_set() -> str:
    """Returns the best instruction set, or the one that GPUALIGN_SIMD names."""
    available = instruction_sets()
    chosen = os.environ.get("GPUALIGN_SIMD") or available[0]
    if chosen not in available:
        raise BackendError(
            f"GPUALIGN_SIMD is {chosen}, and this processor has {', '.join(available)}. Unset it."
        )
    compiled_module(chosen)
    return chosen


def native_module() -> Any:
    """Returns the compiled module that suits this processor, or None if there is none."""
    try:
        return compiled_module(chosen_instruction_set())
    except BackendError:
        return None


def has_compiled_module() -> bool:
    return native_module() is not None


def other_than(usual: bytes, data: Any) -> bytes:
    """Returns the bytes of a buffer that are not among the usual ones."""
    # The native code is the quicker only where nearly all are usual.
    is_sparse = len(data) >= _FEWEST_BYTES and len(bytes(data[-64:]).translate(None, usual)) < 8
    if not is_sparse or (native := native_module()) is None:
        return bytes(data).translate(None, usual)
    return bytes(native.other_than(usual, memoryview(data)))


def release_free_memory() -> None:
    """Gives back to the system what the C library keeps of the blocks that have been freed."""
    if (native := native_module()) is not None:
        native.release_free_memory()


@cache
def reuse_freed_blocks() -> None:
    """Has the C library keep freed blocks of some megabytes, so that the next need no new pages.

    glibc keeps twice the largest block that has been freed so far, if that had under 32 MB. This
    block is never touched, so it takes no memory.
    """
    bytes(2**25 - 2**16)


def _suffix(instruction_set: str) -> str:
    return instruction_set if instruction_set.startswith("avx") else "baseline"
