"""Puts emulated GPUs under the real CuPy, in this process only. Call `use` before importing it.

CuPy's Cython modules reach CUDA through the C functions that two of them export, and these are
replaced. So its compiler, RawModule, arrays, pools and streams are all its own. A stream runs
nothing until it is waited for, which is the latest that CUDA allows, unless the machine is hostile.
"""

import bisect
import collections
import copy
import ctypes
import gc
import itertools
import mmap
import os
import random
import sys
import threading
import time
from collections.abc import Callable
from ctypes import c_int, c_ssize_t, c_uint, c_void_p, py_object
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from gpualign.backends.cuda import device, driver, probe
from gpualign.backends.cuda import stream as streams

from backends.cuda.ptx.executor import CACHE, Fault, Kernel, library, window


@dataclass
class Card:
    arch: int
    memory: int = 2**28
    processors: int = 2
    launches: collections.Counter = field(default_factory=collections.Counter)  # by kernel
    has_context: bool = False
    most_held: int = 0  # So many bytes of it were allocated at once, in use or not.
    status: int = 0  # Once a launch has failed by design, every wait gives this.


@dataclass
class Machine:
    cards: tuple[Card, ...]
    is_even: bool = False  # whether warps advance evenly, for counting, or in a hostile order
    edit: Callable[[str], str] = str  # changes PTX as it is loaded
    before_launch: Callable[[Card], None] = lambda card: None  # may raise a Fault
    faults: list[str] = field(default_factory=list)  # as on a GPU, every wait fails after one
    status: int = 700  # of those waits: cudaErrorIllegalAddress
    # By each launch: all warps' instructions, and the busiest warp's.
    issued: list[tuple[int, int]] = field(default_factory=list)
    kernels: list[Kernel] = field(default_factory=list)
    # A hostile machine runs any stream's next work at any call, and overwrites memory that is
    # freed.
    is_hostile: bool = False
    # Each is a kind of call, "allocation" or "launch", with the number of one that is to fail.
    failures: set[tuple[str, int]] = field(default_factory=set)
    calls: collections.Counter = field(default_factory=collections.Counter)
    streams: int = 0  # So many have been made.
    event_flags: set[int] = field(default_factory=set)
    pinned: set[int] = field(default_factory=set)
    held: set[int] = field(default_factory=set)  # the addresses that count against its memory
    dice: random.Random = field(default_factory=lambda: random.Random(0))

    def fails(self, kind):
        """Counts a call, and says whether it is one that is to fail."""
        with _lock:
            self.calls[kind] += 1
            return (kind, self.calls[kind]) in self.failures

    @property
    def holds_memory(self):
        return bool(self.held or self.pinned)


Queue = collections.namedtuple("Queue", "device work")
_machine = Machine(())
_lock, _thread, _handles, _kept = threading.RLock(), threading.local(), itertools.count(16), []
_queues, _recorded, _modules, _device_memory, _pinned_memory = {}, {}, {}, {}, {}
_arrays = []  # (address, size, device) of what CuPy's pool has handed out, in order
_replacements = {}
_decoded = cache(Kernel)


def use(*cards, version=13000, **more):
    """Makes these the process's GPUs. With no `version` there seems to be no driver."""
    global _machine
    cupy = _installed()
    for forget in (
        driver.version,
        driver.seems_present,
        probe.diagnose,
        device.device_for,
        streams.streams_of,
    ):
        forget.cache_clear()
    cupy.clear_memo()
    (gc.freeze if version else gc.unfreeze)()  # CuPy collects whenever memory runs out
    _machine.faults.clear()
    for queue in list(_queues.values()):
        queue.work.clear()
    _machine = Machine(cards, **more)
    cupy.cuda.set_allocator(cupy.cuda.MemoryPool().malloc)  # The last would remember its devices.
    c_int.in_dll(library(), "driver_version").value = version
    return _machine


def replaces(module, result=py_object, *arguments):
    def note(function):
        _replacements[module, function.__name__] = function, result, arguments
        return function

    return note


def _holder(table, address, size):
    return next(
        (
            each
            for start, each in table.copy().items()
            if start <= address <= start + len(each[0]) - size
        ),
        None,
    )


