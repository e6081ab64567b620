"""A stream of copies and launches on a GPU, and the terms on which a job uses it."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpualign.backends.cuda.device import Device, OutOfMemory, TooLarge
from gpualign.backends.cuda.geometry import THREADS_PER_PROCESSOR
from gpualign.backends.cuda.probe import cupy
from gpualign.backends.cuda.slabs import size_on_device
from gpualign.backends.cuda.variants import COMPILER_OPTIONS, WARP, Variant
from gpualign.sequences.packed import LASTING, Packed
from gpualign.workers import poll

Buffer = Any  # bytes on the device
Result = TypeVar("Result")
# While one stream's kernels run, the other's thread packs, copies and plans.
STREAMS_PER_DEVICE = 2
_ROUNDING = 512  # CuPy rounds each piece of a block up to a multiple of so many bytes.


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
    # A tile is so many steps high, a multiple of 4. Lower ones spend more on edges and launches,
    # and with higher ones fewer can be under way at once.
    tile_height: int = 128
    warp_tiles: int = 1024  # One warp fills so many in a launch, which makes as many steps.
    # Tiles are skipped by a bound once each processor has this many on a diagonal.
    bounded_from: int = 8
    # One copy is at most this large, and a stream has only a few under way.
    pinned_bytes: int = 2**24
    spare_bytes: int = 2**26  # Pairs and results may take this much, even under a small --memory.
    resident_bytes: float = math.inf  # Sequences take at most this, even on an empty GPU.


@dataclass(frozen=True, eq=False)
class Lease:
    """One job's use of one device. `check` tries a kernel that the device has not yet run."""

    memory: int  # Each stream may take this much for scratch.
    limits: Limits
    check: Callable[["Stream", Variant], None]
    room: float = math.inf  # The sequences that stay on the device may take this much.
    results: int = 2**60  # The pairs and the results of both streams may take this much.
    resident: WeakKeyDictionary[Packed, tuple[Buffer, Buffer]] = field(
        default_factory=WeakKeyDictionary
    )


