"""The CUDA kernels, driven by the real host code, equal the reference in every column."""

import numpy as np
import pytest

from gpualign import Aligner
from gpualign.backends.cuda import blocks, routes
from gpualign.backends.cuda import pairs as pair_kernel
from gpualign.backends.cuda.blocks import launch_block, plan_block
from gpualign.backends.cuda.device import device_for
from gpualign.backends.cuda.stream import Lease, Limits, streams_of
from gpualign.backends.cuda.tiling import Tiling
from gpualign.backends.cuda.workspace import Workspace
from gpualign.results.selection import Floors, Keep

from support.running import (
    REFERENCE,
    agree,
    assert_same,
    run_all_vs_all,
    run_pairs,
    run_search,
    task_of,
)
from support.samples import (
    DNA,
    MODES,
    NAMED_MODES,
    PROTEIN,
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
from support.sets import relatives

TILES = {"warp_steps": 0, "tile_height": 40, "bounded_from": 0}


def family(rng, letters, size, count):
    ancestor = sequence(rng, letters, size)
    return [mutated(rng, letters, ancestor, 0.1)[rng.randrange(size) :] for _ in range(count)]


@pytest.mark.quick(1)
def test_tiles_take_their_floor_from_a_greedy_path_across_a_long_gap(cuda, rng, monkeypatch):
    query, floors = "".join(rng.choices(DNA, k=1800)), []
    bound = Tiling.bound
    monkeypatch.setattr(Tiling, "bound", lambda *each: floors.append(each[2][0]) or bound(*each))
    cases = [(query, query[:500] + query[700:1200] + query[1400:])]
    found = agree([cuda(**TILES, long_side=150)], run_pairs, SCORINGS["dna"], cases)
    assert floors == [found["score"][0].as_py()] * 2


def test_pairs_in_every_mode(cuda, rng):
    for mode in MODES:
        scoring = SCORINGS[rng.choice(["dna", "blosum", "asymmetric", "ties"])]
        cases = pairs(rng, letters_for(scoring), around(1, 16, 32, 64), 30)
        agree([cuda()], run_pairs, mode | scoring, cases)


@pytest.mark.quick(1)
def test_pairs_under_every_scoring(cuda, rng):
    for scoring in SCORINGS.values():
        for mode in ({"mode": "local"}, rng.choice(MODES[1:])):
            agree(
                [cuda()], run_pairs, mode | scoring, pairs(rng, letters_for(scoring), range(60), 20)
            )


@pytest.mark.parametrize("mode", NAMED_MODES[:3], ids=name_of)
@pytest.mark.quick(3)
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
@pytest.mark.quick(2)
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
@pytest.mark.parametrize("match", [45, 500, 1300, 2**21], ids=["half2", "15-bit", "s16x2", "int32"])
@pytest.mark.quick(4)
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
@pytest.mark.quick(3)
def test_checkpoints_give_the_path_of_the_full_table(cuda, rng, mode, scoring):
    query = sequence(rng, DNA, 600)
    cases = [(query, mutated(rng, DNA, query, 0.05)), pair(rng, DNA, 130, 800)]
    options = mode | SCORINGS[scoring]
    expected = run_pairs(REFERENCE, options, cases)
    for memory in (2**15, 2**19, None):
        assert_same(run_pairs(cuda(memory, **TILES), options, cases), expected, memory)
    assert_same(run_pairs(cuda(**TILES), options, cases, report="score"), expected)


@pytest.mark.unpacked
def test_local_paths_through_tiles_that_score_as_if_by_chance(cuda, backends, rng):
    """Such tiles get their moves only when a walk comes to them."""
    seed, ending = sequence(rng, "CG", 8), sequence(rng, "CG", 9)
    # Each six letters gain as much as they lose, so the path is long and its score stays low.
    middle = [sequence(rng, "CG", 4) for _ in range(90)]
    query, target = (seed + "".join(each * 2 + part for part in middle) + ending for each in "AT")
    cases = [(query, target), (target[:300], query), (seed * 40, "A" * 300 + seed)]
    options = {"mode": "local", "match": 1, "mismatch": -2, "gap_open": 9, "gap_extend": 5}
    expected = run_pairs(backends()[0], options, cases)
    assert (expected["score"][0].as_py(), expected["query_end"][0].as_py()) == (17, len(query))
    for memory in (2**16, None):
        assert_same(run_pairs(cuda(memory, **TILES), options, cases), expected, memory)


@pytest.mark.unpacked
@pytest.mark.parametrize("scoring", [SCORINGS["dna"], TWO_PIECES[0]], ids=str)
@pytest.mark.parametrize("start", ["query-start", "target-start"])
@pytest.mark.quick(2)
def test_a_free_start_that_lies_beyond_skipped_tiles(cuda, backends, rng, scoring, start):
    """An earlier start would have to pay for a gap, so the first tiles cannot reach the score."""
    whole = sequence(rng, DNA, 620)
    cases = [(whole, whole[k:]) for k in (90, 200, 340)]
    cases = [each[:: 1 if start == "query-start" else -1] for each in cases]
    options = scoring | {"free_ends": (start,)}
    expected = run_pairs(backends()[0], options, cases)
    assert expected["cigar"].to_pylist() == ["530=", "420=", "280="]
    assert_same(run_pairs(cuda(2**16, **TILES), options, cases), expected)


@pytest.mark.parametrize("band", [0, 7, 10**12])
@pytest.mark.unpacked
@pytest.mark.quick(1)
def test_an_explicit_band(cuda, rng, band):
    for name in ("dna", "free-gaps", "past-32-bits"):
        cases = pairs(rng, DNA, [0, 1, 2, 30, 33, 60, 257], 12)
        agree([cuda(), cuda(**TILES)], run_pairs, SCORINGS[name] | {"band": band}, cases)


@pytest.mark.unpacked
@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(2)
def test_two_piece_gaps_equal_the_cpus(cuda, backends, rng, mode):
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
@pytest.mark.quick(2)
def test_extensions_and_ambiguity_codes(cuda, rng, starts):
    options = {"mode": "extend", "free_ends": starts, "preset": "blastn", "ambiguity": "query"}
    cases = pairs(rng, DNA * 4 + "NRY", [0, 1, 17, 70], 30)
    agree([cuda()], run_pairs, options, cases, min_score=2)
    agree([cuda()], run_search, options, [cases[0][0], "ACGT"], [target for _, target in cases])
    agree([cuda(warp_steps=9, tile_height=32)], run_pairs, options, pairs(rng, DNA, [90, 300], 3))


@pytest.mark.unpacked
@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(2)
def test_many_long_pairs_in_a_proved_band(cuda, backends, rng, mode):
    scoring = SCORINGS[rng.choice(["dna", "blosum", "ties"])]
    query = sequence(rng, letters := letters_for(scoring), 1100)
    cases = [(query, mutated(rng, letters, query, rate)) for rate in (0, 0.03, 0.2)]
    cases += [
        (query, query[:300] + query[420:]),
        (query[70:], query[:-50]),
        pair(rng, letters, 300, 500),
    ]
    expected = run_pairs(backends()[0], mode | scoring, cases)
    for memory, report in ((None, "alignment"), (2**20, "alignment"), (None, "score")):
        assert_same(
            run_pairs(cuda(memory, **TILES), mode | scoring, cases, report=report), expected, memory
        )


@pytest.mark.unpacked
@pytest.mark.parametrize("mode", ["infix", "local"])
@pytest.mark.parametrize(
    "scoring", [SCORINGS["dna"], SCORINGS["ties"], {"preset": "edit"}, TWO_PIECES[0]], ids=str
)
@pytest.mark.quick(3)
def test_a_long_target_in_windows(cuda, backends, rng, monkeypatch, mode, scoring):
    options, target = (
        scoring | {"mode": "infix" if "preset" in scoring else mode},
        sequence(rng, DNA, 9000),
    )
    queries = [mutated(rng, DNA, target[k : k + 30], 0.1) for k in rng.sample(range(9000), 30)]
    queries += [target[:25], target[-25:], target[500:520] + target[535:555], "A", "A" * 9, ""]
    cut, best = [], routes.best_windows
    monkeypatch.setattr(
        routes, "best_windows", lambda *given: cut.append(len(given[2])) or best(*given)
    )
    expected = run_search(
        backends()[0], options, queries, targets := [target, target[:4200] * 2, "ACGT"]
    )
    for report in ("alignment", "score"):
        assert_same(run_search(cuda(), options, queries, targets, report=report), expected)
    assert min(cut) > 60


@pytest.mark.parametrize("mode", [NAMED_MODES[0], *NAMED_MODES[2:]], ids=name_of)
def test_scores_go_first_where_most_paths_have_no_gap(cuda, rng, monkeypatch, mode):
    monkeypatch.setattr(pair_kernel, "_FEWEST_TO_SAMPLE", 0)
    cases = [(each, each) for each in family(rng, DNA, 40, 5)] + pairs(rng, "AC", range(12), 60)
    cases += [
        (each[rng.choice([0, 3]) :], mutated(rng, DNA, each, 0.03))
        for each in family(rng, DNA, 40, 60)
    ]
    for scoring in ("dna", "ties"):
        agree([cuda()], run_pairs, mode | SCORINGS[scoring], cases, reports=["alignment"])


@pytest.mark.unpacked
@pytest.mark.parametrize(
    "ends",
    [(), ("target-start",), ("target-start", "target-end"), ("query-start", "target-end")],
    ids=str,
)
@pytest.mark.quick(2)
def test_edit_distances_in_bit_vectors(cuda, backends, rng, ends):
    options = {"preset": "edit", "free_ends": ends, "alphabet": "dna", "ambiguity": "both"}
    targets = [*family(rng, DNA * 9 + "NRY", 600, 40), ""]
    queries = [(targets[0] * 600)[:size] for size in (0, 1, *around(64, 128, 192, 256, 512), 700)]
    for run, inputs in ((run_search, [queries, targets]), (run_all_vs_all, [targets])):
        found, expected = (
            run(each, options, *inputs, report="score")
            for each in (cuda(launch_cells=2 * 10**5), backends()[0])
        )
        assert_same(found, expected)


@pytest.mark.unpacked
@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, {"min_identity": 0.5}),
        ({}, {"min_identity": 0.75, "both_orders": True}),
        ({"mode": "infix", "strand": "both"}, {"min_identity": 0.7}),
        ({"mode": "local", "identity": "shorter"}, {"min_identity": 0.8}),
        ({"mode": "semiglobal", "identity": "full"}, {"min_identity": 0.6}),
        ({"mode": "local"}, {"min_identity": 0.7, "min_coverage": 0.8, "coverage_of": "target"}),
        ({"preset": "edit"}, {"max_distance": 15}),
        ({"preset": "edit", "mode": "infix"}, {"max_distance": 9, "min_identity": 0.8}),
        ({}, {"min_score": 20}),
    ],
    ids=str,
)
@pytest.mark.quick(3)
def test_screens_scan_on_the_device(cuda, rng, monkeypatch, options, wanted):
    sequences = [
        *relatives(rng, DNA, 50, 48, 0.15),
        *relatives(rng, DNA, 20, 280),
        "",
        "A",
        "AAAC",
        "AAAT",
    ]
    backend, scans = cuda(), []
    monkeypatch.setattr(
        backend,
        "scan",
        lambda *given, scan=backend.scan: scans.append(found := scan(*given)) or found,
    )
    monkeypatch.setattr("gpualign.screens.screen.Screen.consider_index", lambda *_: None)
    expected = Aligner(**options, backend="cpu", screen="off").all_vs_all(sequences, **wanted)
    assert_same(run_all_vs_all(backend, options | {"screen": "on"}, sequences, **wanted), expected)
    assert 0 < len(expected) <= sum(map(len, scans)) < len(sequences) ** 2 // 2


