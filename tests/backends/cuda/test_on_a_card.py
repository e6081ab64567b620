"""Seeded jobs on a real GPU, some of which fill it. The emulation runs those at a small scale."""

import random
from functools import partial

import pytest

from gpualign.backends import hybrid
from gpualign.backends.cuda import backend, probe
from gpualign.backends.cuda.stream import Limits, Stream

from backends.cuda.cost import Job
from backends.cuda.ptx.runtime import Card
from backends.cuda.random_jobs import KINDS, SEED, random_limits
from generated.test_jobs import check  # noqa: F401
from support.running import assert_same
from support.samples import DNA, PROTEIN, mutated

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
ON_A_CARD, EMULATED = [pytest.mark.gpu], [pytest.mark.emulated, pytest.mark.slow]


@pytest.fixture
def card(request):
    if request.node.get_closest_marker("emulated"):
        request.getfixturevalue("install")(Card(80, 2**30, 1), is_hostile=True)
    elif isinstance(problem := probe.diagnose(), probe.Problem):
        pytest.skip(problem.cause)
    return probe.usable_devices(None)[0]


@pytest.mark.gpu
@pytest.mark.parametrize("number", range(80))
def test_a_random_job(card, monkeypatch, number):
    rng, kind = random.Random(1000 * SEED + number), KINDS[number % len(KINDS)]
    job = kind(rng)
    monkeypatch.setattr(backend, "Limits", partial(Limits, **random_limits(rng, kind)))
    assert_same(job.run("cuda"), job.run("cpu"), (job.options, job.wanted))


@pytest.mark.parametrize(
    "seed",
    [pytest.param(k, marks=ON_A_CARD, id=f"device-{k}") for k in range(60)]
    + [pytest.param(k, marks=EMULATED, id=f"sm_80-{k}") for k in range(20)],
)
def test_a_generated_command(card, check, monkeypatch, seed):  # noqa: F811
    """The GPU gets all that it can do, and may not leave it to the CPU by failing."""
    monkeypatch.setattr(hybrid._Balance, "now", lambda self: 1)
    monkeypatch.setattr(hybrid, "_WORTH_SCANNING", 0)
    monkeypatch.setattr(hybrid, "warn", pytest.fail)
    check(1000 * SEED + seed, on_gpus=True)


def relatives(rng, letters, lengths, count, share=0.2):
    """Returns so many changed pieces of one sequence. There are at most 200 different changes."""
    root = "".join(rng.choices(letters, k=2 * lengths.stop))
    changed = [mutated(rng, letters, root, share) for _ in range(min(count, 200))]
    sizes = (rng.choice(lengths) for _ in range(count))
    return [rng.choice(changed)[rng.randrange(size // 2 + 1) :][:size] for size in sizes]


def filling_job(name, rng, scale):
    """At a scale of 1 each has work for every warp of the largest cards."""

    def some(letters, shortest, longest, count):
        lengths = range(int(shortest * scale**0.5), int(longest * scale**0.5) + 1)
        return relatives(rng, letters, lengths, max(int(count * scale), 2))

    mode = {"mode": rng.choice(["global", "local", "semiglobal"])}
    local, scores = {"mode": "local"}, {"report": "score"}
    match name:
        case "moves of warps":
            return Job(0, mode, "pairs", [some(DNA, 1900, 2100, 8000) for _ in range(2)], {})
        case "moves of tiles":
            return Job(0, mode, "pairs", [some(DNA, 60_000, 70_000, 6) for _ in range(2)], {})
        case "mixed lengths":
            mixed = some(DNA, 150, 1100, 500) + some(DNA, 9000, 35_000, 4)
            return Job(0, mode, "all_vs_all", [rng.sample(mixed, len(mixed))], {})
        case "scores":
            return Job(0, mode, "all_vs_all", [some(PROTEIN, 50, 600, 1500)], scores)
        case "bounds":
            strangers = [each for _ in range(30) for each in some(PROTEIN, 50, 600, 60)]
            return Job(0, local, "all_vs_all", [strangers], {"max_evalue": 0.001})
        case "edits":
            return Job(0, {"preset": "edit"}, "all_vs_all", [some(DNA, 200, 400, 2000)], scores)
    return Job(
        0, {"mode": "infix"}, "search", [some(DNA, 100, 150, 100), some(DNA, 10**6, 10**6, 1)], {}
    )


@pytest.mark.parametrize(
    "scale", [pytest.param(1, marks=ON_A_CARD, id="device"), pytest.param(0.005, marks=EMULATED)]
)
@pytest.mark.parametrize(
    "name",
    ["moves of warps", "moves of tiles", "mixed lengths", "scores", "bounds", "edits", "windows"],
)
def test_a_job_that_fills_the_card(card, monkeypatch, name, scale):
    job, shares, sizes = filling_job(name, random.Random(SEED), scale), [0], [0]
    launch, reserved = Stream.launch, Stream.reserved

    def noting(stream, variant, blocks, *rest):
        shares.append(blocks * variant.threads / 32 / stream.warps)
        launch(stream, variant, blocks, *rest)

    monkeypatch.setattr(Stream, "launch", noting)
    monkeypatch.setattr(Stream, "reserved", lambda s, size: sizes.append(size) or reserved(s, size))
    assert_same(job.run("cuda"), job.run("cpu"), job.options)
    assert max(shares) >= (0.5 if scale == 1 else 0.01)
    if name.startswith("moves") and card.memory >= 2**35:
        assert max(sizes) > 2**32
