"""One GPU, and a stream on it. With probe.py, this is all that calls CuPy."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpualign.backends.cuda.driver import block_on_waits
from gpualign.backends.cuda.geometry import THREADS_PER_PROCESSOR
from gpualign.backends.cuda.probe import DeviceInfo, cupy, first_line
from gpualign.backends.cuda.variants import COMPILER_OPTIONS, Variant
from gpualign.errors import BackendError
from gpualign.sequences.packed import Packed

Buffer = Any  # bytes on the device


class OutOfMemory(BackendError):
    pass


@dataclass(frozen=True)
class Limits:
    """The sizes at which work is cut up. Tests make them small."""

    # For each processor. At 13 instructions a cell, an old card needs under 0.1 s for them; a
    # traceback takes twice as long, and 64-bit lanes count more.
    launch_cells: int = 4 * 10**8
    launches_per_batch: int = 32
    # One warp takes about as long for this many steps. A pair that needs more goes into tiles.
    warp_steps: int = 2**17
    long_side: int = 3000  # and so does one this long on both sides, for a band may save most of it
    tile_height: int = 128
    scouted_from: int = 8  # tiles on a diagonal, for each processor
    pinned_bytes: int = 2**24  # of one copy; a stream has a few under way at most


class Device:
    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.kernels: dict[Variant, Any] = {}
        self.trusted: set[Variant] = set()
        self.resident: WeakKeyDictionary[Packed, tuple[Buffer, Buffer]] = WeakKeyDictionary()
        self.lock = threading.RLock()

    @contextmanager
    def current(self) -> Iterator[None]:
        """Makes this the thread's device, and words what CUDA raises."""
        full = f"{self.info} is out of memory. Free some, or use --backend cpu."
        try:
            with cupy().cuda.Device(self.info.number):
                yield
        except MemoryError:
            self.resident.clear()
            raise OutOfMemory(full) from None
        except (RuntimeError, OSError, cupy().cuda.compiler.CompileException) as error:
            if "MemoryAllocation" in str(error) or "OUT_OF_MEMORY" in str(error):
                raise OutOfMemory(full) from None  # with no room for a context, or for a kernel
            raise BackendError(
                f"{self.info} failed: {first_line(error)}. "
                "Use --backend cpu, and report what `gpualign devices --check` prints."
            ) from None

    def free_memory(self) -> int:
        with self.current():
            pooled = cupy().get_default_memory_pool().free_bytes()
            return int(cupy().cuda.runtime.memGetInfo()[0] + pooled)


@cache
def device_for(info: DeviceInfo) -> Device:
    """Compiled and checked kernels last as long as the process."""
    block_on_waits(info.number)
    return Device(info)


class Stream:
    """Copies and launches, queued in order. One thread uses it at a time."""

    def __init__(
        self,
        device: Device,
        memory: int,
        limits: Limits,
        check: Callable[["Stream", Variant], None],
    ) -> None:
        self.device, self.info, self.limits = device, device.info, limits
        self.memory = self._budget = memory  # for scratch
        self.poll: Callable[[], None] = lambda: None
        self._check = check
        self._in_flight: list[Any] = []  # pinned buffers, which must outlive their copies
        self._queued_cells = 0
        with device.current():
            self._stream = cupy().cuda.Stream(non_blocking=True)

    @property
    def launch_cells(self) -> int:
        return self.limits.launch_cells * self.info.processors

    @contextmanager
    def current(self, poll: Callable[[], None], halvings: int = 0) -> Iterator[None]:
        self.poll, self.memory = poll, self._budget >> halvings
        with self.device.current(), self._stream:
            try:
                yield
            finally:
                if self._in_flight or self._queued_cells:
                    with suppress(RuntimeError):  # another failure is on its way
                        self.wait()

    def wait(self) -> None:
        self._stream.synchronize()
        self._in_flight.clear()
        self._queued_cells = 0

    def empty(self, size: int) -> Buffer:
        return cupy().empty(max(int(size), 1), np.uint8)

    def zeros(self, size: int) -> Buffer:
        return cupy().zeros(int(size), np.uint8)

    def upload(self, array: NDArray[Any], into: Buffer = None) -> Buffer:
        """Through a few pinned pieces, which CuPy's pool hands out again after each wait."""
        buffer, size = self.empty(array.nbytes) if into is None else into, self.limits.pinned_bytes
        source = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for first in range(0, len(source), size):
            if sum(map(len, self._in_flight)) > 3 * size:
                self.wait()
            pinned = self._pinned(len(piece := source[first : first + size]))
            pinned[:] = piece
            buffer[first : first + len(piece)].set(pinned, self._stream)
        return buffer

    def download(self, buffer: Buffer, dtype: DTypeLike, count: int) -> NDArray[Any]:
        return self.downloads((buffer, dtype, count))[0]

    def downloads(self, *wanted: tuple[Buffer, DTypeLike, int]) -> list[NDArray[Any]]:
        """With one wait for all."""
        copies = []
        for buffer, dtype, count in wanted:
            pinned = np.empty(0, np.uint8)
            if size := np.dtype(dtype).itemsize * int(count):
                buffer[:size].get(self._stream, out=(pinned := self._pinned(size)), blocking=False)
            copies.append(pinned.view(dtype))
        if any(map(len, copies)):
            self.wait()
        return [each.copy() for each in copies]

    def sequences(self, packed: Packed) -> tuple[Buffer, Buffer]:
        """Its codes and offsets, which stay on the device for as long as it lives."""
        with self.device.lock:
            buffers = self.device.resident.get(packed)
            if buffers is None:
                buffers = self.upload(packed.codes), self.upload(packed.offsets)
                self.wait()  # for the other streams' sake
                self.device.resident[packed] = buffers
            return buffers

    def blocks_for(self, variant: Variant, items: int, scratch: int) -> int:
        """As many thread blocks as can run at once, and as their scratch allows."""
        resident = self.info.processors * THREADS_PER_PROCESSOR // variant.threads
        return int(max(min(items, resident, self.memory // scratch), 1))

    def launch(
        self, variant: Variant, blocks: int, arguments: list[Any], shared: int = 0, cells: int = 0
    ) -> None:
        """Ints go as `int`, None as a null pointer, and NumPy's scalars as they are."""
        kernel = self._kernel(variant)
        if self._queued_cells >= self.launch_cells:
            self.wait()
        self.poll()
        self._queued_cells += cells
        values = tuple(
            np.uint64(0) if x is None else np.int32(x) if isinstance(x, int) else x
            for x in arguments
        )
        kernel((blocks,), (variant.threads,), values, shared_mem=shared)

    def _kernel(self, variant: Variant) -> Any:
        device = self.device
        if variant not in device.trusted:
            with device.lock:
                # The check launches the kernel too, and then finds it here.
                if variant not in device.kernels:
                    module = cupy().RawModule(
                        code=variant.source,
                        options=COMPILER_OPTIONS,
                        name_expressions=[variant.expression],
                    )
                    device.kernels[variant] = module.get_function(variant.expression)
                    try:
                        self._check(self, variant)
                    except BaseException:
                        del device.kernels[variant]
                        raise
                    device.trusted.add(variant)
        return device.kernels[variant]

    def _pinned(self, size: int) -> NDArray[np.uint8]:
        try:
            pinned: NDArray[np.uint8] = import_module("cupyx").empty_pinned(size, np.uint8)
        except RuntimeError as error:
            if "MemoryAllocation" not in str(error):
                raise
            raise OutOfMemory("The host cannot pin more memory. Use --backend cpu.") from None
        self._in_flight.append(pinned)
        return pinned
