"""Stands in for the part of CuPy that the host code uses, and is stricter.

It checks each argument against the compiled PTX, each launch against the device's limits, and
each buffer's device. Copies and launches wait until their stream is synchronised, as they may on
a real device, so a buffer that is reused or read too early gives a wrong result.
"""

import ctypes
import threading
import weakref
from collections import Counter
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from backends.cuda.emulator import emulated
from backends.cuda.nvrtc import compile_kernel

_GARBAGE = 0xA5


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class CompileException(Exception):
    pass


@dataclass
class Card:
    arch: int
    memory: int = 2**28
    processors: int = 2
    used: int = 0
    launches: Counter = field(default_factory=Counter)


class Array:
    def __init__(self, cuda, card, data, owner=None):
        self.cuda, self.card, self.data, self.owner = cuda, card, data, owner

    def __getitem__(self, part):
        assert 0 <= (part.start or 0) <= len(self.data) >= (part.stop or 0), (
            "a slice leaves its buffer"
        )
        return Array(self.cuda, self.card, self.data[part], self)

    def set(self, arr, stream=None):
        self._check(arr, stream)
        pinned = weakref.ref(arr)

        def copy():
            assert pinned() is not None, "pinned memory was freed before its copy"
            data[:] = pinned()

        data = self.data
        stream.pending.append(copy)

    def get(self, stream=None, order="C", out=None, blocking=True):
        self._check(out, stream)
        stream.synchronize()
        out[:] = self.data
        return out

    def _check(self, host, stream):
        assert id(host) in self.cuda.pinned, "only a copy with pinned memory overlaps with kernels"
        assert (host.shape, host.dtype) == (self.data.shape, self.data.dtype)
        assert self.card is self.cuda.card is stream.card


class Cuda:
    """`before_launch(card, expression)` may raise; `edit` may change a kernel's source."""

    def __init__(self, *cards):
        self.cards = cards
        self.before_launch = lambda card, expression: None
        self.edit = lambda source: source
        self.pinned = weakref.WeakValueDictionary()
        self._thread = threading.local()
        runtime = SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            runtimeGetVersion=lambda: 13000,
            getDeviceCount=lambda: len(self.cards),
            getDeviceProperties=self._properties,
            memGetInfo=lambda: (self.card.memory - self.card.used, self.card.memory),
        )
        self.cupy = SimpleNamespace(
            empty=lambda shape, dtype: self._allocate(shape, dtype, _GARBAGE),
            zeros=lambda shape, dtype: self._allocate(shape, dtype, 0),
            __version__="14.0",
            RawModule=self._module,
            get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
            cuda=SimpleNamespace(
                Device=lambda device: _Current(self._thread, "card", self.cards[device]),
                Stream=lambda non_blocking: _Stream(self._thread, self.card),
                runtime=runtime,
                nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
                compiler=SimpleNamespace(CompileException=CompileException),
            ),
        )
        self.cupyx = SimpleNamespace(empty_pinned=self._empty_pinned)

    @property
    def card(self):
        """Fails where real CuPy would quietly take device 0."""
        return self._thread.card

    def launched(self):
        return {expression for card in self.cards for expression in card.launches}

    def _properties(self, device):
        card = self.cards[device]
        name = f"Emulated sm_{card.arch}".encode()
        sizes = {"multiProcessorCount": card.processors, "totalGlobalMem": card.memory}
        return {"name": name, "major": card.arch // 10, "minor": card.arch % 10} | sizes

    def _empty_pinned(self, shape, dtype):
        array = np.full(shape, _GARBAGE, dtype)
        self.pinned[id(array)] = array
        return array

    def _allocate(self, size, dtype, value):
        card = self.card
        assert (type(size), dtype) == (int, np.uint8)
        if card.used + size > card.memory:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        array = Array(self, card, np.full(size, value, np.uint8))
        card.used += size
        weakref.finalize(array, lambda: setattr(card, "used", card.used - size))
        return array

    def _module(self, *, code, options, name_expressions):
        def get_function(name):
            assert name in name_expressions
            compiled = compile_kernel(code, name, self.card.arch, options)
            return _Kernel(self, name, compiled, emulated(self.edit(code), name))

        return SimpleNamespace(get_function=get_function)


class _Current:
    def __init__(self, thread, name, value):
        self._thread, self._name, self._value = thread, name, value

    def __enter__(self):
        assert not hasattr(self._thread, self._name)
        setattr(self._thread, self._name, self._value)

    def __exit__(self, *_):
        delattr(self._thread, self._name)


class _Stream(_Current):
    def __init__(self, thread, card):
        super().__init__(thread, "stream", self)
        self.card, self.pending = card, []

    def synchronize(self):
        pending, self.pending = self.pending, []
        for operation in pending:
            operation()


class _Kernel:
    def __init__(self, cuda, expression, compiled, launch):
        self._cuda, self._card, self._expression, self._launch = cuda, cuda.card, expression, launch
        self._sizes, self._most_threads = compiled.parameter_sizes, compiled.most_threads
        self._registers = compiled.registers

    def __call__(self, grid, block, args, *, shared_mem=0):
        card, stream, expression = self._cuda.card, self._cuda._thread.stream, self._expression
        (blocks,), (threads,) = grid, block
        assert card is self._card is stream.card
        assert 1 <= blocks < 2**31
        assert 1 <= threads <= min(self._most_threads, 2**16 // self._registers)
        assert shared_mem <= 48 * 2**10
        assert all(isinstance(each, np.integer) or each.card is card for each in args)
        memory = [each.data for each in args if isinstance(each, Array)]
        values = [
            np.array(each.data.ctypes.data if isinstance(each, Array) else each) for each in args
        ]
        assert [value.itemsize for value in values] == self._sizes, expression

        def run(keep_alive=memory):
            self._cuda.before_launch(card, expression)
            card.launches[expression] += 1
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            failure = self._launch(
                blocks, threads, shared_mem, pointers, card.launches[expression] % 2
            )
            assert not failure, failure

        stream.pending.append(run)
