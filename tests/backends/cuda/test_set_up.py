"""Each fault of a machine's set-up gets a message with its cause and its remedy."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from gpualign import Aligner, BackendError, GpualignWarning
from gpualign.backends.cuda import driver, probe
from gpualign.backends.cuda.stream import Stream
from gpualign.cli.devices import report_devices
from gpualign.datasets import dask_worker
from gpualign.datasets.dask_worker import WorkerJob, options_on
from gpualign.options import Options

from backends.cuda.ptx.runtime import Card
from conftest import ROOT
from support.clusters import local_cluster
from support.family import parts_in

pytestmark = pytest.mark.emulated


def scores(**options):
    return Aligner(**options).all_vs_all(["AC", "AG"], report="score")


@pytest.fixture
def says(capsys):
    def check(cause, remedy):
        assert report_devices(check=False)
        first, second = capsys.readouterr().out.splitlines()[:2]
        assert cause in first
        assert remedy in second

    return check


def test_only_our_own_flags_become_keywords():
    said = "nvrtc: error: invalid value for --gpu-architecture (-arch)"
    error = BackendError(f"It failed: {probe.first_line(RuntimeError(said))}. Use --backend cpu.")
    assert str(error) == f'It failed: `{said}`. Use backend="cpu".'


def test_devices_tells_each_problem_apart(install, monkeypatch, says):
    install(Card(80), version=0)
    says("No NVIDIA driver", "install its driver")
    install(Card(80), version=12040)
    says("too old: it runs CUDA 12.4, not 13", "[cuda12]")
    install()
    says("No CUDA device", "CUDA_VISIBLE_DEVICES")
    install(Card(80))
    monkeypatch.setattr(probe.cupy().cuda.nvrtc, "getVersion", lambda: open("libnvrtc.so.13"))  # noqa: SIM115
    says("NVRTC, which compiles the kernels, is missing", "[cuda13]")
    install(Card(80))
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(probe, "find_spec", lambda name: None)
    says("CuPy is not installed", "[cuda13]")
    with pytest.warns(GpualignWarning, match="Using the cpu back end.*CuPy is not installed"):
        scores()


def test_a_card_that_cuda_13_has_dropped_needs_cuda12(install, capsys):
    install(Card(70))
    report_devices(check=False)
    told = "CUDA 13 cannot compile for GPU 0 (Emulated sm_70), which is sm_70. Uninstall this CuPy."
    assert (
        f"GPU 0  unavailable. {told} In gpualign's folder, run: pip install '.[cuda12]'"
        in capsys.readouterr().out
    )
    with pytest.raises(BackendError, match="cuda12"):
        scores(backend="cuda")
    with pytest.warns(GpualignWarning, match="Using the cpu back end.*cuda12"):
        scores(gpus=[0])
    old, new = install(Card(61), Card(80)).cards
    with pytest.warns(GpualignWarning, match="Leaving out a GPU.*sm_61"):
        scores(backend="cuda")
    assert (len(old.launches), bool(new.launches)) == (0, True)


class Driver:
    """Its functions as cuda.h declares them."""

    def __init__(self, *archs):
        self.archs = archs

    def cuInit(self, flags):
        return 0

    def cuDeviceGetCount(self, count):
        count._obj.value = len(self.archs)

    def cuDeviceGet(self, card, number):
        card._obj.value = number

    def cuDeviceGetAttribute(self, value, attribute, card):
        value._obj.value = divmod(self.archs[card], 10)[{75: 0, 76: 1}[attribute]]


@pytest.mark.parametrize(
    ("version", "archs", "extra"),
    [
        (13000, (70,), "cuda12"),
        (13000, (86, 61), "cuda12"),
        (13000, (75,), "cuda13"),
        (12040, (90,), "cuda12"),
    ],
)
def test_the_extra_suits_both_driver_and_cards(monkeypatch, version, archs, extra):
    monkeypatch.setattr(driver, "_library", lambda: Driver(*archs))
    monkeypatch.setattr(driver, "version", lambda: version)
    assert driver.suitable_extra(driver.architectures()) == extra


def test_waits_sleep_and_the_contexts_flags_are_left_alone(install, monkeypatch):
    machine = install(Card(80), Card(80))
    probe.diagnose()
    monkeypatch.setattr(driver, "_library", lambda: pytest.fail("the driver was called"))
    scores(backend="cuda")
    runtime = probe.cupy().cuda.runtime
    assert machine.event_flags == {runtime.eventBlockingSync | runtime.eventDisableTiming}


def test_a_job_with_no_cupy_does_not_start_cuda(install, monkeypatch):
    """A child that is forked after `cuInit` cannot use the GPU."""
    install(Card(80))
    assert driver.version()
    monkeypatch.setattr(driver, "_library", lambda: pytest.fail("the driver was called"))
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(probe, "find_spec", lambda name: None)
    with pytest.warns(GpualignWarning, match=r"\[cuda13\].*\[cuda12\]', for a card before sm_75"):
        scores()


@pytest.mark.parametrize(
    ("place", "name"), [("MOUNTED_DRIVER", "libcuda.so.1"), ("_DEVICE_FILES", "nvidia0")]
)
def test_a_gpu_whose_driver_cannot_be_loaded_is_never_passed_over_in_silence(
    install, monkeypatch, tmp_path, place, name
):
    install(version=0)
    monkeypatch.setattr(driver, place, tmp_path)
    scores()
    (tmp_path / name).touch()
    install(version=0)
    with pytest.warns(GpualignWarning, match="seems to be a GPU.*LD_LIBRARY_PATH; on GKE that is"):
        scores()


def test_the_recipes_give_a_gpu_its_driver_and_some_cores():
    assert f"LD_LIBRARY_PATH={driver.MOUNTED_DRIVER}" in (ROOT / "Dockerfile").read_text()
    assert "--gres=gpu:1 --cpus-per-task=8" in (ROOT / "docs" / "datasets.md").read_text()


def test_cupy_loads_with_a_home_that_cannot_be_written(tmp_path):
    (home := tmp_path / "home").touch()
    code = "from gpualign.backends.cuda import driver, probe"
    code += "; driver.version = lambda: 13000; print(probe.diagnose())"
    environment = {name: value for name, value in os.environ.items() if "CUPY" not in name} | {
        "HOME": str(home)
    }
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    assert "cannot be loaded" not in done.stdout
    assert (
        "cannot be written, so every run compiles its kernels anew. Set CUPY_CACHE_DIR"
        in done.stderr
    )
    environment["CUPY_CACHE_DIR"] = str(home / "cache")
    told = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert "Set CUPY_CACHE_DIR to a folder that can be written" in told


def test_each_dask_worker_has_its_own_gpu(install, monkeypatch):
    def shares(workers, local, **options):
        order = WorkerJob(SimpleNamespace(options=Options(**options)), None, workers * local)
        state = SimpleNamespace(nthreads=1)
        found = (options_on(SimpleNamespace(name=k, state=state), order) for k in range(workers))
        return [each.gpus or each.backend for each in found]

    install(Card(80), Card(80), Card(80))
    assert shares(4, True) == [(0,), (1,), (2,), "cpu"]
    assert shares(2, True) == [(0, 2), (1,)]
    assert shares(3, True, backend="cuda", gpus=[2, 1]) == [(2,), (1,), (2,)]
    assert shares(2, False) == ["auto"] * 2
    monkeypatch.setitem(sys.modules, "dask_cuda", SimpleNamespace())
    assert shares(2, False) == [(0,)] * 2


@pytest.mark.parametrize(("given", "asked", "threads"), [(1, None, 12), (4, None, 4), (1, 2, 2)])
def test_a_worker_of_dask_cuda_takes_its_share_of_the_cores(monkeypatch, given, asked, threads):
    monkeypatch.setitem(sys.modules, "dask_cuda", SimpleNamespace())
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3,0,1")
    monkeypatch.setattr("gpualign.backends.machine.threads_for", lambda options: 48)
    job = WorkerJob(SimpleNamespace(options=Options(threads=asked)), None)
    worker = SimpleNamespace(state=SimpleNamespace(nthreads=given))
    assert options_on(worker, job).threads == threads


def test_a_dask_worker_keeps_its_set_on_the_gpu_between_parts(
    install, command, family, monkeypatch, tmp_path
):
    machine, sizes, upload = install(Card(80)), [], Stream.upload
    monkeypatch.setattr(
        Stream, "upload", lambda s, a, *e: sizes.append(a.shape) or upload(s, a, *e)
    )
    monkeypatch.setattr(dask_worker, "_IDLE_SECONDS", 600)
    with local_cluster(n_workers=1, processes=False) as client:
        job = "all-vs-all set.fa --report score --backend cuda -o out/ --part-size 40 --scheduler"
        command(job, client.scheduler.address)
    assert len(parts_in(tmp_path / "out")) > 4
    assert (sizes.count((sum(map(len, family[:24])),)), machine.holds_memory) == (1, True)
    (joined,) = dask_worker._joined.values()
    joined.release.cancel()
    joined.release.function()
    assert not machine.holds_memory
