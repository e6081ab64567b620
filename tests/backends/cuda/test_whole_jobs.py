"""Real jobs equal the CPU's on the emulation, and cost no more than is promised."""

import random

import pytest

from backends.cuda import cost
from backends.cuda.ptx.runtime import Card
from backends.cuda.random_jobs import SEED
from support.running import assert_same
from support.samples import DNA, PROTEIN, with_repeats

pytestmark = pytest.mark.emulated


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


QUICK = ("protein-identity", "close-best-hit", "edit-all", "edit-pairs")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(each, marks=[pytest.mark.slow] * (each not in QUICK))
        for each in [*cost.GOALS, *cost.TWINS]
    ],
)
@pytest.mark.quick(2)
def test_a_real_job_is_within_its_cost(install, data, name):
    jobs, goal = cost.jobs(data, random.Random(SEED)), cost.GOALS.get(name)
    if name in cost.TWINS:
        twin, times = cost.TWINS[name]
        goal = times * cost.measure(jobs[twin], install)[0]
    assert 0 < cost.measure(jobs[name], install)[0] <= goal
