"""Every variant runs on the host, and the emulation would notice if one were wrong."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import cupy
import cupyx
import pytest

from gpualign import BackendError
from gpualign.backends.cuda import probe
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.device import Limits, Stream, device_for
from gpualign.backends.cuda.first_use import check_first_use
from gpualign.backends.cuda.variants import every_variant

from backends.cuda.double import Card, Cuda
from support.running import run_search

pytestmark = pytest.mark.emulated
VARIANTS = {variant: arch for arch in (90, 80) for variant in every_variant(arch)}


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_every_variant_equals_the_reference(install, variant):
    double = install(Card(VARIANTS[variant]))
    stream = Stream(device_for(*probe.usable_devices(None)), 2**24, Limits(), lambda *_: None)
    with stream.current(lambda: None):
        check_first_use(stream, variant)
    assert variant.expression in double.launched()


@pytest.mark.parametrize(
    ("old", "new", "error", "words"),
    [
        (
            "max3(best, insertions.piece[p], deletions.piece[p])",
            "max(best, insertions.piece[p])",
            BackendError,
            "wrong result",
        ),
        (
            "__syncthreads();\n    const int thread =",
            "const int thread =",
            BackendError,
            "wrong result",
        ),
        (
            "    group.agree(end);",
            "    if (group.rank) group.agree(end);",
            AssertionError,
            "never reaches",
        ),
    ],
)
def test_a_broken_kernel_is_caught(install, old, new, error, words):
    double = install(Card(80))
    double.edit = lambda source: source.replace(old, new)
    backend = CudaBackend(probe.usable_devices(None), None)
    with pytest.raises(error, match=words):
        run_search(backend, {}, ["ACGT"], ["AGT"] * 40, report="score")


def test_the_double_offers_only_what_cupy_has():
    def compare(fake, real):
        for name, value in vars(fake).items():
            assert hasattr(real, name), name
            if hasattr(value, "__dict__") and not callable(value):
                compare(value, getattr(real, name))

    double = Cuda()
    compare(double.cupy, cupy)
    compare(double.cupyx, cupyx)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    for error in (
        cupy.cuda.runtime.CUDARuntimeError,
        cupy.cuda.driver.CUDADriverError,
        cupy.cuda.nvrtc.NVRTCError,
    ):
        assert issubclass(error, RuntimeError)
    assert "shared_mem" in cupy.RawKernel.__call__.__doc__
    assert hasattr(cupy.get_default_memory_pool(), "free_bytes")


@pytest.mark.parametrize(
    ("function", "leading", "named"),
    [
        (cupy.empty, ["shape", "dtype"], []),
        (cupy.zeros, ["shape", "dtype"], []),
        (cupyx.empty_pinned, ["shape", "dtype"], []),
        (cupy.ndarray.set, ["arr", "stream"], []),
        (cupy.ndarray.get, ["stream"], ["out"]),
        (cupy.RawModule, [], ["code", "options", "name_expressions"]),
        (cupy.RawModule.get_function, ["name"], []),
        (cupy.RawKernel.__call__, ["grid", "block", "args"], []),
        (cupy.cuda.Stream, [], ["non_blocking"]),
        (cupy.cuda.Device, ["device"], []),
    ],
)
def test_our_calls_fit_cupys_signatures(function, leading, named):
    # Cython puts a signature in the first line of the docstring.
    written = re.match(r"\s*[\w.]+\((.*)\)", function.__doc__ or "")
    if written:
        names = [
            re.findall(r"\w+", part.split("=")[0].split(":")[0]) for part in written[1].split(",")
        ]
        names = [words[-1] for words in names if words]
    else:
        names = list(inspect.signature(function).parameters)
    names = [name for name in names if name != "self"]
    assert names[: len(leading)] == leading
    assert set(named) <= set(names)


@pytest.mark.slow
def test_the_kernels_pass_under_address_sanitizer():
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = {"LD_PRELOAD": " ".join(libraries), "GPUALIGN_TEST_SANITIZE": "1"}
    environment["ASAN_OPTIONS"] = (
        "detect_leaks=0:detect_stack_use_after_return=0:protect_shadow_gap=0"
    )
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n",
        "auto",
        "--capture=sys",
        "-m",
        "emulated and not slow",
    ]
    done = subprocess.run(
        [*command, Path(__file__).parent],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[:3000]