def _mapped(table, size):
    pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    address = ctypes.addressof(ctypes.c_char.from_buffer(pages))
    table[address] = pages, getDevice()
    return address


def _touch():
    """Notes that the thread's device has a context now, which most of CUDA's calls make."""
    if getDevice() < len(_machine.cards):
        _machine.cards[getDevice()].has_context = True


def _used():
    mine = (_device_memory[address] for address in list(_machine.held))
    return sum(len(pages) for pages, device in mine if device == getDevice())


def _malloc(size):
    if size > memGetInfo()[0]:
        return 0
    _machine.held.add(address := _mapped(_device_memory, size))
    card = _machine.cards[getDevice()]
    card.most_held = max(card.most_held, _used())
    return address


def _queue(stream):
    return (
        _queues[stream]
        if stream
        else _queues.setdefault(-1 - getDevice(), Queue(getDevice(), collections.deque()))
    )


def _run_next(queue):
    work = queue.work.popleft()
    try:
        _machine.faults or _machine.cards[queue.device].status or work()
    except Fault as fault:
        _machine.faults.append(str(fault))


def _meddle():
    """On a hostile machine, lets some streams run some of their work."""
    with _lock:
        while _machine.is_hostile and _machine.dice.random() < 0.4:
            if waiting := [queue for queue in list(_queues.values()) if queue.work]:
                _run_next(_machine.dice.choice(waiting))
    if _machine.is_hostile and _machine.dice.random() < 0.2:
        time.sleep(0)  # The other streams' threads get a turn.


def _enqueue(stream, work):
    _touch()
    _queue(stream).work.append(work)
    _meddle()


def _drain(queue):
    _meddle()
    with _lock:
        while queue.work:
            _run_next(queue)
            _meddle()
    card = _machine.cards[queue.device] if queue.device < len(_machine.cards) else Card(0)
    return _machine.status if _machine.faults else card.status


def _array_at(address):
    with _lock:
        k = bisect.bisect(_arrays, (address, 2**64)) - 1
        return _arrays[k] if k >= 0 and address <= _arrays[k][0] + _arrays[k][1] else None


def _on_device(address, size):
    array = _array_at(address)
    if not array or address + size > array[0] + array[1]:
        raise Fault(f"a copy of {size} bytes leaves its array")


@replaces("runtime", c_int)
def getDevice():
    return getattr(_thread, "device", 0)


@replaces("runtime", py_object, c_int)
def setDevice(device):
    _thread.device = device
    _touch()


@replaces("runtime", c_int)
def getDeviceCount():
    return len(_machine.cards)


