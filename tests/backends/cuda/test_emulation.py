"""Every variant runs as compiled PTX, and the emulation would notice if one were wrong."""

import re

import pytest

from gpualign import Aligner, BackendError
from gpualign.backends.cuda import backend, probe
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.device import device_for
from gpualign.backends.cuda.first_use import check_first_use
from gpualign.backends.cuda.stream import Lease, Limits, streams_of
from gpualign.backends.cuda.variants import every_variant

from backends.cuda.ptx.runtime import Card
from support.running import agree, run_search
from support.samples import PROTEIN
from support.sets import relatives

pytestmark = pytest.mark.emulated
VARIANTS = {variant: arch for arch in (75, 90, 80) for variant in every_variant(arch)}


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_every_variant_equals_the_reference(install, variant):
    install(Card(VARIANTS[variant]))
    stream, _ = streams_of(device_for(*probe.usable_devices(None)))
    stream.run(lambda: check_first_use(stream, variant), Lease(2**24, Limits(), lambda *_: None))
    assert variant in stream.device.kernels


def test_a_broken_kernel_fails_its_first_use(install):
    install(Card(80), edit=lambda ptx: ptx.replace("max.f16x2", "add.rn.f16x2", 9))
    with pytest.raises(BackendError, match="wrong result"):
        run_search(
            CudaBackend(probe.usable_devices(None), None),
            {},
            ["ACGT"],
            ["AGT"] * 40,
            report="score",
        )


PLANTED = {
    "a lost relu": (80, "score", r"fma\.rn\.relu\.f16x2 (\S+ \S+) \S+", r"add.rn.f16x2 \1"),
    "a carry between halves": (90, "score", r"add\.s16x2", "add.s32"),
    "a wrong mask": (80, "alignment", r"set\.eq\.u32\.f16x2", "max.f16x2"),
    "a misaligned vector": (80, "score", r"(ld\.shared\.v4.*\[%\w+)\]", r"\1+8]"),
    "a store past the end": (80, "score", r"(st\.global\.[ub]64\s+\[%\w+)\]", r"\1+8]"),
    "no block barrier": (80, "score", r"bar\.sync\s+0;", ""),
    "no warp barrier": (80, "score", r"bar\.warp\.sync\s+-1;", ""),
}


@pytest.mark.parametrize(
    ("old", "new"),
    [(r"(membar\.gl|fence\.sc\.gpu);", ""), (r"ld\.volatile\S+\s+(\S+), .*", r"mov.u32 \1, 9999;")],
    ids=["no fence", "no wait"],
)
def test_tiles_that_do_not_wait_for_their_neighbours_show(install, monkeypatch, rng, old, new):
    machine = install(Card(80), is_even=True, edit=lambda ptx: re.sub(old, new, ptx))
    monkeypatch.setattr(backend, "check_first_use", lambda stream, variant: None)
    cuda = CudaBackend(probe.usable_devices(None), None, Limits(warp_steps=0, tile_height=32))
    queries, targets = (relatives(rng, PROTEIN, 3, 900) for _ in range(2))
    with pytest.raises((BackendError, AssertionError)):
        agree([cuda], run_search, {}, queries, targets, reports=["score"])
    assert all("no barrier" in each or "bounds" in each for each in machine.faults)
    machine.faults.clear()


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_shows_in_a_job(install, monkeypatch, rng, name):
    arch, report, old, new = PLANTED[name]
    machine = install(Card(arch, processors=100), edit=lambda ptx: re.sub(old, new, ptx))
    monkeypatch.setattr(backend, "check_first_use", lambda stream, variant: None)
    sequences = relatives(rng, PROTEIN, 30, 100)
    expected = Aligner(mode="local", backend="cpu").all_vs_all(sequences, report=report)
    try:
        is_seen = (
            not Aligner(mode="local", backend="cuda", screen="off")
            .all_vs_all(sequences, report=report)
            .equals(expected)
        )
    except BackendError:
        is_seen = bool(machine.faults)
    machine.faults.clear()
    assert is_seen
