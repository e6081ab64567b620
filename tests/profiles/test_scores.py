"""A profile's scores and paths are those of a plain Smith-Waterman by position."""

from itertools import product

import numpy as np
import pytest

from gpualign import Aligner, GpualignWarning, InputError, OptionError, Profile

from support.profiles import ORDER, best_path, random_profile, rows_of_matrix
from support.running import REFERENCE, agree, assert_same, run_search
from support.samples import PROTEIN, mutated, with_repeats
from support.sets import relatives

LOCAL = {"mode": "local"}
search = Aligner(**LOCAL).search


def family(rng, lengths, count):
    """Returns a protein of each length, and relatives and strangers of them."""
    own = ["".join(rng.choices(PROTEIN, k=each)) for each in lengths]
    others = ["".join(rng.choices(PROTEIN, k=rng.randrange(90))) for _ in range(count)]
    return own, [mutated(rng, PROTEIN, each, 0.25) for each in own * 2] + others


@pytest.mark.parametrize("parts", [1, 8])
@pytest.mark.parametrize(("opening", "extension"), [(12, 1), (3, 3), (4.5, 0.5)])
def test_every_kernel_equals_the_plain_algorithm(backends, rng, parts, opening, extension):
    queries, targets = family(rng, [0, 1, 7, 33, 60], 40)
    profiles = [random_profile(rng, each, parts) for each in queries]
    options = LOCAL | {"gap_open": opening, "gap_extend": extension}
    found = agree(backends(), run_search, options, profiles, targets).to_pylist()
    for row, pair in zip(found, product(profiles, targets), strict=True):
        expected = best_path(*pair, opening, extension)
        assert {name: row[name] for name in expected} == expected


@pytest.mark.parametrize("wanted", [{"min_score": 45}, {"min_score": 200}, {"max_evalue": 0.5}])
def test_the_bounds_under_a_floor_lose_no_row(backends, rng, wanted):
    queries, targets = family(rng, [20, 70, 150], 150)
    profiles = [random_profile(rng, each) for each in queries]
    whole = search(profiles, targets, evalue=True)
    passing = whole["score"].to_numpy() >= wanted.get("min_score", 0)
    expected = whole.filter(passing & (whole["evalue"].to_numpy() <= wanted.get("max_evalue", 1e9)))
    for backend in backends():
        assert_same(
            run_search(backend, LOCAL, profiles, targets, evalue=True, **wanted), expected, backend
        )
    assert 0 < len(expected) < len(whole) / 4


def test_a_long_profile_takes_several_tiles_and_a_band(backends, rng):
    queries, targets = family(rng, [2100], 0)
    agree(backends(), run_search, LOCAL, [random_profile(rng, queries[0])], targets[:1])


def test_further_alignments_of_a_pair(backends, rng):
    domain = "".join(rng.choices(PROTEIN, k=25))
    profile, target = random_profile(rng, domain), "GG".join([domain, domain[5:], domain[:15]])
    wanted = {"per_pair": 3, "reports": ["alignment"]}
    found = agree(backends(), run_search, LOCAL, [profile], [target], **wanted)
    assert found["score"][1].as_py() == best_path(profile, domain[5:])["score"]
    assert len(found) == 3


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
@pytest.mark.parametrize("model", ["adjusted", "masked", "plain"])
def test_the_matrixs_own_rows_give_the_rows_of_the_sequence(rng, model):
    """One true profile among them has them all take the way of profiles."""
    sequences = with_repeats(rng, PROTEIN, 8) + relatives(rng, PROTEIN + "XBZU", 40, 60, 0.2)
    letters = "".join(rng.sample(ORDER, 20))
    profiles = [Profile(each, rows_of_matrix(each, letters), letters) for each in sequences[:8]]
    wanted = {"max_evalue": 10, "evalue_model": model, "positives": True, "plain_ids": True}
    expected = search(sequences[:9], sequences, **wanted)
    found = search(
        [*profiles, sequences[8], random_profile(rng, sequences[0])], sequences, **wanted
    )
    assert_same(found[: len(expected)], expected)


