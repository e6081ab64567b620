"""The cpu back end, with driver.cpp in place of the compiled module."""

import shlex
import subprocess
from functools import cache

import numpy as np

from gpualign.backends.cpu.backend import CpuBackend


@cache
def _process(command):
    return subprocess.Popen(shlex.split(command), stdin=subprocess.PIPE, stdout=subprocess.PIPE)


class PipedBackend(CpuBackend):
    """Its instruction set is the command that starts the driver."""

    def _native(self, *, poll, scores, paths, **inputs):
        process = _process(self.instruction_set)
        for value in (*inputs.values(), scores, paths):
            content = (value if isinstance(value, np.ndarray) else np.int64(value)).tobytes()
            process.stdin.write(np.int64(len(content)).tobytes() + content)
        process.stdin.flush()

        def receive():
            size = process.stdout.read(8)
            assert size, f"the driver ended with code {process.wait()}"
            return process.stdout.read(int.from_bytes(size, "little"))

        for array in (scores, paths):
            array.flat = np.frombuffer(receive(), array.dtype)
        return receive()
