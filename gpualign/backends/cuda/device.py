"""One GPU. With probe.py and stream.py, this is all that calls CuPy."""

import threading
from _thread import start_new_thread
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, finalize

from gpualign.backends.cuda.driver import block_on_waits
from gpualign.backends.cuda.probe import DeviceInfo, cupy, first_line
from gpualign.backends.cuda.threads import on_new_thread
from gpualign.backends.cuda.variants import Variant
from gpualign.errors import BackendError
from gpualign.sequences.packed import Packed

Result = TypeVar("Result")


class OutOfMemory(BackendError):
    """A failure that a smaller task may avoid."""


class Device:
    """One GPU, with the kernels that have been compiled for it and our own pools of memory.

    CuPy's default pools belong to the program that calls us, and are neither filled nor emptied.
    """

    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.kernels: dict[Variant, Any] = {}
        self.trusted: set[Variant] = set()
        self.lock = threading.RLock()
        self.pool = cupy().cuda.MemoryPool()
        self.pinned_pool = cupy().cuda.PinnedMemoryPool()
        self._lasting = WeakKeyDictionary[Packed, list[Any]]()

    def call(self, work: Callable[[], Result], name: str = "gpualign") -> Result:
        """Does some work with this as the current device. Any failure becomes a BackendError."""

        def on_device() -> Result:
            try:
                cupy().cuda.Device(self.info.number).use()
                with cupy().cuda.using_allocator(self.pool.malloc):
                    return work()
            except (BackendError, CancelledError):
                raise
            except Exception as error:
                raise self._failure(error) from None

        return on_new_thread(name, on_device)

    def free_memory(self) -> int:
        return self.call(lambda: int(cupy().cuda.runtime.memGetInfo()[0] + self.pool.free_bytes()))

    def empty_pools(self) -> None:
        """Gives back all the memory that is not in use."""

        def empty() -> None:
            self.pinned_pool.free_all_blocks()
            self.pool.free_all_blocks()

        self.call(empty)

    def keep(self, packed: Packed, buffers: tuple[Any, Any]) -> None:
        """Holds a prepared set's buffers from job to job, and frees them when the set goes."""

        def free() -> None:
            held.clear()
            with suppress(BackendError):
                self.empty_pools()

        held = self._lasting[packed] = [buffers]
        # A finalizer may run while its thread holds any lock, so it leaves the work to another.
        finalize(packed, start_new_thread, free, ()).atexit = False

    def lasting(self, packed: Packed) -> tuple[Any, Any] | None:
        return next(iter(self._lasting.get(packed, ())), None)

    def drop_lasting(self) -> None:
        with self.lock:
            for held in list(self._lasting.values()):
                held.clear()

    def _failure(self, error: Exception) -> BackendError:
        # CUDA's own errors say so where there is no room for a context, or for a kernel.
        if isinstance(error, MemoryError) or any(
            each in str(error) for each in ("MemoryAllocation", "OUT_OF_MEMORY")
        ):
            return OutOfMemory(f"{self.info} is out of memory. Free some, or use --backend cpu.")
        return BackendError(
            f"{self.info} failed: {first_line(error)}. "
            "Use --backend cpu, and report what `gpualign devices --check` prints."
        )


@cache
def device_for(info: DeviceInfo) -> Device:
    """Returns the one Device of a GPU, so that its checked kernels last as long as the process."""
    block_on_waits(info.number)
    return Device(info)
