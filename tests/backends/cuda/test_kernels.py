"""The CUDA kernels, driven by the real host code, equal the reference in every column."""

import pytest

from support.running import REFERENCE, agree, assert_same, run_all_vs_all, run_pairs, run_search
from support.samples import (
    DNA,
    MODES,
    NAMED_MODES,
    SCORINGS,
    TWO_PIECES,
    around,
    letters_for,
    mutated,
    name_of,
    pair,
    pairs,
    sequence,
)

TILES = {"warp_steps": 0, "tile_height": 40}


def family(rng, letters, size, count):
    ancestor = sequence(rng, letters, size)
    return [mutated(rng, letters, ancestor, 0.1)[rng.randrange(size) :] for _ in range(count)]


def test_pairs_in_every_mode(cuda, rng):
    for mode in MODES:
        scoring = SCORINGS[rng.choice(["dna", "blosum", "asymmetric", "ties"])]
        cases = pairs(rng, letters_for(scoring), around(1, 16, 32, 64), 30)
        agree([cuda()], run_pairs, mode | scoring, cases)


def test_pairs_under_every_scoring(cuda, rng):
    for scoring in SCORINGS.values():
        for mode in ({"mode": "local"}, rng.choice(MODES[1:])):
            agree(
                [cuda()], run_pairs, mode | scoring, pairs(rng, letters_for(scoring), range(60), 20)
            )


@pytest.mark.parametrize("mode", NAMED_MODES[:3], ids=name_of)
def test_every_group_size_and_several_passes(cuda, rng, mode):
    for count, sizes in (
        (900, around(16, 32)),
        (420, around(64)),
        (200, around(128)),
        (100, around(256)),
        (5, around(512, 1024)),
    ):
        cases = [pair(rng, DNA, rng.randrange(5, 25), rng.choice(sizes)) for _ in range(count)]
        agree([cuda()], run_pairs, mode | SCORINGS["dna"], cases)


def test_blocks_in_every_mode(cuda, rng):
    for mode in MODES:
        scoring = SCORINGS[rng.choice(["dna", "blosum", "asymmetric", "decimal", "past-16-bits"])]
        targets = [*family(rng, letters_for(scoring), 50, 70), ""]
        queries = ["", *rng.sample(targets, 2), targets[0] * 4]
        agree([cuda()], run_search, mode | scoring, queries, targets, reports=["score"])


@pytest.mark.parametrize("mode", NAMED_MODES[:2], ids=name_of)
def test_blocks_of_every_shape(cuda, rng, mode):
    queries = [sequence(rng, DNA, size) for size in (31, 48, 64, 96, 129, 192, 256, 384, 513, 768)]
    for chosen in (queries, queries[-1:], queries[:4] * 8):
        agree(
            [cuda()],
            run_search,
            mode | SCORINGS["dna"],
            chosen,
            family(rng, DNA, 30, 70),
            reports=["score"],
        )


@pytest.mark.unpacked
def test_a_triangle_in_many_launches(cuda, rng):
    sequences = family(rng, DNA, 30, 90)
    for include_self in (False, True):
        backend = cuda(launch_cells=20_000)
        agree(
            [backend], run_all_vs_all, SCORINGS["dna"], sequences, include_self, reports=["score"]
        )


@pytest.mark.unpacked
def test_very_long_sequences_in_a_block(cuda, rng):
    targets = [*family(rng, DNA, 9, 30), sequence(rng, DNA, 8193)]
    options = {"mode": "infix"} | SCORINGS["dna"]
    agree([cuda()], run_search, options, ["ACGTTGCA", "TTT"], targets, reports=["score"])


def test_every_ascii_character(cuda, rng):
    sequences = family(rng, "".join(map(chr, range(128))), 30, 26)
    agree([cuda()], run_search, {"alphabet": "text", "preset": "edit"}, sequences[:2], sequences)


@pytest.mark.parametrize("mode", NAMED_MODES[:3], ids=name_of)
@pytest.mark.parametrize("match", [45, 1300, 2**21], ids=["half2", "s16x2", "int32"])
def test_scores_on_either_side_of_each_types_limit(cuda, rng, mode, match):
    options = mode | {"match": match, "mismatch": -match, "gap_open": match + 2, "gap_extend": 1}
    targets = ["A" * size for size in range(30, 100, 2)] + ["C" * 90, "A" * 40 + "C" + "A" * 40]
    agree([cuda()], run_search, options, ["A" * 100], targets, reports=["score"])
    agree([cuda()], run_pairs, options, [(target, "A" * len(target)) for target in targets])


