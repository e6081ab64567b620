"""Random and real jobs equal the CPU's on the emulation, and cost no more than is promised."""

import os
import random

import pytest

from backends.cuda import cost
from backends.cuda.ptx.runtime import Card
from support.running import assert_same
from support.samples import DNA, PROTEIN, mutated, with_repeats

pytestmark = pytest.mark.emulated
SEED, ENDS = (
    int(os.environ.get("PTX_SEED", 0)),
    ["query-start", "query-end", "target-start", "target-end"],
)
# With one processor, a small job takes the narrow groups and repeated turns that a large one would.
CARDS = [(75, 40), (80, 108), (90, 132), (120, 170), (75, 1), (80, 1), (90, 1), (120, 1)]


def random_options(rng, letters, scale, longest):
    mode, extend = (
        rng.choice(["global", "local", "semiglobal", "infix", "extend"]),
        rng.randint(0, 3 * scale),
    )
    options = {"mode": mode, "alphabet": "protein" if letters == PROTEIN else "dna"}
    options |= {"memory": "1M"} if rng.random() < 0.3 else {}
    gaps = {"gap_open": (opening := extend + rng.randint(1, 12 * scale)), "gap_extend": extend}
    if letters != PROTEIN or rng.random() < 0.5:
        options |= {"match": rng.randint(1, 6 * scale), "mismatch": -rng.randint(1, 6 * scale)}
    if mode == "global" and rng.random() < 0.3:
        options["band"] = rng.randint(0, longest)
    elif mode == "global" and rng.random() < 0.5:
        options["free_ends"] = rng.sample(ENDS, rng.randint(1, 3))
    elif scale < 1000 and rng.random() < 0.2:
        gaps = {"gap_cost": f"two-piece:{opening + 3},{extend + 2},{opening + 15},{extend + 1}"}
    return options | gaps


def random_job(rng):
    letters, scale = rng.choice([PROTEIN, DNA, "AC"]), rng.choice([1, 1, 1, 7, 40, 300, 10**6])
    root = "".join(rng.choices(letters, k=(longest := rng.choice([5, 40, 150, 150, 600]))))

    def piece():
        start = rng.choice([0, rng.randint(0, longest)])
        return mutated(
            rng, letters, root[start:][: rng.randint(0, 2 * longest)], rng.choice([0, 0.03, 0.5])
        )

    counts = {
        "all_vs_all": [rng.randint(2, 40)],
        "search": [rng.randint(1, 6), rng.randint(1, 140)],
        "pairs": [rng.randint(1, 200)] * 2,
    }
    method, floor = rng.choice(list(counts)), {"min_score": rng.randint(-20, 60) * scale}
    wanted = rng.choice([{}, {}, floor, {"top": rng.randint(1, 5)} if method == "search" else {}])
    inputs = [[piece() for _ in range(count)] for count in counts[method]]
    wanted |= {"report": rng.choice(["score", "alignment"])}
    return cost.Job(0, random_options(rng, letters, scale, longest), method, inputs, wanted)


@pytest.mark.parametrize(
    "number", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 8)) for k in range(200)]
)
def test_a_random_job(install, number):
    job = random_job(rng := random.Random(1000 * SEED + number))
    arch, processors = rng.choice(CARDS)
    machine = install(Card(arch, 2**34, processors), dice=rng)
    assert_same(job.run("cuda"), job.run("cpu"), job.options)
    assert machine.issued


@pytest.mark.parametrize("letters", [PROTEIN, DNA])
def test_adjusted_evalues_and_further_alignments(install, rng, letters):
    install(Card(80))
    sequences = with_repeats(rng, letters, 12)
    for method, inputs, wanted in (
        ("all_vs_all", [sequences], {"evalue": True, "report": "score"}),
        ("search", [sequences[:4], sequences], {"max_evalue": 1, "per_pair": 3}),
        ("best_hits", [{"a": sequences[:6], "b": sequences[6:]}], {"max_evalue": 1}),
    ):
        options = {"mode": "local", "strand": "both" if letters == DNA else "plus"}
        job = cost.Job(0, options, method, inputs, wanted)
        assert_same(job.run("cuda"), job.run("cpu"), method)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["global", "local"])
@pytest.mark.parametrize(
    "scoring", [{"preset": "blastn"}, {"gap_cost": "two-piece:6,2,25,1"}], ids=str
)
@pytest.mark.parametrize("memory", [None, "1M"])
def test_mitochondria(install, real, mode, scoring, memory):
    install(Card(80, 2**34, 8))
    inputs = [[real(f"pairs/mt_{name}.fasta")[0][:9000]] for name in ("human", "orang")]
    job = cost.Job(0, scoring | {"mode": mode, "memory": memory}, "pairs", inputs, {})
    assert_same(job.run("cuda"), job.run("cpu"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(each, marks=[pytest.mark.slow] * (goal > 2))
        for each, goal in cost.GOALS.items()
    ],
)
def test_a_real_job_is_within_its_cost(install, data, name):
    assert (
        0 < cost.measure(cost.jobs(data, random.Random(SEED))[name], install)[0] <= cost.GOALS[name]
    )
