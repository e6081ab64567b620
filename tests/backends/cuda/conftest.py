"""`cuda` makes back ends: on the emulation, or on real devices under the marker `gpu`."""

import sys

import pytest

from gpualign.backends.cuda import device, probe
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.variants import every_variant

pytest.importorskip("cupy_backends", reason="these tests need CuPy and NVRTC, but no GPU")


@pytest.fixture
def install(monkeypatch):
    """Puts the test double in CuPy's place, with the cards given."""
    from backends.cuda.double import Cuda

    def forget():
        probe.diagnose.cache_clear()
        device.device_for.cache_clear()

    cards_used = []

    def make(*cards, driver=13000):
        double = Cuda(*cards)
        cards_used.extend(cards)
        monkeypatch.setitem(sys.modules, "cupy", double.cupy)
        monkeypatch.setitem(sys.modules, "cupyx", double.cupyx)
        monkeypatch.setattr(probe, "driver_version", lambda: driver)
        forget()
        return double

    yield make
    forget()
    for card in cards_used:
        assert set(card.launches) <= {each.expression for each in every_variant(card.arch)}


def pytest_generate_tests(metafunc):
    if "cuda" in metafunc.fixturenames:
        # These three choose int32 alone, half2 and DPX. Tiles and bands are the same on all.
        archs = (80,) if metafunc.definition.get_closest_marker("unpacked") else (75, 80, 90)
        cards = [pytest.param(arch, id=f"sm_{arch}", marks=pytest.mark.emulated) for arch in archs]
        real = pytest.param(None, id="device", marks=pytest.mark.gpu)
        metafunc.parametrize("cuda", [*cards, real], indirect=True)


@pytest.fixture
def cuda(request):
    from backends.cuda.double import Card

    if request.param:
        request.getfixturevalue("install")(Card(request.param))
    elif isinstance(problem := probe.diagnose(), probe.Problem):
        pytest.skip(problem.cause)

    def make(memory=None, **limits):
        return CudaBackend(probe.usable_devices(None), memory, device.Limits(**limits))

    return make
