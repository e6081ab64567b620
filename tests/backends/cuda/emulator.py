"""Compiles a kernel's source for the host, and launches it."""

import ctypes
import os
import platform
import subprocess
from functools import cache
from pathlib import Path

from backends.cuda.nvrtc import cached

# The test that sets this also preloads the sanitiser's library.
SANITIZE = os.environ.get("GPUALIGN_TEST_SANITIZE") == "1"
_FLAGS = ["-std=c++17", "-O1", "-shared", "-fPIC", "-w", "-fno-strict-aliasing"]
_FLAGS += ["-mf16c"] * (platform.machine() == "x86_64") + ["-fsanitize=address"] * SANITIZE
_ENTRY = """
extern "C" const char* launch(unsigned blocks, unsigned threads, unsigned shared,
                              void** arguments, bool backwards) {
  return emulation::launch(%s, blocks, threads, shared, arguments, backwards);
}
"""


@cache
def emulated(source, expression):
    header = (Path(__file__).parent / "emulation.h").read_text().replace("#pragma once", "")
    program = header + source + _ENTRY % expression

    def make(path):
        command = ["g++", *_FLAGS, "-x", "c++", "-", "-o", path]
        done = subprocess.run(
            command, input=program, text=True, capture_output=True, env={"PATH": os.environ["PATH"]}
        )
        assert done.returncode == 0, done.stderr

    # PyDLL keeps the GIL, and so one launch at a time.
    launch = ctypes.PyDLL(cached(".so", (program, _FLAGS), make)).launch
    launch.argtypes = [*[ctypes.c_uint] * 3, ctypes.c_void_p, ctypes.c_bool]
    launch.restype = ctypes.c_char_p
    return launch
