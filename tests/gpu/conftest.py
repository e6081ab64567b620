"""`cuda` makes back ends: on the emulation, or on real devices under the marker `gpu`."""

import sys

import pytest

from gpualign.backends.cuda import device, probe
from gpualign.backends.cuda.backend import CudaBackend

pytest.importorskip("cupy_backends", reason="these tests need CuPy and NVRTC, but no GPU")


@pytest.fixture
def install(monkeypatch):
    """Puts the test double in CuPy's place, with the cards given."""
    from gpu.double import Cuda

    def forget():
        probe.diagnose.cache_clear()
        device.device_for.cache_clear()

    def make(*cards, driver=13000):
        double = Cuda(*cards)
        monkeypatch.setitem(sys.modules, "cupy", double.cupy)
        monkeypatch.setitem(sys.modules, "cupyx", double.cupyx)
        monkeypatch.setattr(probe, "driver_version", lambda: driver)
        forget()
        return double

    yield make
    forget()


@pytest.fixture(
    params=[
        # One for each choice of lanes: int32 alone, half2, and DPX.
        *(pytest.param(arch, id=f"sm_{arch}", marks=pytest.mark.emulated) for arch in (75, 80, 90)),
        pytest.param(None, id="device", marks=pytest.mark.gpu),
    ]
)
def cuda(request):
    from gpu.double import Card

    if request.param:
        request.getfixturevalue("install")(Card(request.param))
    elif isinstance(problem := probe.diagnose(), probe.Problem):
        pytest.skip(problem.cause)

    def make(memory=None, **limits):
        return CudaBackend(probe.usable_devices(None), memory, device.Limits(**limits))

    return make
