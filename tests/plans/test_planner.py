"""Which plan a job gets. Nothing is aligned: the back end here cannot."""

from types import SimpleNamespace

import pyarrow as pa
import pytest

from gpualign import Aligner, Job
from gpualign.plans.candidates.best_first import BestFirst
from gpualign.plans.candidates.every_pair import EveryPair
from gpualign.plans.candidates.screened import Screened
from gpualign.plans.candidates.similar_lengths import SimilarLengths
from gpualign.plans.candidates.within_groups import WithinGroups
from gpualign.plans.scoring.scores import Scores
from gpualign.results.selection import Keep
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.pairs import Pairs
from gpualign.runs.search import Find, Search
from gpualign.runs.self_check import run_on

from support.samples import PROTEIN, mutated

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
NO_BACKEND = SimpleNamespace(name="none", slots=0, release=lambda: None, batch_cells=10**10)
FEW = ["HEAGAWGHEE", "PAWHEAE", "AWGHE"]


def plan_of(kind, sets, options=None, **request):
    return run_on(NO_BACKEND, kind, sets, options or {}, **request).first_plan()


def names(plan):
    steps = plan.scoring, *plan.filtering, plan.reducer(), *plan.refining
    return " ".join(type(step).__name__ for step in steps)


@pytest.fixture
def unrelated(rng):
    return ["".join(rng.choices(PROTEIN, k=300)) for _ in range(300)]


@pytest.mark.parametrize(
    ("request_", "steps"),
    [
        ({}, "OnePass AllRows"),
        ({"report": "score"}, "Scores AllRows"),
        ({"positives": True}, "OnePass AllRows Positives"),
        ({"min_score": 9}, "Scores AllRows Paths"),
        ({"top": 1}, "Scores TopRows Paths"),
        ({"min_identity": 0.5, "report": "score"}, "OnePass PathFilters AllRows"),
        ({"min_identity": 0.5, "top": 1}, "OnePass PathFilters TopRows"),
        ({"min_identity": 0.5, "min_score": 9}, "Scores Paths PathFilters AllRows"),
        ({"top": 1, "rank_by": "identity"}, "OnePass Identities TopRows"),
        ({"no_self": True, "top": 1}, "Scores ExcludedPairs TopRows Paths"),
    ],
    ids=str,
)
def test_paths_are_traced_as_late_as_the_filters_allow(request_, steps):
    assert names(plan_of(Search, [FEW, FEW], **request_)) == steps


def test_the_back_end_chooses_the_best_only_if_no_later_step_drops_a_row():
    assert plan_of(Search, [FEW, FEW], top=2, min_score=5).scoring == Scores(Keep(5, 2))
    for more in ({"no_self": True}, {"keep_ties": True}, {"min_identity": 0.1}):
        assert plan_of(Search, [FEW, FEW], top=2, min_score=5, **more).scoring == Scores(Keep(5))


def test_a_small_job_is_not_screened():
    grouped = pa.table({"sequence": FEW, "kind": ["a", "a", "b"]})
    assert type(plan_of(AllVsAll, [FEW]).candidates) is EveryPair
    assert type(plan_of(AllVsAll, [grouped], group_by="kind").candidates) is WithinGroups
    assert type(plan_of(AllVsAll, [FEW], min_identity=0.9).candidates) is SimilarLengths
    # In infix mode a short query can be identical to a part of any target.
    assert (
        type(plan_of(AllVsAll, [FEW], {"mode": "infix"}, min_identity=0.9).candidates) is EveryPair
    )


def test_a_screen_is_chosen_where_it_would_rule_out_most_pairs(rng, unrelated):
    def chosen(sequences, screen="auto"):
        return type(plan_of(AllVsAll, [sequences], {"screen": screen}, min_identity=0.9).candidates)

    family = [mutated(rng, PROTEIN, unrelated[0], 0.005) for _ in range(300)]
    assert (chosen(unrelated), chosen(unrelated, "off")) == (Screened, SimilarLengths)
    assert (chosen(family), chosen(family, "on")) == (SimilarLengths, Screened)
    pairs = plan_of(Pairs, [unrelated * 9, unrelated[::-1] * 9], min_identity=0.9)
    assert type(pairs.candidates) is Screened


def test_nearest_targets_go_first_only_if_most_queries_have_one(rng, unrelated):
    def chosen(queries, **request):
        return type(
            plan_of(Search, [queries, unrelated[:200]], rank_by="identity", **request).candidates
        )

    near = [mutated(rng, PROTEIN, each, 0.005) for each in unrelated[:100]]
    assert chosen(near, top=1) is chosen(near[:70] + unrelated[270:], top=1) is BestFirst
    assert chosen(unrelated[200:], top=1) is chosen(near[:30] + unrelated[230:], top=1) is EveryPair
    assert chosen(near, top=2) is EveryPair
    # A sequence is not its own neighbour.
    nearest = plan_of(AllVsAll, [unrelated], top=1, rank_by="identity", both_orders=True)
    assert type(nearest.candidates) is EveryPair


def test_find_has_steps_of_its_own():
    plan = plan_of(Find, [FEW, FEW], {"preset": "edit"}, max_distance=1, sites=True)
    assert names(plan) == "Occurrences Sites AllRows"


def test_an_estimate_says_the_plan_in_words():
    estimate = Job.search(Aligner(), FEW, FEW, top=1).estimate()
    words = "take every pair; score them; keep each query's best 1 by score"
    assert estimate.plan == f"{words}; trace the alignments that are left"
    assert f"\nplan    {words}" in str(estimate)