@pytest.mark.unpacked
def test_filters_and_top_choose_on_the_device(cuda, rng):
    options = {"mode": "local", "strand": "both"} | SCORINGS["ties"]
    queries, targets = family(rng, DNA, 12, 3), family(rng, DNA, 12, 1500)
    for request in (
        {"top": 1},
        {"top": 40, "min_score": 4},
        {"min_score": 5},
        {"top": 10**12, "min_score": 99},
    ):
        agree([cuda()], run_search, options, queries, targets, **request)
    agree([cuda()], run_search, SCORINGS["dna"] | {"band": 0}, queries, targets[:40], top=38)


@pytest.mark.unpacked
def test_tiles_in_every_mode(cuda, rng):
    for mode in MODES:
        scoring = SCORINGS[rng.choice(["dna", "blosum", "ties"])]
        cases = [pair(rng, letters_for(scoring), m, n) for m, n in ((81, 257), (3, 2), (0, 4))]
        agree([cuda(**TILES)], run_pairs, mode | scoring, cases)


@pytest.mark.parametrize("scoring", ["ties", "past-32-bits"])
@pytest.mark.parametrize("mode", [*NAMED_MODES[:3], {"band": 30}], ids=str)
@pytest.mark.unpacked
def test_checkpoints_give_the_path_of_the_full_table(cuda, rng, mode, scoring):
    query = sequence(rng, DNA, 600)
    cases = [(query, mutated(rng, DNA, query, 0.05)), pair(rng, DNA, 130, 800)]
    options = mode | SCORINGS[scoring]
    expected = run_pairs(REFERENCE, options, cases)
    for memory in (2**15, 2**19, None):
        assert_same(run_pairs(cuda(memory, **TILES), options, cases), expected, memory)
    assert_same(run_pairs(cuda(**TILES), options, cases, report="score"), expected)


@pytest.mark.parametrize("band", [0, 7, 10**12])
@pytest.mark.unpacked
def test_an_explicit_band(cuda, rng, band):
    for name in ("dna", "free-gaps", "past-32-bits"):
        cases = pairs(rng, DNA, [0, 1, 2, 30, 33, 60, 257], 12)
        agree([cuda(), cuda(**TILES)], run_pairs, SCORINGS[name] | {"band": band}, cases)


@pytest.mark.unpacked
def test_two_piece_gaps_equal_the_cpus(cuda, backends, rng):
    for mode in MODES:
        scoring = rng.choice(TWO_PIECES)
        cases = pairs(rng, letters_for(scoring), around(1, 16, 64), 20)
        query = sequence(rng, letters_for(scoring), 300)
        cases += [(query, query[:90] + query[130:]), (query[50:], query)]
        expected = run_pairs(backends()[0], mode | scoring, cases)
        for backend in (cuda(), cuda(2**16, warp_steps=200, tile_height=40)):
            for report in ("alignment", "score"):
                assert_same(run_pairs(backend, mode | scoring, cases, report=report), expected)
    agree([cuda()], run_search, TWO_PIECES[0], ["ACGTTGCA"], family(rng, DNA, 20, 30), top=3)


def test_real_proteins(cuda, real):
    globins = real("family.fasta")[::21]
    for mode in NAMED_MODES[:2]:
        agree([cuda()], run_search, mode | {"preset": "emboss"}, globins[:2], globins)


@pytest.mark.parametrize("starts", [(), ("target-start",), ("query-start",)], ids=str)
def test_extensions_and_ambiguity_codes(cuda, rng, starts):
    options = {"mode": "extend", "free_ends": starts, "preset": "blastn", "ambiguity": "query"}
    cases = pairs(rng, DNA * 4 + "NRY", [0, 1, 17, 70], 30)
    agree([cuda()], run_pairs, options, cases, min_score=2)
    agree([cuda()], run_search, options, [cases[0][0], "ACGT"], [target for _, target in cases])
    agree([cuda(warp_steps=9, tile_height=32)], run_pairs, options, pairs(rng, DNA, [90, 300], 3))
