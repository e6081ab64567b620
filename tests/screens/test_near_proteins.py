"""Floors on protein scores, from E-values and from near hits, lose no row."""

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.dispatch import host_backend
from gpualign.evalues.search_space import search_space
from gpualign.options import Options, scheme_for

from support.running import assert_same
from support.samples import PROTEIN, mutated

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")


@pytest.mark.parametrize(
    "options",
    [
        {"alphabet": "protein"},
        {"matrix": "PAM30", "gap_open": 10, "gap_extend": 1},
        {"alphabet": "dna"},
        {"alphabet": "dna", "match": 1.5, "mismatch": -2.25, "gap": 6},
    ],
    ids=str,
)
@pytest.mark.parametrize("limit", [1000, 10, 1e-3, 1e-90, 0])
def test_no_score_below_a_floor_has_a_low_enough_evalue(rng, options, limit):
    scheme = scheme_for(Options(mode="local", **options))
    space = search_space(scheme, host_backend(Options()), (10**6, 3000))
    m, n = (np.array([*range(1, 9), *rng.sample(range(9, 3000), 25)]) for _ in range(2))
    found = space.floors(m, n, limit)
    floors = found.table[np.ix_(found.query_classes, found.target_classes)][..., None]
    scores = np.arange(floors.max() + 40)
    passes = space.columns(scores, m[:, None, None], n[None, :, None])["evalue"] <= limit
    assert not (passes & (scores < floors)).any()
    if limit == 1e-3:  # A floor is also of use: within a few points of the first score that passes.
        assert np.median(passes.argmax(axis=2) - floors[..., 0]) <= 2 * scheme.scale


@pytest.mark.parametrize("mode", ["local", "global"])
def test_words_that_are_broken_as_cheaply_as_can_be(rng, mode):
    """Changing I to V loses 1, which is then exactly what the broken word weighs."""
    query = "".join("".join(rng.choices("CDGHNPW", k=14)) + "I" for _ in range(12))
    others = ["".join(rng.choices(PROTEIN, k=180)) for _ in range(40)]
    for changes in range(1, 11):
        target = query.replace("I", "V", changes)
        score = Aligner(mode=mode).align(query, target).score
        rows = Aligner(mode=mode).search([query], [*others, target], min_score=score, screen=True)
        assert rows["target_index"].to_pylist() == [40]


@pytest.mark.parametrize("mode", ["local", "global", "semiglobal"])
@pytest.mark.parametrize(
    "request_",
    [
        {"top": 1},
        {"top": 3, "keep_ties": True},
        {"top": 2, "min_score": 90},
        {"top": 1, "no_self": True},
    ],
    ids=str,
)
def test_best_hits_near_and_far(rng, mode, request_):
    roots = ["".join(rng.choices(PROTEIN, k=rng.randrange(20, 250))) for _ in range(25)]
    queries, targets = (
        [
            mutated(rng, PROTEIN, rng.choice(roots), rng.choice([0, 0.02, 0.1, 0.4]))
            for _ in range(n)
        ]
        + ["", "X" * 30, "".join(rng.choices(PROTEIN, k=99))]
        for n in (60, 120)
    )
    request_ = request_ | (
        {"max_evalue": 1e-3} if mode == "local" and "no_self" in request_ else {}
    )
    found, expected = (
        Aligner(mode=mode).search(queries, targets, screen=state, **request_)
        for state in (True, False)
    )
    assert_same(found, expected)
