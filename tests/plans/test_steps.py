"""Each choice of each step, by itself."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from gpualign import Aligner
from gpualign.backends.reference import NumpyBackend
from gpualign.plans import batching
from gpualign.plans.batching import Batching
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.filtering.evalues import EvalueFilter
from gpualign.plans.filtering.excluded import ExcludedPairs
from gpualign.plans.filtering.paths import PathFilters
from gpualign.plans.filtering.sites import Sites
from gpualign.plans.refining.paths import Paths
from gpualign.plans.refining.positives import Positives
from gpualign.plans.scoring.occurrences import Occurrences
from gpualign.plans.scoring.one_pass import OnePass
from gpualign.plans.scoring.scores import Scores
from gpualign.plans.steps import BatchRun, Tally
from gpualign.results.selection import Keep
from gpualign.runs.search import Search
from gpualign.runs.self_check import run_on
from gpualign.workers import Workers

from support.samples import PROTEIN

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
# Against these, the query scores 16, 11, 16 and -1 in global mode.
QUERY, TARGETS = "ACGTTGCA", ["ACGTTGCA", "ACGTAGCA", "ACGTTGCA", "ACGTT"]


def opened(queries=(QUERY,), targets=TARGETS, options=None, **request):
    """The plan of a search, and all its pairs as one batch."""
    run = run_on(NumpyBackend(2**30), Search, [queries, targets], options or {}, **request)
    return (plan := run.first_plan()), BatchRun(run.context, plan.pairs, Tally())


def listed(pairs):
    return list(zip(pairs.queries.tolist(), pairs.targets.tolist(), strict=True))


def candidates(plan, run):
    """The pairs, how many were ruled out, and how many are accounted for."""
    found, total = [], Tally()
    for batch, tally in plan.candidates.batches(run.batch):
        found += listed(batch.work.pairs())
        total.add(tally)
    return found, total.ruled_out, total.done


def targets_after(step, run, scoring=None):
    hits = (scoring or OnePass()).hits(run)
    return [target for part in step.apply(hits, run) for target in part.pairs.targets]


def test_every_pair_comes_once_in_batches_of_any_size(monkeypatch):
    monkeypatch.setattr(batching, "_PATH_ROWS", 3)
    plan, run = opened([QUERY] * 2)
    assert candidates(plan, run) == ([(i, j) for i in range(2) for j in range(4)], 0, 8)
    assert [len(batch.work) for batch, _ in plan.candidates.batches(run.batch)] == [3, 1, 3, 1]


def test_other_groups_are_left_out_but_not_counted_as_ruled_out():
    table = pa.table({"sequence": TARGETS, "kind": ["a", "b", "b", "a"]})
    assert candidates(*opened(table[:1], table, group_by="kind")) == ([(0, 0), (0, 3)], 0, 4)


def test_lengths_alone_rule_out_what_cannot_reach_the_identity():
    targets = ["A" * size for size in (3, 5, 6, 8, 10, 11, 20)]
    assert candidates(*opened(targets=targets, min_identity=0.75)) == (
        [(0, 2), (0, 3), (0, 4)],
        4,
        7,
    )


def test_a_screen_keeps_the_pairs_that_could_pass():
    found = candidates(*opened(options={"screen": "on"}, min_identity=0.9))
    assert found == ([(0, 0), (0, 2)], 2, 4)


def test_best_first_scores_only_the_near_targets(rng):
    targets = ["".join(rng.choices(PROTEIN, k=100)) for _ in range(40)]
    plan, run = opened(
        [targets[7], "W" + targets[30][1:]], targets, {"screen": "on"}, top=1, rank_by="identity"
    )
    task = Alignments(plan, [(run.batch, run.tally)], kept := plan.reducer())
    first, _ = drive(Workers(), [("tag", [task])])
    (hits,) = kept.finished()
    assert (listed(hits.pairs), first.tally.ruled_out > 70) == ([(0, 7), (1, 30)], True)


def test_one_pass_gives_every_pair_with_its_path():
    hits = OnePass().hits(opened()[1])
    assert hits.traces.cigars.to_pylist() == ["8=", "4=1X3=", "8=", "5=3I"]


def test_scores_keep_what_is_asked_and_trust_those_of_a_screen():
    run = opened()[1]
    hits = Scores(Keep(11)).hits(run)
    assert (hits.scores.tolist(), hits.traces) == ([16, 11, 16], None)
    known = replace(run, batch=replace(run.batch, scores=np.array([1, 50, 2, 3])))
    assert listed(Scores(Keep(11)).hits(known).pairs) == [(0, 1)]


def test_each_filter_drops_its_own_rows():
    assert targets_after(PathFilters({"identity": 0.875}), opened()[1]) == [0, 1, 2]
    assert targets_after(ExcludedPairs(), opened(no_self=True)[1]) == [1, 2, 3]
    run = opened(options={"mode": "local"}, evalue=True)[1]
    limit = run.context.space.columns(16, 8, 8)["evalue"]
    assert targets_after(EvalueFilter(limit), run) == [0, 2]


def test_a_querys_best_targets_may_lie_in_several_batches(monkeypatch):
    monkeypatch.setattr(batching, "SCORE_ROWS", 3)
    monkeypatch.setattr(batching, "_MOST_SHARE", 1)
    plan, run = opened([QUERY] * 2, top=3)
    assert [len(batch.work) for batch, _ in plan.candidates.batches(run.batch)] == [3, 1, 3, 1]
    found = Aligner().search([QUERY] * 2, TARGETS[::-1], top=3)
    assert found["target_index"].to_pylist() == [1, 3, 2] * 2


def test_the_driver_reports_each_task_once_it_is_complete_even_with_no_batch():
    plan, run = opened()
    tasks = [
        (k, [Alignments(plan, [(run.batch, Tally())] * k, plan.reducer())]) for k in (0, 2, 0, 1)
    ]
    steps = [(step.tag, step.tally.pairs) for step in drive(Workers(), tasks)]
    assert steps == [(0, 0), (2, 4), (2, 4), (2, 0), (0, 0), (1, 4), (1, 0)]


def test_paths_come_in_parts_that_a_batch_holds(monkeypatch):
    monkeypatch.setattr(batching, "_PATH_ROWS", 3)
    run = opened()[1]
    parts = Paths(Batching(run.context, with_paths=True)).apply(Scores(Keep()).hits(run), run)
    assert [part.traces.cigars.to_pylist() for part in parts] == [["8=", "4=1X3=", "8="], ["5=3I"]]


def test_positives_count_similar_residues_too():
    run = opened(["MKLVWE"], ["MRLVWP"])[1]
    assert Positives().apply(OnePass().hits(run), run)[0].columns["positives"].tolist() == [5]


def test_occurrences_and_their_sites():
    edits = {"preset": "edit", "free_ends": "target-start"}
    run = opened(["GATTACA"], ["CCGATTACATTGATCACAGG"], edits)[1]
    hits = Occurrences(1).hits(run)
    assert hits.traces.paths[:, 3].tolist() == [8, 9, 10, 18]
    assert Sites().apply(hits, run)[0].traces.paths[:, 3].tolist() == [9, 18]
