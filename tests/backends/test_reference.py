"""The numpy back end against answers that we did not write. The others are compared with it."""

import parasail
import pytest

from support.oracles import Judge
from support.running import REFERENCE, run_pairs
from support.samples import MODES, NAMED_MODES, PROTEIN, SCORINGS, letters_for, name_of, pairs

PLACE = ("score", "query_start", "query_end", "target_start", "target_end", "cigar")


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(6)
def test_the_result_is_the_first_optimal_path_under_the_tie_rule(rng, mode):
    for scoring in SCORINGS.values():
        options = mode | scoring
        cases = pairs(rng, letters_for(scoring)[:3], range(5), 20)
        rows = run_pairs(REFERENCE, options, cases).to_pylist()
        for case, row in zip(cases, rows, strict=True):
            expected = Judge(**options).by_every_path(*case)
            assert tuple(row[name] for name in PLACE) == expected, (options, case)


@pytest.mark.parametrize("band", [0, 1, 2])
def test_a_band_gives_the_best_path_inside_it_or_null(rng, band):
    outcomes = set()
    for scoring in SCORINGS.values():
        options = scoring | {"band": band}
        cases = pairs(rng, letters_for(scoring)[:3], range(7), 25)
        for case, row in zip(cases, run_pairs(REFERENCE, options, cases).to_pylist(), strict=True):
            expected = Judge(**options).by_every_path(*case)
            assert tuple(row[name] for name in PLACE) == (expected or (None,) * 6), (options, case)
            outcomes.add(expected is None)
    assert outcomes == {True, False}


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(6)
def test_scores_equal_biopythons_and_cigars_earn_them(rng, mode):
    for scoring in SCORINGS.values():
        judge = Judge(**mode, **scoring)
        cases = pairs(rng, letters_for(scoring), range(1, 64), 16)
        rows = run_pairs(REFERENCE, mode | scoring, cases).to_pylist()
        assert [row["score"] for row in rows] == judge.biopython_scores(cases), scoring
        judge.check_rows(cases, rows)


@pytest.mark.parametrize(
    ("mode", "function"), list(zip(NAMED_MODES, ["sw", "nw", "sg", "sg_dx"], strict=True))
)
def test_scores_equal_parasails(rng, mode, function):
    cases = pairs(rng, PROTEIN, range(1, 120), 60)
    scores = [getattr(parasail, function)(*case, 11, 1, parasail.blosum62).score for case in cases]
    found = run_pairs(REFERENCE, mode | SCORINGS["blosum"], cases, report="score")["score"]
    # Parasail's paths hold at least one cell of the table, so it misses two that hold none.
    floors = {"sg": lambda query: 0, "sg_dx": lambda query: -10 - len(query)}
    if function in floors:
        scores = [max(s, floors[function](case[0])) for s, case in zip(scores, cases, strict=True)]
    assert found.to_pylist() == scores
