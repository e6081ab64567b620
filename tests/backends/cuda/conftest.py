"""`cuda` makes back ends: on the emulation, or on real devices under the marker `gpu`."""

import gc
import platform

import pytest

from gpualign.backends.cuda import device, driver, probe
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.stream import Limits
from gpualign.backends.cuda.variants import every_variant
from gpualign.native import instruction_sets

from backends.cuda.ptx import runtime

pytest.importorskip("cupy_backends", reason="these tests need CuPy and NVRTC, but no GPU")
_CAN_EMULATE = (
    platform.system() == "Linux" and "avx2" in instruction_sets() and not driver.version()
)
if _CAN_EMULATE:
    runtime.use(version=0)  # before anything imports CuPy


@pytest.fixture
def install():
    """Puts emulated cards under CuPy."""
    if not _CAN_EMULATE:
        pytest.skip("the emulation needs Linux, AVX2 and no NVIDIA driver")
    machines = []
    gc.freeze()  # When memory runs out CuPy collects garbage, which need not visit pytest.
    yield lambda *cards, **more: machines.append(runtime.use(*cards, **more)) or machines[-1]
    gc.unfreeze()
    faults = [fault for each in machines for fault in each.faults]
    if probe.diagnose.cache_info().currsize and not isinstance(
        found := probe.diagnose(), probe.Problem
    ):
        for each in found:
            assert set(device.device_for(each).kernels) <= set(every_variant(each.arch))
    runtime.use(version=0)
    assert not faults


def pytest_generate_tests(metafunc):
    if "cuda" in metafunc.fixturenames:
        # These three choose int32 alone, halves and DPX.
        archs = (80,) if metafunc.definition.get_closest_marker("unpacked") else (75, 80, 90)
        # Each kernel of sm_75 still runs in the quick tests of test_emulation.py.
        marks = {arch: [pytest.mark.emulated] + [pytest.mark.slow] * (arch == 75) for arch in archs}
        cards = [pytest.param(arch, id=f"sm_{arch}", marks=marks[arch]) for arch in archs]
        real = pytest.param(None, id="device", marks=pytest.mark.gpu)
        metafunc.parametrize("cuda", [*cards, real], indirect=True)


@pytest.fixture
def cuda(request):
    if request.param:
        request.getfixturevalue("install")(runtime.Card(request.param))
    elif isinstance(problem := probe.diagnose(), probe.Problem):
        pytest.skip(problem.cause)

    def make(memory=None, **limits):
        return CudaBackend(probe.usable_devices(None), memory, Limits(**limits))

    return make
