"""One GPU. With probe.py and stream.py, this is all that calls CuPy."""

import threading
from _thread import start_new_thread
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary, finalize

from gpualign.backends.cuda.probe import DeviceInfo, cupy, first_line
from gpualign.backends.cuda.threads import on_new_thread
from gpualign.backends.cuda.variants import Variant
from gpualign.errors import BackendError
from gpualign.sequences.packed import Packed

Result = TypeVar("Result")


class OutOfMemory(BackendError):
    """A failure that a smaller task may avoid."""


class TooLarge(OutOfMemory):
    """Says that a task must be halved, though the device has not run out."""


class Device:
    """One GPU, with the kernels that have been compiled for it and our own pools of memory.

    CuPy's default pools belong to the program that calls us, and are neither filled nor emptied.
    """

    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.kernels: dict[Variant, Any] = {}
        self.trusted: set[Variant] = set()
        self.lock = threading.RLock()
        self.pool = cupy().cuda.MemoryPool()  # This is for all but the streams' scratch.
        self._pools = [self.pool]
        # The pool's limit is the sum of these: for each running job, and for each set's buffers.
        self._allowances = WeakKeyDictionary[object, int]()
        self._beyond = WeakValueDictionary[int, Any]()
        self._limit_lock = threading.Lock()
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
        def free() -> int:
            idle = sum(each.free_bytes() for each in self._pools)
            return int(cupy().cuda.runtime.memGetInfo()[0] + idle)

        return self.call(free)

    def scratch_pool(self) -> Any:
        self._pools.append(pool := cupy().cuda.MemoryPool())
        return pool

    def allow(self, job: object, size: int) -> None:
        """Lets the pool hold so much for a job. At its limit, it gives back its idle blocks."""
        with self._limit_lock:
            self._allowances[job] = size
            self._set_limit()

    def disallow(self, job: object) -> None:
        with self._limit_lock:
            self._allowances.pop(job, None)

    def beyond_limit(self, size: int) -> Any:
        """Allocates bytes for sequences, which have a share of their own."""
        with self._limit_lock:
            self._set_limit(size)
            buffer = cupy().empty(max(size, 1), "u1")
            self._beyond[id(buffer)] = buffer
            return buffer

    def empty_pools(self) -> None:
        """Gives back all the memory that is not in use."""

        def empty() -> None:
            self.pinned_pool.free_all_blocks()
            for pool in self._pools:
                pool.free_all_blocks()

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

    def _set_limit(self, more: int = 0) -> None:
        sequences = more + sum(each.nbytes for each in self._beyond.values())
        self.pool.set_limit(sum(self._allowances.values()) + sequences)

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
    return Device(info)
