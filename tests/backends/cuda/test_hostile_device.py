"""Jobs equal the CPU's on shared, full or failing GPUs, and leave those as they found them."""

import gc
import random
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from gpualign import Aligner, BackendError, GpualignWarning
from gpualign.backends import hybrid
from gpualign.backends.cuda import backend, probe
from gpualign.backends.cuda.device import device_for
from gpualign.backends.cuda.stream import Lease, Limits, streams_of
from gpualign.backends.cuda.variants import SCAN, SELECT, every_variant, kernels_folder
from gpualign.plans import batching

from backends.cuda.ptx.runtime import Card
from backends.cuda.random_jobs import KINDS, SEED, random_limits
from support.running import assert_same
from support.samples import DNA, sequence

pytestmark = pytest.mark.emulated
# With one processor, a small job takes the narrow groups and repeated turns that a large one would.
CARDS = [(75, 40), (80, 108), (90, 132), (120, 170), (75, 1), (80, 1), (90, 1), (120, 1)]


@pytest.fixture
def sequences(rng, monkeypatch):
    """Enough for an all-vs-all of some ten batches."""
    monkeypatch.setattr(batching, "SCORE_ROWS", 100)
    return [sequence(rng, DNA, rng.randrange(5, 40)) for _ in range(45)]


@pytest.fixture
def mostly_on_gpus(monkeypatch):
    monkeypatch.setattr(hybrid._Balance, "now", lambda self: 0.9)
    monkeypatch.setattr(hybrid, "_WORTH_SCANNING", 0)


def scores(sequences, **options):
    return Aligner(**options).all_vs_all(sequences, report="score")


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
@pytest.mark.usefixtures("mostly_on_gpus")
@pytest.mark.parametrize(
    "number", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 10)) for k in range(300)]
)
def test_a_random_job(install, monkeypatch, number):
    """Every third job meets failures. Its GPUs may then drop out, so it runs under `auto`."""
    rng, kind = random.Random(1000 * SEED + number), KINDS[number % len(KINDS)]
    job = kind(rng)
    monkeypatch.setattr(backend, "Limits", partial(Limits, **(limits := random_limits(rng, kind))))
    monkeypatch.setattr(batching, "SCORE_ROWS", rng.choice([300, 2**21]))
    arch, processors = rng.choice(CARDS)
    cards = [Card(arch, 2**34, processors) for _ in range(rng.choice([1, 3]))]
    kinds = rng.choices(
        ["allocation", "allocation", "launch"], k=rng.randint(1, 4) * (number % 3 == 2)
    )
    failures = {(each, rng.randint(1, 8 if each == "launch" else 120)) for each in kinds}
    machine = install(*cards, dice=rng, is_hostile=True, failures=failures)
    on_gpus = job._replace(options=job.options | {"gpus": range(len(cards))})
    assert_same(
        on_gpus.run("auto" if failures else "cuda"), job.run("cpu"), (job.options, job.wanted)
    )
    assert machine.calls["allocation"]
    assert not machine.holds_memory
    if "memory" in job.options:  # The last term is for the sequences, and for the kernels' checks.
        assert max(each.most_held for each in cards) <= 2**20 + limits["spare_bytes"] + 2**21


@pytest.mark.usefixtures("mostly_on_gpus")
@pytest.mark.parametrize("kind", ["allocation", "launch"])
def test_each_call_of_a_job_may_fail(install, sequences, kind):
    def run(backend):
        return Aligner(
            mode="local", backend=backend, gpus=None if backend == "cpu" else [0]
        ).search(sequences[:2], sequences[:12], top=2)

    machine, expected = install(Card(80), is_hostile=True), run("cpu")
    run("cuda")  # Its kernels are checked now, which leaves the calls of the job itself.
    machine.calls.clear()
    run("auto")
    count = machine.calls[kind]
    assert count > 2
    for number in range(1, count + 1):
        machine.calls.clear()
        machine.failures, machine.cards[0].status = {(kind, number)}, 0
        with warnings.catch_warnings(record=True, action="always") as warned:
            assert_same(run("auto"), expected, number)
        assert (len(warned), machine.holds_memory) == (kind == "launch", False), number


@pytest.mark.parametrize(("cards", "is_held"), [(1, False), (3, True)])
def test_gpus_share_the_slabs_of_a_set_and_stream_those_that_do_not_fit(
    install, rng, monkeypatch, cards, is_held
):
    machine, upload, sent = install(*[Card(80)] * cards, is_hostile=True), backend.Stream.upload, []
    queries, targets = ([sequence(rng, DNA, 40) for _ in range(count)] for count in (4, 100))
    monkeypatch.setattr(backend, "Limits", partial(Limits, resident_bytes=3000))
    monkeypatch.setattr(batching, "SCORE_ROWS", 200)  # There are two batches.

    def noting(stream, array, *rest):
        if array.dtype == np.uint8 and array.base is not None and array.base.size == 4000:
            sent.append((array.ctypes.data, stream.info.number))
        return upload(stream, array, *rest)

    monkeypatch.setattr(backend.Stream, "upload", noting)
    found, expected = (
        Aligner(backend=each).search(queries, targets, report="score") for each in ("cuda", "cpu")
    )
    assert_same(found, expected)
    slabs = {address for address, _ in sent}
    assert len(slabs) == len(set(sent)) > 3
    assert {number for _, number in sent} == set(range(cards))
    assert len(sent) == len(slabs) if is_held else len(slabs) < len(sent) < 2 * len(slabs)
    assert not machine.holds_memory


