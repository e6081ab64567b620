"""Scores that serve both orders, or several copies, change no row and are found only once."""

from dataclasses import dataclass, field

import pyarrow as pa
import pytest

from gpualign.backends.cpu.backend import CpuBackend
from gpualign.native import chosen_instruction_set
from gpualign.plans.scoring import mirrored
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.search import Search
from gpualign.runs.self_check import run_on

from support.running import assert_same
from support.samples import DNA, PROTEIN, SCORINGS, mutated

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
LOCAL = {"mode": "local"}


@dataclass
class Counting:
    """The cpu back end in batches of a few queries. It counts the pairs that it is given."""

    slots: int = 0
    scored: int = 0
    traced: int = 0
    inner: CpuBackend = field(
        default_factory=lambda: CpuBackend(chosen_instruction_set(), 1, 2**28)
    )
    name, detail, batch_cells = "cpu", "", 3 * 10**6

    def release(self):
        pass

    def score(self, task, keep):
        self.scored += len(task.work)
        return self.inner.score(task, keep)

    def trace(self, task):
        self.traced += len(task.work)
        return self.inner.trace(task)


def family(rng, letters=PROTEIN, count=80):
    roots = ["".join(rng.choices(letters, k=rng.randrange(70, 130))) for _ in range(12)]
    return [mutated(rng, letters, rng.choice(roots), 0.3) for _ in range(count)]


def both_by_search(sequences, options, **request):
    """A search of a set in itself scores each order by itself."""
    options = options | {"screen": "off"}
    return run_on(Counting(), Search, [sequences] * 2, options, no_self=True, **request).table()


@pytest.mark.parametrize(
    ("options", "request_"),
    [
        (LOCAL, {"max_evalue": 1, "evalue": True, "evalue_model": "plain"}),
        (LOCAL, {"min_score": 35}),
        ({}, {"report": "score"}),
        ({"mode": "semiglobal"}, {"top": 3}),
        (LOCAL | {"strand": "both", "alphabet": "dna"}, {"min_score": 22}),
    ],
    ids=str,
)
def test_both_orders_score_each_pair_once(rng, options, request_):
    sequences = family(rng, DNA if "strand" in options else PROTEIN)
    expected = both_by_search(sequences, options, **request_)
    for backend in (Counting(slots=3), counting := Counting()):
        run = run_on(backend, AllVsAll, [sequences], options, both_orders=True, **request_)
        assert_same(run.table(), expected)
    assert counting.scored == 80 * 81 // 2 * run.scheme.strands


@pytest.mark.parametrize(
    "options", [{"mode": "infix"}, {"band": 9}, SCORINGS["asymmetric"]], ids=str
)
def test_a_scoring_that_is_not_symmetric_scores_both(rng, options):
    sequences = family(rng, "ACGT")
    run = run_on(Counting(), AllVsAll, [sequences], options, both_orders=True, report="score")
    assert_same(run.table(), both_by_search(sequences, options, report="score"))


@pytest.mark.parametrize("most_held", [0, 300, 10**6])
def test_parts_in_any_order_and_more_than_once(rng, monkeypatch, most_held):
    monkeypatch.setattr(mirrored, "_MOST_HELD", most_held)
    monkeypatch.setattr(mirrored, "_MOST_PARTS", 2)
    sequences = family(rng)
    expected = both_by_search(sequences, LOCAL, report="score").to_pylist()
    run = run_on(Counting(), AllVsAll, [sequences], LOCAL, both_orders=True, report="score")
    parts = [range(first, min(first + 700, 6400)) for first in range(0, 6400, 700)]
    for number in (0, 1, 2, 2, 5, 3, 4, 1, 9, 6):
        found = [row for rows in run.rows([parts[number]]) for row in rows.table.to_pylist()]
        wanted = [e for e in expected if 80 * e["query_index"] + e["target_index"] in parts[number]]
        assert found == wanted


def test_both_orders_take_the_lower_of_two_floors(rng):
    """A short query needs a lower score than a long one, and here the long ones come first."""
    short = ["".join(rng.choices(PROTEIN, k=30)) for _ in range(40)]
    sequences = ["".join(rng.choices(PROTEIN, k=900)) for _ in range(20)] + short
    request = {"max_evalue": 3, "evalue": True, "evalue_model": "plain"}
    run = run_on(Counting(), AllVsAll, [sequences], LOCAL, both_orders=True, **request)
    assert_same(table := run.table(), both_by_search(sequences, LOCAL, **request))
    pairs = set(
        zip(table["query_index"].to_pylist(), table["target_index"].to_pylist(), strict=True)
    )
    assert any(query > target and (target, query) not in pairs for query, target in pairs)


@pytest.mark.parametrize("kind", [AllVsAll, Search])
@pytest.mark.parametrize(
    "request_",
    [{}, {"report": "score"}, {"min_score": 60}, {"top": 5}, {"max_evalue": 1e-3, "evalue": True}],
    ids=str,
)
@pytest.mark.quick(5)
def test_copies_are_aligned_once_in_a_job_of_many_batches(rng, kind, request_):
    distinct = family(rng, count=20)
    sets = [rng.choices(distinct, k=200) for _ in range(1 + (kind is Search))]
    request_ = request_ | {"evalue_model": "plain"}
    expected = run_on(Counting(), kind, sets, LOCAL | {"screen": "off"}, **request_).table()
    for backend in (Counting(slots=3), counting := Counting()):
        assert_same(run_on(backend, kind, sets, LOCAL, **request_).table(), expected)
    assert max(counting.scored, counting.traced) <= 20 * 20 + 1  # A lone pair is not looked up.


def test_copies_in_different_groups_keep_their_own_rows(rng):
    letters = rng.choices(family(rng, count=9), k=120)
    table = pa.table({"sequence": letters, "group": rng.choices("ab", k=120)})
    found, expected = (
        run_on(Counting(), AllVsAll, [table], {"screen": s}, group_by="group", min_score=0).table()
        for s in ("auto", "off")
    )
    assert_same(found, expected)
