"""Furthest-reaching points give the rows of the full table, also where their bounds are tight."""

import pytest

from gpualign import Aligner, InputError
from gpualign.backends.cpu.backend import Strategy

from support.oracles import reverse_complement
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
def test_a_copy_whose_seeds_are_broken_is_found_beside_a_worse_one(backends, rng, mode, scoring):
    """A stretch has 16 seeds of 9 letters here. The worse copy has its edits in another."""

    def changed(letters, places, edit):
        for at in sorted(places, reverse=True):
            letters = letters[:at] + edit(letters[at:])
        return letters

    def substituted(rest):
        return DNA[DNA.index(rest[0]) - 1] + rest[1:]

    cases = []
    for _ in range(40):
        query, count = "".join(rng.choices(DNA, k=400)), rng.randint(1, 17)
        edit = rng.choice([substituted, lambda rest: rest[2:], lambda rest: "T" + rest])
        step, shift = rng.choice([(9, 4), (9, 0), (9, 8), (18, 8)])
        best = changed(query, [shift + step * k for k in range(count)], edit)
        other = changed(query, [399 - 9 * k - shift for k in range(count + rng.randrange(2))], edit)
        flank = "".join(rng.choices(DNA, k=20))
        cases += [(query, flank.join(["", *each, ""])) for each in ((other, best), (best, other))]
    agree_with_lanes(backends, mode | scoring, cases)


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
def test_long_pairs_take_whichever_way_is_the_quickest(backends, rng, mode):
    for scoring in (KINDS[1], TWO_PIECES[0], {"preset": "blastn"}):
        cases = [similar_pair(rng, 5000, ["N"]) for _ in range(8)]
        expected = run_pairs(backends(Strategy.WAVE)[-1], mode | scoring, cases)
        for backend in backends(Strategy.AUTO, threads=2) + backends(Strategy.AUTO, memory=2**16):
            assert_same(run_pairs(backend, mode | scoring, cases), expected, (backend, scoring))


@pytest.mark.parametrize("mode", ["infix", "local"])
def test_a_few_rare_letters_may_break_seeds_for_nothing(backends, rng, mode):
    """The first seeds lead to a false start, since the true one has an N in each."""
    cases = []
    for _ in range(30):
        query = "".join(rng.choices(DNA, k=3000))
        places = range(rng.randrange(11), 11 * rng.randint(10, 16), 11)
        masked = "".join("N" if k in places else each for k, each in enumerate(query[:200]))
        other = DNA[DNA.index(query[99]) - 1]
        cases.append(
            (query, query[:99] + other + query[100:200] + "T" * 300 + masked + query[200:])
        )
    agree_with_lanes(backends, SCORINGS["dna"] | {"ambiguity": "both", "mode": mode}, cases)


def test_the_other_strand_of_a_similar_pair_is_given_up_and_changes_nothing(rng):
    cases = [similar_pair(rng, 4800, ["N"]) for _ in range(6)]
    cases += [(reverse_complement(query), target) for query, target in cases[:3]]
    cases += [(cases[0][0], cases[1][1]), ("ACGT" * 1200, "ACGT" * 1201), ("ACCA", "TGGT")]
    queries, targets = map(list, zip(*cases, strict=True))
    for mode in ("global", "local"):
        plus, minus = (
            Aligner(mode=mode).pairs(each, targets).to_pylist()
            for each in (queries, list(map(reverse_complement, queries)))
        )
        both = Aligner(mode=mode, strand="both").pairs(queries, targets).to_pylist()
        for row, *rows in zip(both, plus, minus, strict=True):
            better = max(rows, key=lambda each: each["score"])
            assert (row["score"], row["cigar"]) == (better["score"], better["cigar"])
            assert row["strand"] == "+-"[better is rows[1]]


def test_the_limit_on_cells_lets_a_similar_pair_through_and_no_other(rng):
    genome, stranger = ("".join(rng.choices(DNA, k=30_000)) for _ in range(2))
    relative = mutated(rng, DNA, genome, 0.001)
    limited = Aligner(max_cells=10**8, strand="both")
    expected = Aligner().align(genome, relative)
    assert limited.align(genome, relative) == expected
    assert limited.align(reverse_complement(genome), relative).cigar == expected.cigar
    for table in (limited.search([genome], [relative]), limited.all_vs_all([genome, relative])):
        assert table["cigar"].to_pylist() == [expected.cigar]
    with pytest.raises(InputError, match=r"\(c\): 30,0\d\d by 30,000 letters"):
        limited.all_vs_all({"a": genome, "b": relative[:30_000].ljust(30_000, "A"), "c": stranger})
    with pytest.raises(InputError, match="past the limit"):
        Aligner(max_cells=10**8, mode="local").pairs([genome], [relative], per_pair=2)
