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
    """A failure that a smaller task may avoid."""

    pass


@dataclass(frozen=True)
class Limits:
    """The sizes at which work is cut up. Tests make them small."""

    # A launch has this many cells for each processor. At 13 instructions a cell an old card needs
    # under 0.1 s for them, far below the limit of a display's watchdog.
    launch_cells: int = 4 * 10**8
    launches_per_batch: int = 32  # With this many launches a batch is about a second of work.
    # One warp takes about as long as a launch for this many steps. A pair that needs more goes into
    # tiles.
    warp_steps: int = 2**17
    # So does a pair this long on both sides, for which a band may save most of the table.
    long_side: int = 3000
    tile_height: int = 128  # This is four times the 32 steps that a warp takes to enter a tile.
    # Tiles are skipped by a bound once each processor has this many on a diagonal.
    bounded_from: int = 8
    # One copy is at most this large, and a stream has only a few under way.
    pinned_bytes: int = 2**24


class Device:
    """One GPU, with the kernels that have been compiled for it and the sequences that it holds."""

    def __init__(self, info: DeviceInfo) -> None:
        self.info = info
        self.kernels: dict[Variant, Any] = {}
        self.trusted: set[Variant] = set()
        self.resident: WeakKeyDictionary[Packed, tuple[Buffer, Buffer]] = WeakKeyDictionary()
        self.lock = threading.RLock()

    @contextmanager
    def current(self) -> Iterator[None]:
        """Makes this the thread's device, and turns what CUDA raises into a BackendError."""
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
    """Returns the one Device of a GPU, so that its checked kernels last as long as the process."""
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
        self.device = device
        self.info = device.info
        self.limits = limits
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
        """Makes this the thread's stream for one task, with its scratch halved so many times."""
        self.poll = poll
        self.memory = self._budget >> halvings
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
        """Queues a copy to the device, in pinned pieces that CuPy's pool reuses after each wait."""
        buffer = self.empty(array.nbytes) if into is None else into
        size = self.limits.pinned_bytes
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
        """Copies several buffers to the host, with one wait for them all."""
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
        """Returns the codes and offsets on the device, where they stay as long as
        `packed` lives.
        """
        with self.device.lock:
            buffers = self.device.resident.get(packed)
            if buffers is None:
                buffers = self.upload(packed.codes), self.upload(packed.offsets)
                self.wait()  # for the other streams' sake
                self.device.resident[packed] = buffers
            return buffers

    def blocks_for(self, variant: Variant, items: int, scratch: int) -> int:
        """Returns as many thread blocks as can run at once, and as their scratch allows."""
        resident = self.info.processors * THREADS_PER_PROCESSOR // variant.threads
        return int(max(min(items, resident, self.memory // scratch), 1))

    def launch(
        self, variant: Variant, blocks: int, arguments: list[Any], shared: int = 0, cells: int = 0
    ) -> None:
        """Queues a kernel. An int goes as `int`, None as a null pointer, and a NumPy scalar as it
        is.
        """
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
        """Returns a kernel, which on first use is compiled and checked against the reference."""
        device = self.device
        if variant not in device.trusted:
            with device.lock:
                # The check launches the kernel too, and then finds it here.
                if variant not in device.kernels:
                    settings = {
                        "options": COMPILER_OPTIONS,
                        "name_expressions": [variant.expression],
                    }
                    module = cupy().RawModule(code=variant.source, **settings)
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