class Stream:
    """Copies and launches, queued in order, for one task at a time.

    Whatever a copy or a launch reads or writes is held until the stream has been waited for. A
    buffer that Python drops would go back to the pool at once, where the other stream could take
    it.
    """

    _lease: Lease
    memory: int  # for the scratch of the current task

    def __init__(self, device: Device, number: int) -> None:
        self.device, self.info = device, device.info
        self._scratch, self._block = device.scratch_pool(), 0  # The pool has one block, this large.
        self._name = f"gpualign stream {self.info.number}.{number}"
        self._turn = threading.Lock()
        self._held: list[Any] = []
        self._passing: dict[Packed, tuple[Buffer, Buffer]] = {}  # These go when their task ends.
        # These count what has been queued or allocated since the last wait.
        self._queued_cells = self._pinned_bytes = 0

    @property
    def limits(self) -> Limits:
        return self._lease.limits

    @property
    def launch_cells(self) -> int:
        return self.limits.launch_cells * self.info.processors

    @property
    def warps(self) -> int:
        """How many warps of our kernels the device runs at once."""
        return self.info.processors * THREADS_PER_PROCESSOR // WARP

    def run(self, work: Callable[[], Result], lease: Lease, halvings: int = 0) -> Result:
        """Does one task's work on this stream, with its scratch halved so many times."""

        def on_stream() -> Result:
            with self._turn, self._stream:
                self._lease, self.memory = lease, lease.memory >> halvings
                self.device.allow(lease, lease.results)
                try:
                    result = work()
                    self.wait()
                except BaseException:
                    with suppress(RuntimeError):  # Another failure is on its way.
                        self.wait()
                    raise
                finally:
                    del self._lease
                    self._passing.clear()
                return result

        return self.device.call(on_stream, self._name)

    def wait(self) -> None:
        """Waits for all that has been queued. After a failure nothing is left to run either."""
        try:
            if self._held:
                self._event.record(self._stream)
                self._event.synchronize()
        finally:
            self._held.clear()
            self._queued_cells = self._pinned_bytes = 0

    def require(self, pairs: int, size: int) -> None:
        """Has a task of so many pairs halved, if its results would need more than their share."""
        if pairs > 1 and size > self._lease.results // (STREAMS_PER_DEVICE + 1):
            raise TooLarge

    def empty(self, size: int) -> Buffer:
        return cupy().empty(max(int(size), 1), np.uint8)

    def zeros(self, size: int) -> Buffer:
        self._held.append(buffer := cupy().zeros(int(size), np.uint8))
        return buffer

    def fill(self, buffer: Buffer, byte: int) -> None:
        self._held.append(buffer)
        buffer.data.memset_async(byte, buffer.nbytes, self._stream)

    def scratch(self, *sizes: int) -> list[Buffer]:
        """Allocates all the working memory of one launch."""
        self.reserve(sum(sizes), len(sizes))
        return list(map(self.reserved, sizes))

    def reserve(self, size: int, pieces: int = 16) -> None:
        """Makes room for scratch in so many pieces, after waiting for the launches that hold any.

        It is all cut from one block, which is given back before a larger one is taken. A pool that
        is left to itself would keep every block that has been outgrown.
        """
        pool, size = self._scratch, int(size) + pieces * _ROUNDING
        if pool.total_bytes() == self._block and pool.free_bytes() >= size:
            return
        self.wait()
        wanted = max(size, min(2 * pool.total_bytes(), self.memory))
        if not pool.total_bytes() == self._block >= wanted:
            pool.free_all_blocks()
            self.reserved(wanted)
            self._block = pool.total_bytes()

    def reserved(self, size: int) -> Buffer:
        """Allocates some of the scratch that has been reserved."""
        with cupy().cuda.using_allocator(self._scratch.malloc):
            return self.empty(size)

    def upload(self, array: NDArray[Any], into: Buffer = None) -> Buffer:
        """Queues a copy to the device, in pinned pieces that the pool reuses after each wait."""
        buffer = self.empty(array.nbytes) if into is None else into
        size = self.limits.pinned_bytes
        source = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for first in range(0, len(source), size):
            if self._pinned_bytes > 3 * size:
                self.wait()
            pinned = self._pinned(len(piece := source[first : first + size]))
            pinned[:] = piece
            self._held.append(buffer)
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
                self._held.append(buffer)
                buffer[:size].get(self._stream, out=(pinned := self._pinned(size)), blocking=False)
            copies.append(pinned.view(dtype))
        if any(map(len, copies)):
            self.wait()
        return [each.copy() for each in copies]

    def sequences(self, packed: Packed) -> tuple[Buffer, Buffer]:
        """Returns the codes and offsets on the device. If there is room, they stay there."""
        device, resident = self.device, self._lease.resident
        with device.lock:
            buffers = resident.get(packed) or device.lasting(packed) or self._passing.get(packed)
            if buffers is not None:
                return buffers
            if sum(map(size_on_device, [packed, *resident.copy()])) <= self._lease.room:
                buffers = self._uploaded(packed)
                self.wait()  # for the other streams' sake
                resident[packed] = buffers
                if packed in LASTING:
                    device.keep(packed, buffers)
                return buffers
        buffers = self._passing[packed] = self._uploaded(packed)
        return buffers

    def blocks_for(self, variant: Variant, items: int, scratch: int) -> int:
        """Returns as many thread blocks as can run at once, and as their scratch allows."""
        resident = self.warps * WARP // variant.threads
        return int(max(min(items, resident, self.memory // scratch), 1))

    def launch(
        self, variant: Variant, blocks: int, arguments: list[Any], shared: int = 0, cells: int = 0
    ) -> None:
        """Queues a kernel.

        An int goes as `int`, None as a null pointer, and a NumPy scalar as it is.
        """
        kernel = self._kernel(variant)
        if self._queued_cells >= self.launch_cells:
            self.wait()
        poll()
        self._queued_cells += max(cells, 1)
        self._held.append(arguments)
        values = tuple(
            np.uint64(0) if x is None else np.int32(x) if isinstance(x, int) else x
            for x in arguments
        )
        kernel((blocks,), (variant.threads,), values, shared_mem=shared)

    @cached_property
    def _stream(self) -> Any:
        return cupy().cuda.Stream(non_blocking=True)

    @cached_property
    def _event(self) -> Any:
        """A thread that waits for this sleeps. One that waits for the stream would spin."""
        return cupy().cuda.Event(block=True, disable_timing=True)

    def _uploaded(self, packed: Packed) -> tuple[Buffer, Buffer]:
        codes, offsets = map(self.device.beyond_limit, (packed.codes.nbytes, packed.offsets.nbytes))
        return self.upload(packed.codes, codes), self.upload(packed.offsets, offsets)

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
                        self._lease.check(self, variant)
                    except BaseException:
                        del device.kernels[variant]
                        raise
                    device.trusted.add(variant)
        return device.kernels[variant]

    def _pinned(self, size: int) -> NDArray[np.uint8]:
        try:
            pinned = np.frombuffer(self.device.pinned_pool.malloc(size), np.uint8, size)
        except RuntimeError as error:
            if "MemoryAllocation" not in str(error):
                raise
            raise OutOfMemory("The host cannot pin more memory. Use --backend cpu.") from None
        self._held.append(pinned)
        self._pinned_bytes += size
        return pinned


@cache
def streams_of(device: Device) -> tuple[Stream, ...]:
    """Returns the streams of a GPU, which all jobs share. CuPy's pool keeps memory for each."""
    return tuple(Stream(device, number) for number in range(STREAMS_PER_DEVICE))
