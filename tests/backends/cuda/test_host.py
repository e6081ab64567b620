"""Several devices, too little memory and failures in mid-run, on the emulation."""

import json
import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign import Aligner, BackendError, GpualignWarning
from gpualign.backends import hybrid
from gpualign.backends.cpu.backend import CpuBackend
from gpualign.backends.cuda import probe
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.stream import Limits, Stream
from gpualign.cli import devices
from gpualign.cli.devices import report_devices
from gpualign.native import chosen_instruction_set
from gpualign.plans import batching
from gpualign.runs import cursor, self_benchmark, self_check

from backends.cuda.ptx.executor import Fault
from backends.cuda.ptx.runtime import Card
from support.running import (
    REFERENCE,
    agree,
    assert_same,
    run_all_vs_all,
    run_pairs,
    run_search,
    write_fasta,
)
from support.samples import DNA, pairs, sequence

pytestmark = pytest.mark.emulated


@pytest.fixture
def sequences(rng, monkeypatch):
    """Enough for an all-vs-all of some ten batches."""
    monkeypatch.setattr(batching, "SCORE_ROWS", 200)
    return [sequence(rng, DNA, rng.randrange(5, 40)) for _ in range(60)]


def scores(sequences, **options):
    return Aligner(**options).all_vs_all(sequences, report="score")


def test_two_devices_share_a_job_and_each_gets_the_sequences_once(install, sequences, monkeypatch):
    monkeypatch.setattr(batching, "SCORE_ROWS", 60)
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
    backend = CudaBackend(probe.usable_devices(None), 2**21)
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


def break_launches(machine):
    def before_launch(card):
        if sum(card.launches.values()) >= 3:
            raise Fault("too slow")

    machine.before_launch, machine.status = before_launch, 702  # cudaErrorLaunchTimeout


def break_source(machine):
    machine.edit = lambda ptx: ptx.replace("max.f16x2", "add.rn.f16x2", 9)


def take_memory(machine):
    machine.cards[0].memory = 100


FAILURES = [
    (break_launches, "the launch timed out"),
    (break_source, "gave a wrong result"),
    (take_memory, "is out of memory"),
]


@pytest.mark.parametrize(("damage", "cause"), FAILURES)
def test_auto_goes_on_with_cpu_and_loses_no_row(install, sequences, monkeypatch, damage, cause):
    damage(machine := install(Card(80)))
    monkeypatch.setattr(hybrid._Balance, "now", lambda self: 0.9)
    with pytest.warns(GpualignWarning, match=f"Going on with the cpu back end.*{cause}") as warned:
        table = scores(sequences, gpus=[0])
    machine.faults.clear()
    assert len(warned) == 1
    assert_same(table, scores(sequences, backend="numpy"))
    assert json.loads(table.schema.metadata[b"gpualign"])["backend"] == "cuda, then cpu"


@pytest.mark.parametrize(("damage", "cause"), FAILURES)
def test_a_named_backend_stops_with_the_cause(install, sequences, damage, cause):
    damage(machine := install(Card(80)))
    with pytest.raises(BackendError, match=cause):
        scores(sequences, backend="cuda")
    machine.faults.clear()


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


@pytest.mark.parametrize("free", [0, 2**19], ids=["from the start", "in mid-run"])
def test_a_full_gpu_leaves_the_job_to_the_other(install, sequences, free):
    full, sound = install(Card(80, 2**20), Card(80)).cards
    hog = probe.cupy().empty(2**20 - free, "u1")

    def run():
        backend = CudaBackend(probe.usable_devices(None), None)
        full.memory = hog.nbytes
        agree([backend], run_all_vs_all, {}, sequences, reports=["score"])

    with pytest.warns(GpualignWarning, match=r"without GPU 0 \(Emulated sm_80\), which is out of"):
        run()
    assert (len(full.launches), bool(sound.launches)) == (0, True)


def test_a_large_set_goes_through_a_few_small_pinned_buffers(install, rng, monkeypatch):
    install(Card(80))
    held, pinned = [], Stream._pinned
    monkeypatch.setattr(
        Stream,
        "_pinned",
        lambda self, size: held.append(size + self._pinned_bytes) or pinned(self, size),
    )
    targets = [sequence(rng, DNA, 400) for _ in range(100)]
    agree(
        [CudaBackend(probe.usable_devices(None), None, Limits(pinned_bytes=1000))],
        run_search,
        {},
        ["ACGT"],
        targets,
        reports=["score"],
    )
    assert max(held) < 10_000