@pytest.mark.parametrize("factor", [0.25, 3])
def test_evalues_allow_for_the_scale_of_a_profile(rng, factor):
    queries, _ = family(rng, [120], 0)
    profile = random_profile(rng, queries[0])
    usual = search([profile], [queries[0][30:70]], evalue=True, evalue_model="plain")
    scaled = Profile(profile.sequence, profile.scores * factor)
    with pytest.warns(GpualignWarning, match="a point of this profile is worth"):
        found = search([scaled], [queries[0][30:70]], evalue=True, evalue_model="plain")
    assert found["score"][0].as_py() == factor * usual["score"][0].as_py()
    ratio = found["bit_score"][0].as_py() / usual["bit_score"][0].as_py()
    assert 0.95 < ratio < 1.05 if factor < 1 else ratio < 1  # Cheap gaps make a score worth less.


def test_a_profile_that_gains_by_chance_finds_nothing(rng):
    queries, targets = family(rng, [50], 30)
    with pytest.warns(GpualignWarning, match="worth 1e-06"):
        assert not len(search([Profile(queries[0], np.ones((50, 20)))], targets, max_evalue=0.1))


def test_a_mapping_names_the_profiles_and_the_reference_agrees(rng):
    queries, targets = family(rng, [30, 40], 5)
    named = {"a": random_profile(rng, queries[0]), "b": queries[1]}
    found = run_search(REFERENCE, LOCAL, named, targets, top=1)
    assert found["query_id"].to_pylist() == ["a", "b"]
    assert_same(found, search(named, targets, top=1))


def with_one(value):
    scores = np.zeros((3, 20))
    scores[1, 2] = value
    return scores


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("MKW", np.zeros((20, 3))), r"shape \(20, 3\). Give \(3, 20\)"),
        (("MKW", with_one(np.nan)), "position 2, letter N: the score is nan"),
        (("MKW", with_one(-np.inf)), "position 2, letter N: the score is -inf"),
        (("MKW", [[0] * 20, [0] * 19, [0] * 20]), "rows of one length"),
        (("M-W", np.zeros((3, 20))), "position 2: '-' is no residue"),
        (("MKW", np.zeros((3, 19)), ORDER[1:]), "letters lack A"),
        (("MKW", np.zeros((3, 21)), [*ORDER, "<pad>"]), "letter 21: '<PAD>'"),
    ],
)
def test_a_wrong_profile_is_refused_by_its_place(arguments, message):
    with pytest.raises(InputError, match=message):
        Profile(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "is for local alignments"),
        (LOCAL | {"alphabet": "dna"}, "is for proteins"),
        (LOCAL | {"translate": True}, "cannot go with"),
        (LOCAL | {"gap_cost": "log:5,2"}, "needs linear or affine gaps"),
        (LOCAL | {"ties": "right"}, "needs linear or affine gaps"),
    ],
)
def test_a_scoring_that_makes_no_sense_is_refused(rng, options, message):
    with pytest.raises(OptionError, match=f"A profile {message}"):
        Aligner(**options).search([random_profile(rng, "MKWV")], ["MKWV"])


def test_a_profile_is_only_a_query_of_search(rng):
    one, aligner = [random_profile(rng, "MKWV")], Aligner(**LOCAL)
    for job in (
        lambda: aligner.search(["MKWV"], one),
        lambda: aligner.pairs(one, ["MKWV"]),
        lambda: aligner.all_vs_all(one * 2),
        lambda: aligner.purge(one, ["MKWV"], min_score=9),
        lambda: aligner.cluster(one, min_score=9),
        lambda: aligner.prepare(one),
        lambda: Aligner().find(one, ["MKWV"], max_distance=1),
    ):
        with pytest.raises(InputError, match="can only be a query of search"):
            job()
