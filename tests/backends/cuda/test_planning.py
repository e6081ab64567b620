"""The host's plans at the size of a real card, with the kernels left out."""

import gc
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.cuda import backend, probe, routes
from gpualign.backends.cuda.backend import CudaBackend
from gpualign.backends.cuda.stream import Limits, Stream
from gpualign.backends.cuda.tiles import LongPairs
from gpualign.backends.cuda.workspace import PAIR, Workspace
from gpualign.plans import batching
from gpualign.results.selection import Keep
from gpualign.results.traces import Traces

from backends.cuda.ptx.runtime import Card
from support.running import assert_same, task_of
from support.samples import DNA, PROTEIN, sequence

pytestmark = pytest.mark.emulated
Launch = namedtuple("Launch", "variant blocks arguments cells")


@pytest.fixture
def launches(monkeypatch):
    """Notes each launch in place of running it. What was uploaded for it stays an array."""
    found = []

    def note(stream, variant, blocks, arguments, shared=0, cells=0):
        found.append(Launch(variant, blocks, arguments, cells))

    def nothing(count):
        return Traces(np.zeros(count, np.int64), np.zeros((count, 8), np.int32), b"")

    def filled(group):
        group._fill(group._boxes, (None, None), False)
        return nothing(len(group._boxes))

    monkeypatch.setattr(Stream, "launch", note)
    monkeypatch.setattr(Stream, "upload", lambda stream, array, *_: array)
    monkeypatch.setattr(Stream, "scratch", lambda stream, *sizes: sizes)
    monkeypatch.setattr(Stream, "download", lambda stream, _, kind, count: np.ones(count, kind))
    monkeypatch.setattr(Workspace, "tracing", [None] * 3)
    monkeypatch.setattr(Workspace, "pairs_to_redo", lambda space: np.empty(0, PAIR))
    monkeypatch.setattr(Workspace, "traces", lambda space: nothing(space.size))
    monkeypatch.setattr(LongPairs, "traces", filled)
    return found


@pytest.fixture(autouse=True)
def _unchecked(monkeypatch):
    monkeypatch.setattr(backend, "check_first_use", lambda *_: None)