@pytest.mark.usefixtures("mostly_on_gpus")
def test_auto_keeps_similar_long_pairs_on_the_host(install, sequences, rng, monkeypatch):
    install(Card(80), is_hostile=True)
    genome, seen = "".join(rng.choices(DNA, k=9000)), []
    queries, targets = [*sequences[:9], genome, *sequences[9:19]], sequences[20:40]
    targets[9] = genome[:4000] + genome[4003:]
    for name in ("score", "trace"):
        original = getattr(backend.CudaBackend, name)

        def noting(self, task, *rest, original=original):
            seen.append(task.lengths()[0].max())
            return original(self, task, *rest)

        monkeypatch.setattr(backend.CudaBackend, name, noting)
    for wanted in ({}, {"report": "score"}, {"min_score": -40}):
        found = Aligner(gpus=[0]).pairs(queries, targets, **wanted)
        assert_same(found, Aligner(backend="cpu").pairs(queries, targets, **wanted))
    assert 0 < max(seen) < len(genome)


def test_the_gpu_aligns_the_windows_that_the_host_has_found(install, rng):
    install(Card(80), is_hostile=True)
    genes = ["".join(rng.choices(DNA, k=size)) for size in (60, 90, 40)]
    genome = "".join(rng.choices(DNA, k=700)).join(["", genes[0], genes[1][5:], ""])
    for wanted in ({"min_identity": 0.9, "min_coverage": 0.8}, {"min_score": 100}):
        found, expected = (
            Aligner(mode="local", strand="both", **options).search(genes, [genome], **wanted)
            for options in (
                {"backend": "cuda", "screen": "on"},
                {"backend": "cpu", "screen": "off"},
            )
        )
        assert_same(found, expected)
        assert len(found) == 2


def test_a_prepared_set_stays_on_the_gpu_until_it_is_closed(install, sequences, monkeypatch):
    machine, aligner, upload = (
        install(Card(80), is_hostile=True),
        Aligner(backend="cuda"),
        backend.Stream.upload,
    )
    sizes, letters = [], sum(map(len, sequences))
    monkeypatch.setattr(
        backend.Stream, "upload", lambda s, a, *e: sizes.append(a.shape) or upload(s, a, *e)
    )
    with aligner.prepare(sequences) as prepared:
        for query in sequences[:3]:
            found = aligner.search([query], prepared, report="score")
            assert_same(found, Aligner(backend="cpu").search([query], sequences, report="score"))
        assert (sizes.count((letters,)), machine.holds_memory) == (1, True)
    deadline = time.monotonic() + 30
    while machine.holds_memory:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_no_other_gpu_gets_a_context(install, sequences):
    cards = install(Card(80, memory=0), Card(80), Card(80), is_hostile=True).cards
    assert_same(scores(sequences, backend="cuda", gpus=[1]), scores(sequences, backend="cpu"))
    assert Aligner(gpus=[1]).align("ACGT", "AGT").cigar == "1=1I2="
    gc.collect()
    assert [each.has_context for each in cards] == [False, True, False]


def test_the_callers_device_and_pool_are_left_alone(install, sequences):
    install(Card(80), Card(80))
    cupy = probe.cupy()
    cupy.cuda.set_allocator((pool := cupy.cuda.MemoryPool()).malloc)
    cupy.empty(1000, "u1")
    kept = pool.total_bytes()
    scores(sequences[:5], backend="cuda", gpus=[1])
    scores(sequences[:5], backend="cuda", gpus=[0])
    assert (cupy.cuda.runtime.getDevice(), pool.total_bytes()) == (0, kept)


def test_a_queued_launch_keeps_the_sequences_that_it_reads(install, sequences, monkeypatch):
    """Between each launch and its wait, another stream runs out of memory and drops them all."""
    machine = install(Card(80), is_hostile=True, dice=random.Random(1))
    monkeypatch.setattr(machine.dice, "random", lambda: 1)  # Nothing runs before it is waited for.
    download, scans = backend.Stream.downloads, []

    def after_the_drop(stream, *wanted):
        scans.append(SCAN in stream.device.trusted and len(stream._lease.resident))
        stream._lease.resident.clear()
        return download(stream, *wanted)

    monkeypatch.setattr(backend.Stream, "downloads", after_the_drop)
    monkeypatch.setattr("gpualign.screens.screen.Screen.consider_index", lambda *_: None)
    found, expected = (
        Aligner(backend=each, screen="on").all_vs_all(sequences * 2, min_identity=0.8)
        for each in ("cuda", "cpu")
    )
    assert_same(found, expected)
    assert any(scans)