def test_a_batch_takes_many_of_the_readers_chunks(install, rng, monkeypatch, tmp_path):
    install(Card(80, processors=108))
    queries, targets = zip(*pairs(rng, DNA, range(5, 30), 2000), strict=True)
    pq.write_table(
        pa.table({"query": queries, "target": targets}),
        path := tmp_path / "pairs.parquet",
        row_group_size=50,
    )
    sizes, trace = [], CudaBackend.trace
    monkeypatch.setattr(
        CudaBackend, "trace", lambda self, task: sizes.append(len(task.work)) or trace(self, task)
    )
    monkeypatch.setattr(cursor, "_MERGED_RECORDS", 512)
    assert_same(Aligner(backend="cuda", threads=4).pairs(path), Aligner(backend="cpu").pairs(path))
    assert sizes == [500] * 4


def test_a_small_job_never_starts_the_gpu(install, command, tmp_path, sequences):
    machine = install(Card(80))
    write_fasta(tmp_path / "set.fa", sequences)
    assert (
        "No GPU used: The job was too small to repay starting one."
        in command("all-vs-all set.fa").err
    )
    assert (probe.diagnose.cache_info().currsize, machine.issued) == (0, [])


@pytest.mark.parametrize(
    "wanted", [{"report": "score"}, {"min_score": 5}, {"top": 2}, {"min_identity": 0.6}], ids=str
)
def test_a_large_job_is_shared_with_the_cpu(install, sequences, monkeypatch, wanted):
    (card,) = install(Card(80)).cards
    for name in ("_WORTH_STARTING", "_WORTH_WAITING", "_WORTH_SCANNING"):
        monkeypatch.setattr(hybrid, name, 0)
    table = Aligner(screen="on").search(sequences, sequences, **wanted)
    assert_same(table, Aligner(backend="cpu").search(sequences, sequences, **wanted))
    assert json.loads(table.schema.metadata[b"gpualign"])["backend"] == "cuda and cpu"
    assert card.launches


def test_the_check_passes_a_sound_device_and_fails_a_broken_one(install, capsys):
    install(Card(80))
    assert report_devices(check=True)
    assert (
        "Emulated sm_80, sm_80, 2 processors, 0 GB\n       passed 14 cases\n"
        in capsys.readouterr().out
    )
    break_source(install(Card(80)))
    assert not report_devices(check=True)
    assert "FAILED. The kernel align_pairs<Fifteen2" in capsys.readouterr().out


def test_the_benchmark_compares_each_kind_of_job_and_times_no_emulation(
    install, monkeypatch, capsys
):
    monkeypatch.setattr(self_check, "check", lambda backend: 0)
    monkeypatch.setattr(self_check, "speed", lambda backend: 1)
    install(Card(80, 2**32))
    assert report_devices(check=False, benchmark=True)
    _, table = capsys.readouterr().out.split("nothing is timed.\n\n")
    heading, _, *rows = table.splitlines()
    assert heading == "| job | rows | the same on both |"
    assert len(rows) == len(self_benchmark.JOBS)
    assert all(re.fullmatch(r"\| [^|]+ \| [1-9][\d,]* \| yes \|", row) for row in rows), rows


def test_the_benchmark_grows_each_job_and_tells_of_different_rows(monkeypatch, capsys):
    """The CPU stands in for the GPU, and gets each edit distance wrong."""

    class Wrong(CpuBackend):
        def score(self, task, keep):
            found = super().score(task, keep)
            return replace(found, scores=found.scores - task.scheme.counts_edits)

    cpu = CpuBackend(chosen_instruction_set(), 1, 2**28)
    monkeypatch.setattr(self_benchmark, "_SECONDS", 1e9)
    monkeypatch.setattr(self_benchmark, "_MOST_DOUBLINGS", 2)
    monkeypatch.setattr(devices, "_report", lambda *_: True)
    monkeypatch.setattr(
        devices,
        "named_backend",
        lambda name, _: Wrong(cpu.instruction_set, 1, 2**28) if name == "cuda" else cpu,
    )
    assert not report_devices(check=True, benchmark=True)
    told = capsys.readouterr().out
    assert re.search(r"\| proteins, local scores \| 276 \| yes( \| [\d.]+){3} \|", told)
    assert re.findall(r"\| ([^|]+) \| \d+ \| NO ", told) == ["amplicons, edit distances"]
