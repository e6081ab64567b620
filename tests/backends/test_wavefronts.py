"""Furthest-reaching points give the rows of the full table, also where their bounds are tight."""

import pytest

from gpualign.backends.cpu.backend import Strategy

from support.running import assert_same, run_pairs
from support.samples import (
    DNA,
    MODES,
    NAMED_MODES,
    SCORINGS,
    TWO_PIECES,
    mutated,
    name_of,
    sequence,
)

_TRANSITIONS = {
    "letters": DNA,
    "rows": [[3, -4, -1, -4], [-4, 3, -4, -1], [-1, -4, 3, -4], [-4, -1, -4, 3]],
}
KINDS = [
    *(SCORINGS[name] for name in ("dna", "edit", "ties", "touching-gaps", "past-32-bits")),
    TWO_PIECES[0],
    {"preset": "blastn"},
    {"preset": "emboss", "alphabet": "dna"},
    {"matrix": _TRANSITIONS, "gap_open": 5, "gap_extend": 1},
    *(SCORINGS["dna"] | {"ambiguity": each} for each in ("query", "both", "never")),
]


def similar_pair(rng, size, rare):
    """A few edits apart, with tandem repeats, and maybe a long gap, flanks or runs of a letter."""
    query = "".join(
        sequence(rng, DNA, size // 8)
        if rng.random() < 0.3
        else "".join(rng.choices(DNA, k=size // 8))
        for _ in range(8)
    )
    sides = [query, mutated(rng, DNA, query, rng.choice([0, 0.003, 0.01, 0.05]))]
    for _ in range(rng.choice([0, 0, 1, 2, 3])):
        side, count = rng.randrange(2), rng.choice([1, 2, 9, size // 10])
        own = sides[side]
        at = rng.choice([0, len(own), rng.randrange(len(own))])
        new = "".join(rng.choices(rng.choice([DNA, *rare]), k=count))
        sides[side] = own[:at] + rng.choice(["", new, new]) + own[at + rng.choice([0, count]) :]
    return sides


def agree_with_lanes(backends, options, cases, **request):
    expected = run_pairs(backends(Strategy.LANES)[0], options, cases, **request)
    # With little memory, the walk makes most fronts again.
    for backend in backends(Strategy.WAVEFRONTS) + backends(Strategy.WAVEFRONTS, memory=2**10):
        assert_same(run_pairs(backend, options, cases, **request), expected, (backend, options))
    found = run_pairs(backend, options, cases, report="score", **request)
    assert_same(found, expected, (backend, options))
    return expected


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(6)
def test_similar_pairs_keep_their_paths(backends, rng, mode):
    for scoring in KINDS:
        rare = [] if "matrix" in scoring else ["N", "N", "NRYA"]
        cases = [similar_pair(rng, rng.choice([40, 200, 600]), rare) for _ in range(60)]
        scores = agree_with_lanes(backends, mode | scoring, cases)["score"].to_pylist()
        agree_with_lanes(backends, mode | scoring, cases, min_score=rng.choice(scores))


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
@pytest.mark.parametrize("scoring", [SCORINGS["dna"], SCORINGS["edit"], TWO_PIECES[0]], ids=str)
def test_a_copy_with_all_but_one_seed_broken_is_found_beside_a_worse_one(
    backends, rng, mode, scoring
):
    """The worse copy comes first, and has its edits outside the seeds. It sets the limit."""

    def changed(letters, places, edit):
        for at in sorted(places, reverse=True):
            letters = letters[:at] + edit(letters[at:])
        return letters

    def substituted(rest):
        return DNA[DNA.index(rest[0]) - 1] + rest[1:]

    cases = []
    for _ in range(40):
        query, count = "".join(rng.choices(DNA, k=400)), rng.randint(1, 6)
        edit = rng.choice([substituted, lambda rest: rest[2:], lambda rest: "T" + rest])
        step, shift = rng.choice([(16, 8), (16, 1), (32, 17)])
        best = changed(query, [400 - shift - step * k for k in range(count)], edit)
        other = changed(query, [20 * k + 20 for k in range(count + rng.randrange(2))], edit)
        flank = "".join(rng.choices(DNA, k=90))
        cases += [(query, flank.join(["", *each, ""])) for each in ((other, best), (best, other))]
    agree_with_lanes(backends, mode | scoring, cases)


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
def test_long_pairs_take_whichever_way_is_the_quickest(backends, rng, mode):
    for scoring in (KINDS[1], TWO_PIECES[0], {"preset": "blastn"}):
        cases = [similar_pair(rng, 5000, ["N"]) for _ in range(8)]
        expected = run_pairs(backends(Strategy.WAVE)[-1], mode | scoring, cases)
        for backend in backends(Strategy.AUTO, threads=2) + backends(Strategy.AUTO, memory=2**16):
            assert_same(run_pairs(backend, mode | scoring, cases), expected, (backend, scoring))
