"""Several devices, too little memory, failures in mid-run and missing parts, through the double."""

import json
import sys

import pytest

from gpualign import Aligner, BackendError, GpualignWarning
from gpualign.backends.cuda import probe
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.device import Limits, Stream
from gpualign.cli.devices import report_devices
from gpualign.runs import batching, conformance

from backends.cuda.double import Card, CUDARuntimeError
from support.running import REFERENCE, agree, assert_same, run_all_vs_all, run_pairs, run_search
from support.samples import DNA, pairs, sequence

pytestmark = pytest.mark.emulated


@pytest.fixture
def sequences(rng, monkeypatch):
    """Enough for an all-vs-all of some ten batches."""
    monkeypatch.setattr(batching, "_SCORE_ROWS", 200)
    return [sequence(rng, DNA, rng.randrange(5, 40)) for _ in range(60)]


def scores(sequences, **options):
    return Aligner(**options).all_vs_all(sequences, report="score")


def test_two_devices_share_a_job_and_each_gets_the_sequences_once(install, sequences, monkeypatch):
    cards = install(Card(80), Card(90)).cards
    uploads, upload = [], Stream.upload
    monkeypatch.setattr(
        Stream,
        "upload",
        lambda self, array, *into: uploads.append(array.nbytes) or upload(self, array, *into),
    )
    assert_same(scores(sequences, backend="cuda"), scores(sequences, backend="numpy"))
    assert all(sum(card.launches.values()) > 4 for card in cards)
    assert uploads.count(sum(map(len, sequences))) == 2


def test_gpus_picks_devices(install, sequences):
    cards = install(Card(80), Card(80)).cards
    scores(sequences, gpus="1")
    assert [bool(card.launches) for card in cards] == [False, True]
    with pytest.raises(BackendError, match=r"--gpus names device 2\. Choose from 0 \(Emulated"):
        scores(sequences, backend="cuda", gpus=[2])


def test_batches_halve_until_they_fit(install, rng):
    (card,) = install(Card(80)).cards
    backend = CudaBackend(probe.usable_devices(None), None)
    cases = pairs(rng, DNA, range(5, 12), 3000)
    some = [query for query, _ in cases]
    agree([backend], run_search, {}, some[:2], some[:40], top=2)
    agree([backend], run_pairs, {}, cases[:9])
    agree([backend], run_all_vs_all, {}, some[:90], reports=["score"])
    # Something else now takes all but a little, so that even the scores of these jobs do not fit.
    card.memory = 30_000
    agree([backend], run_pairs, {}, cases, reports=["score"])
    agree([backend], run_all_vs_all, {}, some[:90], reports=["score"])
    agree([backend], run_search, {}, some[:2], some, top=3, reports=["score"])
    card.memory = 150_000
    agree([backend], run_pairs, {}, cases)


def break_launches(double):
    def before_launch(card, expression):
        if sum(card.launches.values()) >= 6:
            raise CUDARuntimeError("cudaErrorLaunchTimeout: the launch timed out")

    double.before_launch = before_launch


def break_source(double):
    double.edit = lambda source: source.replace(
        "max3(best, insertions.piece[p], deletions.piece[p])", "max(best, insertions.piece[p])"
    )


def take_memory(double):
    double.cards[0].memory = 100


FAILURES = [
    (break_launches, "the launch timed out"),
    (break_source, "gave a wrong result"),
    (take_memory, "is out of memory"),
]


@pytest.mark.parametrize(("damage", "cause"), FAILURES)
def test_auto_goes_on_with_cpu_and_loses_no_row(install, sequences, damage, cause):
    damage(install(Card(80)))
    with pytest.warns(GpualignWarning, match=f"Going on with the cpu back end.*{cause}") as warned:
        table = scores(sequences)
    assert len(warned) == 1
    assert_same(table, scores(sequences, backend="numpy"))
    assert json.loads(table.schema.metadata[b"gpualign"])["backend"] == "cuda, then cpu"


@pytest.mark.parametrize(("damage", "cause"), FAILURES)
def test_a_named_backend_stops_with_the_cause(install, sequences, damage, cause):
    damage(install(Card(80)))
    with pytest.raises(BackendError, match=cause):
        scores(sequences, backend="cuda")


def test_a_variant_is_checked_once_on_each_device(install):
    (card,) = install(Card(80)).cards
    for launches in (2, 3):
        Aligner(backend="cuda").pairs(["ACGT"], ["AGT"], report="score")
        assert sum(card.launches.values()) == launches


def test_a_large_task_is_cut_into_short_launches(install, rng):
    (card,) = install(Card(80)).cards
    backend = CudaBackend(probe.usable_devices(None), None, Limits(launch_cells=50_000))
    targets = [sequence(rng, DNA, 60) for _ in range(200)]
    found = run_search(backend, {}, targets[:1], targets, report="score", top=200)
    assert_same(found, run_search(REFERENCE, {}, targets[:1], targets, top=200))
    assert sum(card.launches.values()) >= 200 * 60 * 60 / (50_000 * card.processors)


def test_devices_tells_each_problem_apart(install, monkeypatch, capsys):
    def says(cause, remedy):
        assert report_devices(check=False)
        first, second = capsys.readouterr().out.splitlines()[:2]
        assert cause in first
        assert remedy in second

    install(Card(80), driver=0)
    says("No NVIDIA driver", "install its driver")
    install(Card(80), driver=12040)
    says("too old: it runs CUDA 12.4, not 13", "[cuda12]")
    install()
    says("No CUDA device", "CUDA_VISIBLE_DEVICES")
    install(Card(80)).cupy.cuda.nvrtc.getVersion = lambda: open("libnvrtc.so.13")  # noqa: SIM115
    says("NVRTC, which compiles the kernels, is missing", "[cuda13]")
    install(Card(80))
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(probe, "find_spec", lambda name: None)
    says("CuPy is not installed", "[cuda13]")
    with pytest.warns(GpualignWarning, match="Using the cpu back end.*CuPy is not installed"):
        scores(["AC", "AG"])


def test_the_check_passes_a_sound_device_and_fails_a_broken_one(install, monkeypatch, capsys):
    monkeypatch.setattr(conformance, "speed", lambda backend: 0)  # an emulation is never timed
    install(Card(80))
    assert report_devices(check=True)
    assert (
        "Emulated sm_80, sm_80, 2 processors, 0 GB\n       passed 14 cases"
        in capsys.readouterr().out
    )
    break_source(install(Card(80)))
    assert not report_devices(check=True)
    assert "FAILED. The kernel align_pairs<Half2" in capsys.readouterr().out