@pytest.mark.parametrize("scoring", ["blosum", "dna", "ties"])
def test_the_upper_bound_lets_every_pair_reach_its_own_score(cuda, backends, rng, scoring):
    """Short gaps of both kinds, at odd and even columns, are where the bound is tightest."""
    letters = letters_for(SCORINGS[scoring])
    query = sequence(rng, letters, 60)
    targets = [query[:k] + query[k + size :] for k in range(26, 30) for size in (1, 2, 3)]
    targets += [
        query[:k] + sequence(rng, letters, size) + query[k:]
        for k in range(26, 30)
        for size in (1, 2, 3)
    ]
    targets += [mutated(rng, letters, query, 0.2) for _ in range(40)]
    task = task_of(SCORINGS[scoring] | {"mode": "local"}, [query], targets)
    expected = backends()[0].score(task, Keep()).scores
    floors = Floors(expected[None, :], np.zeros(1, np.int64), np.arange(len(targets)))
    stream, _ = streams_of(device_for(cuda()._devices[0].info))

    def passing():
        space = Workspace(stream, task)
        launch_block(
            space,
            plan_block(task, stream.info.arch, 1, Limits(), relaxed=True),
            Keep(floors=floors),
        )
        return space.count_to_redo()

    assert stream.run(passing, Lease(2**24, Limits(), lambda *_: None)) == len(targets)