def steps_of_warps(launch):
    """Pads each warp's pairs as the kernel does."""
    pairs, group, variant = launch.arguments[5], launch.arguments[7], launch.variant
    firsts = np.arange(0, len(pairs), 32 // group * variant.lane.pairs_a_lane)
    m, n = (np.maximum.reduceat(pairs[side], firsts).clip(min=1).astype(int) for side in "mn")
    return -(-n // (group * variant.columns)) * (m + group - 1)


@pytest.mark.parametrize("memory", [None, 2**28])
@pytest.mark.parametrize("card", [(90, 80 * 2**30, 132), (89, 24 * 2**30, 128)], ids=str)
@pytest.mark.quick(2)
def test_mixed_lengths_get_launches_within_their_limits(install, launches, rng, card, memory):
    install(Card(*card))
    lengths = [int(rng.lognormvariate(5.65, 0.65)) + 1 for _ in range(400)] + [34_000, 35_000]
    proteins = ["A" * each for each in rng.sample(lengths, len(lengths))]
    CudaBackend(probe.usable_devices(None), memory).trace(task_of({}, proteins, proteins))
    of_pairs = [each for each in launches if each.variant.kernel == "align_pairs"]
    computed = 0
    for launch in of_pairs:
        steps = steps_of_warps(launch)
        computed += (cells := steps.sum() * 1024)
        assert launch.arguments[11] == steps.max() <= Limits.warp_steps  # Scratch is sized by it.
        assert steps.sum() / (2 * launch.blocks) <= Limits.warp_steps
        assert cells <= Limits.launch_cells * card[2]
        assert memory or launch.blocks >= min(len(steps) // 2, 6 * card[2])
    real = sum(np.dot(each.arguments[5]["m"] * 1.0, each.arguments[5]["n"]) for each in of_pairs)
    assert computed < 1.5 * real
    assert max(steps_of_warps(each).max() for each in of_pairs) <= 35_031


def test_a_few_pairs_that_need_wider_lanes_do_not_keep_the_card_waiting(install, launches):
    install(Card(90, 80 * 2**30, 132))
    task = task_of({}, ["A" * 150] * 200, ["A" * 35_000] + ["A" * 1000] * 1000)
    CudaBackend(probe.usable_devices(None), None).trace(task)
    steps = [steps_of_warps(each) for each in launches if each.variant.kernel == "align_pairs"]
    assert min(map(len, steps)) >= 8 * 132


def test_one_launch_fills_many_diagonals_of_tiles(install, launches, monkeypatch):
    install(Card(89, 24 * 2**30, 128))
    monkeypatch.setattr("gpualign.backends.cuda.tiles.lower_bounds", lambda _, p: 0 * p["row"])
    task = task_of({"mode": "local"}, ["A" * 60_000], ["C" * 50_000] * 12)
    CudaBackend(probe.usable_devices(None), None).trace(task)
    assert 0 < len(launches) <= 12
    assert max(each.cells for each in launches) <= Limits.launch_cells * 128


def test_pairs_that_grow_keep_within_the_memory(install, rng, request):
    """Each needs more scratch than the last, and the blocks that are outgrown must go back."""
    gc.disable()  # A finished task's sequences must leave the card without the collector's help.
    request.addfinalizer(gc.enable)
    (card,) = install(Card(80, processors=1)).cards
    limits = Limits(spare_bytes=2**16, long_side=500)
    cuda = CudaBackend(probe.usable_devices(None), memory := 2**21, limits)
    for size in range(600, 1300, 100):
        cuda.trace(task_of({}, [sequence(rng, DNA, size)], [sequence(rng, DNA, size)]))
    for count in range(2000, 9000, 1000):
        cuda.score(task_of({}, ["ACGT"], ["AGT"] * count), Keep())
    assert memory // 4 < card.most_held <= memory + limits.spare_bytes + 10**5


def test_results_that_grow_keep_within_their_share(install):
    (card,) = install(Card(80, processors=1)).cards
    cuda = CudaBackend(probe.usable_devices(None), memory := 2**17, Limits(spare_bytes=2**18))
    whole = task_of({}, ["ACGT"], ["AGT"] * 4000)
    for share in np.linspace(0.1, 1, 40):
        cuda.score(replace(whole, work=whole.work.split_at(share)[0]), Keep(0))
    assert card.most_held <= memory + 2**18 + 4000 * 11 + 2**12


@pytest.mark.parametrize("copies", [0, 30])
def test_a_batch_has_many_queries_and_the_set_is_uploaded_once(install, rng, monkeypatch, copies):
    install(Card(80))
    distinct = [sequence(rng, PROTEIN, 70) for _ in range(100)]
    proteins = rng.sample(distinct + distinct[:copies], 100 + copies)
    monkeypatch.setattr(batching, "SCORE_ROWS", 2 * len(proteins))
    sets, queries, uploaded, score_on = [], [], Stream._uploaded, routes.score_on

    def noting(stream, task, keep):
        queries.append(len(task.work.queries))
        return score_on(stream, task, keep)

    monkeypatch.setattr(backend, "score_on", noting)
    monkeypatch.setattr(Stream, "_uploaded", lambda s, e: sets.append(len(e)) or uploaded(s, e))
    found, expected = (
        Aligner(mode="local", backend=each, screen=screen).all_vs_all(proteins, min_score=33)
        for each, screen in (("cuda", "auto"), ("cpu", "off"))
    )
    assert_same(found, expected)
    assert len(found) > copies
    assert queries[0] > 6
    # The small triangle at the end of the job is taken with its copies.
    assert [each for each in sets if each > 60] == [100, 130][: 1 + bool(copies)]