def test_earlier_launches_do_not_hold_more_scratch_than_is_allowed(install):
    (card,) = install(Card(80)).cards
    stream, _ = streams_of(device_for(*probe.usable_devices(None)))

    def launches():
        for _ in range(20):
            arguments = [
                *stream.scratch(2**18),
                stream.upload(np.zeros(2, np.int64)),
                np.int64(0),
                1,
                np.int64(0),
                None,
                None,
            ]
            stream.launch(SELECT, 1, arguments)
            yield card.most_held

    assert (
        2**18 < stream.run(lambda: max(launches()), Lease(2**20, Limits(), lambda *_: None)) < 2**21
    )


def test_the_source_is_written_under_any_locale(install, monkeypatch):
    """NVRTC before 12.6.2 leaves ASCII as the locale, and CuPy then writes the next source."""
    assert not all(each.read_text("utf-8").isascii() for each in kernels_folder().glob("cuda/*"))
    assert all(each.source.isascii() for each in every_variant(80))
    install(Card(80))
    compiler, written = probe.cupy().cuda.compiler, []

    def in_ascii(path, mode="r"):
        written.append(path)
        return open(path, mode, encoding=None if "b" in mode else "ascii")

    monkeypatch.setattr(compiler, "open", in_ascii, raising=False)
    monkeypatch.setattr(
        "gpualign.backends.cuda.stream.COMPILER_OPTIONS",
        ("--std=c++17", f"-DCOLD_{random.SystemRandom().getrandbits(60)}"),
    )
    assert scores(["ACGT", "AGT"] * 9, backend="cuda", preset="edit")["distance"][0].as_py() == 1
    assert written


def test_calls_share_their_streams_and_give_their_memory_back(install, sequences):
    machine = install(Card(80))
    aligner = Aligner(backend="cuda")
    for call in (
        partial(aligner.all_vs_all, sequences[:9]),
        partial(aligner.cluster, sequences[:9], min_identity=0.3),
        partial(aligner.split, sequences[:9], min_identity=0.3, folds=2, tolerance=0.5),
        partial(aligner.align, "ACGT", "AGT"),
        lambda: aligner.stream_all_vs_all(sequences, report="score").read_next_batch(),
    ):
        launches = len(machine.issued)
        call()
        assert len(machine.issued) > launches
        assert not machine.holds_memory
    assert machine.streams == 2


def test_an_error_that_is_kept_holds_no_memory(install, sequences):
    machine = install(Card(80), failures={("launch", 3)})
    with pytest.raises(BackendError, match="failed") as kept:
        scores(sequences, backend="cuda")
    assert kept.tb
    assert not machine.holds_memory


def test_jobs_of_several_threads_share_the_gpus(install, sequences):
    machine = install(Card(80), Card(80), is_hostile=True)
    sets = [sequences[k:][:20] for k in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for found, each in zip(pool.map(partial(scores, backend="cuda"), sets), sets, strict=True):
            assert_same(found, scores(each, backend="cpu"))
    assert (machine.streams, machine.holds_memory) == (4, False)


@pytest.mark.usefixtures("mostly_on_gpus")
@pytest.mark.parametrize(
    "place",
    ["backend.score_on", "backend.joined_scores", "backend.device_for", "probe.usable_devices"],
)
@pytest.mark.parametrize("error", [UnicodeError, KeyError, AssertionError])
def test_auto_survives_a_failure_of_any_type(install, sequences, monkeypatch, place, error):
    def fail(*_):
        raise error("planted")

    install(Card(80))
    monkeypatch.setattr(f"gpualign.backends.cuda.{place}", fail)
    with pytest.warns(GpualignWarning, match="the cpu back end.*planted") as warned:
        assert_same(scores(sequences, gpus=[0]), scores(sequences, backend="cpu"))
    assert len(warned) == 1


def test_a_job_does_not_wait_for_gpus_that_are_starting(install, sequences, monkeypatch):
    machine, may_start, starters = install(Card(80)), threading.Event(), []

    def slow_start(gpus, found=probe.usable_devices):
        starters.append(threading.current_thread())
        may_start.wait(60)
        return found(gpus)

    monkeypatch.setattr(probe, "usable_devices", slow_start)
    monkeypatch.setattr(hybrid, "_WORTH_STARTING", 0)
    assert_same(scores(sequences), scores(sequences, backend="cpu"))
    (starter,) = starters
    assert (starter.is_alive(), starter.daemon) == (True, True)
    may_start.set()
    starter.join()
    assert (machine.issued, machine.holds_memory) == ([], False)