@pytest.mark.parametrize(("related", "bounds_all"), [(1, True), (40, False)])
def test_bounds_go_first_only_where_they_rule_out_most_pairs(
    cuda, backends, rng, monkeypatch, related, bounds_all
):
    root = sequence(rng, PROTEIN, 60)
    queries = [mutated(rng, PROTEIN, root, 0.1) for _ in range(4)]
    targets = [mutated(rng, PROTEIN, root, 0.1 if k < related else 1) for k in range(50)]
    kinds, launch = [], blocks.launch_block
    monkeypatch.setattr(
        blocks,
        "launch_block",
        lambda space, plan, keep: (
            kinds.append(plan.launches[0].geometry.variant.relaxed) or launch(space, plan, keep)
        ),
    )
    found, expected = (
        run_search(each, {"mode": "local"}, queries, targets, min_score=90)
        for each in (cuda(), backends()[0])
    )
    assert_same(found, expected)
    assert (len(expected) > 0, kinds) == (True, [True, bounds_all])


@pytest.mark.unpacked
@pytest.mark.parametrize(
    "ends",
    [(), ("target-start",), ("target-start", "target-end"), ("query-start", "target-end")],
    ids=str,
)
def test_edit_distances_of_a_list(cuda, backends, rng, monkeypatch, ends):
    monkeypatch.setattr(routes, "suit_threads", lambda space, pairs: np.ones(len(pairs), bool))
    options = {"preset": "edit", "free_ends": ends, "alphabet": "dna", "ambiguity": "both"}
    cases = pairs(rng, DNA * 9 + "NRY", [0, 1, *around(64, 128, 192, 256, 512), 700], 70)
    assert_same(
        *(run_pairs(each, options, cases, report="score") for each in (cuda(), backends()[0]))
    )