@replaces("runtime", py_object, c_int)
def getDeviceProperties(device):
    card = _machine.cards[device]
    sizes = {"multiProcessorCount": card.processors, "totalGlobalMem": card.memory}
    name = f"Emulated sm_{card.arch}".encode()
    return {"name": name, "major": card.arch // 10, "minor": card.arch % 10} | sizes


@replaces("runtime", c_int, c_int, c_int)
def deviceGetAttribute(attribute, device):
    return getDeviceProperties(device)[
        {75: "major", 76: "minor", 16: "multiProcessorCount"}[attribute]
    ]


@replaces("runtime")
def memGetInfo():
    _touch()
    memory = _machine.cards[getDevice()].memory
    return max(memory - _used(), 0), memory


@replaces("runtime", py_object, c_ssize_t)
def free(address):
    _touch()
    for queue in list(_queues.values()):
        if queue.device == _device_memory[address][1]:
            _drain(queue)
    _machine.held.discard(address)
    del _device_memory[address]


@replaces("runtime", c_ssize_t, c_ssize_t, c_uint)
def hostAlloc(size, flags):
    _touch()
    _machine.pinned.add(address := _mapped(_pinned_memory, size))
    return address


@replaces("runtime", py_object, c_ssize_t)
def freeHost(address):
    if address in _machine.pinned:
        _touch()
        _machine.pinned.remove(address)


@replaces("runtime", c_ssize_t, c_uint, c_int)
def streamCreateWithPriority(flags, priority):
    _touch()
    _machine.streams += 1
    _queues[handle := next(_handles)] = Queue(getDevice(), collections.deque())
    return handle


@replaces("runtime", py_object, c_ssize_t)
def streamDestroy(stream):
    _drain(_queues.pop(stream))


@replaces("runtime", c_ssize_t, c_uint)
def eventCreateWithFlags(flags):
    _touch()
    _machine.event_flags.add(flags)
    return next(_handles)


@replaces("runtime", py_object, c_ssize_t, c_ssize_t)
def eventRecord(event, stream):
    """To wait for an event is here to wait for all of its stream."""
    _recorded[event] = stream


@replaces("runtime", py_object, c_ssize_t)
def eventDestroy(event):
    _recorded.pop(event, None)


@replaces("runtime", c_int, c_ssize_t)
def streamIsCapturing(stream):
    return 0


@replaces("runtime", py_object, c_ssize_t, c_int, c_ssize_t, c_ssize_t)
def memsetAsync(address, value, size, stream):
    _on_device(address, size)
    _enqueue(stream, lambda: ctypes.memset(address, value, size))


@replaces("runtime", py_object, c_ssize_t, c_ssize_t, c_ssize_t, c_int, c_ssize_t)
def memcpyAsync(to, source, size, kind, stream):
    device, host = {1: (to, source), 2: (source, to)}[kind]
    _on_device(device, size)
    _enqueue(stream, lambda: ctypes.memmove(to, source, size))
    if not _holder(_pinned_memory, host, size):
        _drain(_queue(stream))


@replaces("driver", c_ssize_t, py_object)
def moduleLoadData(image):
    _modules[handle := next(_handles)] = image.decode().rstrip("\0"), getDevice()
    return handle


@replaces("driver", c_ssize_t, c_ssize_t, py_object)
def moduleGetFunction(module, name):
    ptx, device = _modules[module]
    kernel = copy.copy(_decoded(_machine.edit(ptx), name))
    kernel.device, kernel.ptx = device, ptx
    with _lock:
        _machine.kernels.append(kernel)
        return len(_machine.kernels)


@replaces("driver", py_object, c_ssize_t, *[c_uint] * 7, c_ssize_t, ctypes.POINTER(c_void_p))
def launchKernel(function, blocks, y, z, threads, ty, tz, shared, stream, params):
    kernel, queue, values, arrays = _machine.kernels[function - 1], _queue(stream), [], []
    if not (kernel.device == queue.device == getDevice() and y == z == ty == tz == 1):
        raise Fault(f"{kernel.name} is launched on the wrong device, or in more than one dimension")
    for k, size in enumerate(kernel.params):
        values.append(int.from_bytes(ctypes.string_at(params[k], size), "little"))
        if array := _array_at(values[-1]):
            if array[2] != queue.device or array[0] % 256:
                raise Fault(f"argument {k} of {kernel.name} is on another device, or misaligned")
            arrays += [array[:2]] * (array[:2] not in arrays)
            values[-1] += window(arrays.index(array[:2])) - array[0]
    machine, card = _machine, _machine.cards[kernel.device]
    is_doomed = vars(_thread).pop("is_doomed", False)

    def run():
        machine.before_launch(card)
        if is_doomed:
            card.status = 719  # cudaErrorLaunchFailure
            return
        card.launches[kernel.name] += 1
        seed = 0 if machine.is_even else machine.dice.getrandbits(63)
        machine.issued.append(kernel.run(blocks, threads, shared, values, arrays, seed))

    _enqueue(stream, run)


def _garble(address, size):
    garbage = np.frombuffer(_machine.dice.randbytes(min(size, 4099)), np.uint8)
    filled = np.resize(garbage, min(size, 2**22))
    for done in range(0, size, 2**22):
        ctypes.memmove(address + done, filled.ctypes.data, min(size - done, 2**22))


class _Owner:
    """Holds a piece of a pool for an array.

    A hostile machine overwrites it as soon as it is dropped.
    """

    def __init__(self, memory, size):
        self.memory, self.size, self.machine = memory, size, _machine

    def __del__(self):
        if self.machine.is_hostile and self.machine is _machine:
            _garble(self.memory.ptr, self.size)


def _watch_pools(cupy):
    """Makes each new pool note the exact size of its arrays, and fill them with garbage first."""

    class Pool(cupy.cuda.MemoryPool):
        def malloc(self, size):
            if _machine.fails("allocation"):
                raise cupy.cuda.memory.OutOfMemoryError(size, 0)
            address = (memory := super().malloc(size)).ptr
            with _lock:
                first, stop = (
                    bisect.bisect(_arrays, (each,)) for each in (address, address + size)
                )
                first -= first > 0 and sum(_arrays[first - 1][:2]) > address
                _arrays[first:stop] = [(address, size, getDevice())]
            # Memory that is never used may be given back before its stream gets this far.
            fill = lambda: _holder(_device_memory, address, size) and _garble(address, size)  # noqa: E731
            _enqueue(cupy.cuda.get_current_stream().ptr, fill)
            owned = cupy.cuda.UnownedMemory(address, size, _Owner(memory, size), getDevice())
            return cupy.cuda.MemoryPointer(owned, 0)

    class PinnedPool(cupy.cuda.PinnedMemoryPool):
        def malloc(self, size):
            if _machine.fails("allocation"):
                cupy.cuda.runtime.check_status(2)  # cudaErrorMemoryAllocation
            memory = super().malloc(size)
            return cupy.cuda.PinnedMemoryPointer(_PinnedOwner(memory, size), 0)

    cupy.cuda.MemoryPool, cupy.cuda.PinnedMemoryPool = Pool, PinnedPool


class _PinnedOwner(_Owner):
    ptr = property(lambda self: self.memory.ptr)


def _watch_launches(cupy):
    """Makes a launch that is to fail do so either at once, or for good when its turn comes."""

    def launch(kernel, *arguments, **more):
        if _machine.fails("launch"):
            if _machine.dice.random() < 0.5:
                cupy.cuda.runtime.check_status(701)  # cudaErrorLaunchOutOfResources
            _thread.is_doomed = True
        kernel(*arguments, **more)

    class Module(cupy.RawModule):
        def get_function(self, name):
            return partial(launch, super().get_function(name))

    cupy.RawModule = Module


def _callback(function, result, arguments):
    def guarded(*values):
        try:
            return function(*values)
        except Exception as error:
            _machine.faults.append(f"{function.__name__}: {error!r}")
            return None if result is py_object else 0

    _kept.append(ctypes.PYFUNCTYPE(result, *arguments)(guarded))
    return ctypes.cast(_kept[-1], c_void_p)


@cache
def _installed():
    assert "cupy" not in sys.modules
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_DIR=str(CACHE / "cupy"))
    from cupy_backends.cuda.api import driver, runtime

    api, stub, modules = ctypes.pythonapi, library(), {"runtime": runtime, "driver": driver}
    api.PyCapsule_GetName.restype = api.PyCapsule_GetPointer.restype = c_void_p

    def swap(module, name, pointer):
        capsule = py_object(module.__pyx_capi__[name])
        old = api.PyCapsule_GetPointer(capsule, c_void_p(api.PyCapsule_GetName(capsule)))
        api.PyCapsule_SetPointer(capsule, ctypes.cast(pointer or old, c_void_p))
        return old

    for (module, name), (function, *types) in _replacements.items():
        swap(modules[module], name, _callback(function, *types))
        setattr(modules[module], name, function)
    swap(runtime, "_ensure_context", _callback(_touch, py_object, ()))
    swap(driver, "moduleUnload", _callback(lambda: None, py_object, ()))
    swap(runtime, "streamSynchronize", stub.streamSynchronize)
    swap(runtime, "eventSynchronize", stub.streamSynchronize)
    swap(runtime, "malloc", stub.deviceMalloc)
    runtime.streamSynchronize = lambda stream: runtime.check_status(_drain(_queue(stream)))
    c_void_p.in_dll(stub, "check_status").value = swap(runtime, "check_status", None)
    for name, function in (
        ("on_synchronize", lambda handle: _drain(_queue(_recorded.get(handle, handle)))),
        ("on_malloc", _malloc),
    ):
        c_void_p.in_dll(stub, name).value = _callback(function, c_ssize_t, [c_ssize_t]).value
    import cupy

    _watch_pools(cupy)
    _watch_launches(cupy)
    # As in CuPy, a card that is newer than NVRTC gets the newest code that NVRTC can make.
    newest = int(cupy.cuda.compiler._get_max_compute_capability())
    cupy.cuda.compiler._get_arch = lambda: str(min(_machine.cards[getDevice()].arch, newest))
    return cupy
