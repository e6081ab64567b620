"""A bound on scores drops no pair that reaches its floor, even where the bound has no slack."""

import numpy as np
import pytest

from gpualign.backends.cpu.backend import Strategy
from gpualign.results.selection import Floors, Keep
from gpualign.scoring.scheme import NO_SCORE

from support.running import REFERENCE, task_of
from support.samples import PROTEIN, SCORINGS, TWO_PIECES, letters_for, mutated, sequence

# Under these, W in a query and P in a target pair well with nothing.
LITERAL = [
    {"alphabet": "protein", "match": m, "mismatch": x, "gap_open": o, "gap_extend": e}
    for m, x, o, e in [(5, -9, 12, 1), (4, -20, 9, 2), (3, -12, 6, 0), (7, -30, 4, 4)]
]
CORE = "ACDEFGHIKLMNQRSTVY"


def scores_under(backend, task, floors):
    """Each pair has a floor of its own. A pair that is left out gets NO_SCORE."""
    classes = np.arange(len(task.queries)), np.arange(len(task.targets))
    found = backend.score(task, Keep().with_floors(Floors(floors, *classes)))
    scores = np.full(len(task.work), NO_SCORE)
    scores[found.rows] = found.scores
    return scores


def assert_floors_are_exact(backends, task):
    """A pair stays with its score as its floor, or with any lower one. One point more drops it."""
    oracle = REFERENCE if task.scheme.is_affine else backends(Strategy.LANES)[0]
    pairs, expected = task.work.pairs(), oracle.score(task, Keep()).scores
    for excess in (0, -7, 1):
        floors = np.zeros((len(task.queries), len(task.targets)), np.int64)
        floors[pairs.queries, pairs.targets] = expected + excess
        for backend in backends(Strategy.UPPER_BOUNDS, Strategy.AUTO, threads=2):
            found = scores_under(backend, task, floors)
            assert found.tolist() == (expected if excess <= 0 else 0 * expected + NO_SCORE).tolist()


@pytest.mark.parametrize("scoring", LITERAL, ids=str)
def test_a_lone_path_from_and_to_every_column(backends, scoring):
    """Nothing else scores, so the bound is tight for a path in the worst columns of a strip."""
    queries = ["W" * above + CORE + "W" * 3 for above in (0, 1, 13, 27, 55, 60)]
    stretches = [CORE[:size] for size in range(11, 19)]
    stretches += [CORE[:8] + "P" * gap + CORE[8:] for gap in range(1, 10)]
    stretches += [CORE[:8] + CORE[8 + gap :] for gap in range(1, 4)]
    targets = ["P" * left + each + "P" * 9 for each in stretches for left in range(8, 16)]
    assert_floors_are_exact(backends, task_of(scoring | {"mode": "local"}, queries, targets))


@pytest.mark.parametrize("scoring", [LITERAL[0], LITERAL[1], {}], ids=str)
def test_an_early_stop_keeps_a_path_whose_losses_all_come_first(backends, rng, scoring):
    for size in range(90, 98):
        query = "".join(rng.choices(CORE, k=size))
        for lost in (0, 2, 9):
            targets = ["P" * left + query[lost:] for left in range(8, 16)]
            assert_floors_are_exact(
                backends, task_of(scoring | {"mode": "local"}, [query], targets)
            )


@pytest.mark.parametrize("scoring", [*SCORINGS.values(), *TWO_PIECES[:2]])
@pytest.mark.quick(6)
def test_relatives_of_every_degree(backends, rng, scoring):
    letters = letters_for(scoring)
    root = "".join(rng.choices(letters, k=150))
    family = [
        mutated(rng, letters, root, rng.random() / 2)[rng.randrange(150) :] for _ in range(30)
    ]
    family += [sequence(rng, letters, rng.randrange(140)) for _ in range(30)] + [""]
    rng.shuffle(family)
    options = scoring | {"mode": "local"}
    assert_floors_are_exact(backends, task_of(options, family[:20], family, offset=1))


def test_the_bound_does_rule_out_unrelated_pairs(backends, rng):
    """A score just below its floor would be reported if the pair had been scored in full."""
    queries, targets = (["".join(rng.choices(PROTEIN, k=200)) for _ in range(n)] for n in (3, 80))
    task = task_of({"mode": "local"}, queries, [*targets, queries[1]])
    for backend in backends(Strategy.UPPER_BOUNDS):
        assert backend.score(task, Keep(70)).rows.tolist() == [161]


def test_a_guessed_band_misses_no_path_that_saves_one_edit(backends):
    """Three mismatches lie on the main diagonal, and two edits lead along the next one."""
    pair = ["A" * (20 - k) + "C" * 20 + "G" * 20 + "T" * (20 + k) for k in (0, 1)]
    for query, target in (pair, pair[::-1]):
        for backend in backends(Strategy.BIT_SLICES):
            task = task_of({"preset": "edit"}, [query], [target])
            assert backend.score(task, Keep()).scores.tolist() == [-2]


def test_a_guessed_band_holds_the_paths_that_stray_furthest(backends, rng):
    """A rotation by k letters costs 2k edits, all of which go to straying from the diagonal."""
    root = "".join(rng.choices(PROTEIN, k=90))
    options = {"preset": "edit", "alphabet": "protein"}
    for target in (root, root[5:], root + "W" * 6):
        for shift in (1, -1):
            queries = [
                root[k * shift :] + root[: k * shift] for k in (0, 1, 2, 3, 9, 10, 11, 20, 21)
            ]
            task = task_of(options, queries, [target])
            expected = REFERENCE.score(task, Keep()).scores.tolist()
            for backend in backends(Strategy.BIT_SLICES):
                assert backend.score(task, Keep()).scores.tolist() == expected