@pytest.mark.unpacked
@pytest.mark.parametrize(
    "ends", [["query-start"], ["query-end"], ["query-start", "query-end"]], ids=str
)
def test_a_query_hangs_over_only_the_ends_of_a_target_in_windows(cuda, backends, rng, ends):
    target, flank = sequence(rng, DNA, 5000), "GGGGGGGGGG"
    queries = [flank + target[k : k + 14] for k in (0, 1, *range(600, 5000, 300))]
    queries += [target[k - 14 : k] + flank for k in (5000, 4999, *range(600, 5000, 300))]
    options = SCORINGS["dna"] | {"free_ends": ["target-start", "target-end", *ends]}
    expected = run_search(backends()[0], options, queries, [target])
    for report in ("alignment", "score"):
        assert_same(run_search(cuda(), options, queries, [target], report=report), expected)


@pytest.mark.parametrize("scoring", [SCORINGS["dna"], TWO_PIECES[0]], ids=str)
@pytest.mark.parametrize("mode", NAMED_MODES[:2], ids=name_of)
@pytest.mark.quick(2)
def test_a_walk_takes_long_gaps_many_cells_at_a_time(cuda, backends, rng, mode, scoring):
    """The gaps end within a warp's reach, at its edge, and beyond a checkpoint's square."""
    pieces = [sequence(rng, DNA, 200) for _ in range(2)]
    cases = [("".join(pieces), ("N" * size).join(pieces)) for size in (3, 4, 34, 35, 36, 67, 140)]
    cases += [each[::-1] for each in cases]
    expected = run_pairs(backends()[0], mode | scoring, cases)
    assert {"200=140D200=", "200=35I200="} <= set(expected["cigar"].to_pylist())
    for memory in (2**15, None):
        assert_same(run_pairs(cuda(memory, **TILES), mode | scoring, cases), expected, memory)
