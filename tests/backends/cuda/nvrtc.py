"""Compiles a kernel as CuPy would, but with no driver. Results are cached by their input."""

import hashlib
import os
import pickle
import re
from dataclasses import dataclass

from cupy_backends.cuda.libs import nvrtc

from gpualign.backends.cuda.variants import COMPILER_OPTIONS

from backends.cuda.ptx.executor import CACHE

VERSION = nvrtc.getVersion()
ARCHITECTURES = (75, 80, 89, 90, 120)
_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Compiled:
    cubin: bytes
    ptx: str
    log: str

    @property
    def registers(self):
        return int(re.search(r"Used (\d+) registers", self.log)[1])

    @property
    def spill_bytes(self):
        return sum(map(int, re.findall(r"(\d+) bytes spill", self.log)))

    @property
    def most_threads(self):
        found = re.search(r"\.maxntid (\d+)", self.ptx)
        return int(found[1]) if found else 1024


def cached(suffix, inputs, make):
    """The file that `make(path)` writes. Several processes may ask at once."""
    path = CACHE / (hashlib.sha256(repr(inputs).encode()).hexdigest()[:24] + suffix)
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        make(partial)
        partial.replace(path)
    return path


def compile_kernel(source, expression, arch, options=COMPILER_OPTIONS):
    options = [*options, *_ADDED_BY_CUPY, f"-arch=sm_{arch}", "--ptxas-options=-v"]

    def make(path):
        program = nvrtc.createProgram(source, "kernel.cu", [], [])
        try:
            nvrtc.addNameExpression(program, expression)
            try:
                nvrtc.compileProgram(program, options)
            except nvrtc.NVRTCError:
                raise AssertionError(nvrtc.getProgramLog(program)) from None
            # CuPy drops the last NUL of a cubin.
            parts = nvrtc.getCUBIN(program) + b"\0", nvrtc.getPTX(program).decode()
            path.write_bytes(pickle.dumps((*parts, nvrtc.getProgramLog(program))))
        finally:
            nvrtc.destroyProgram(program)

    inputs = source, expression, options, VERSION
    return Compiled(*pickle.loads(cached(".nvrtc", inputs, make).read_bytes()))
