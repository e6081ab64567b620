"""Every instruction set and every strategy of the cpu back end equals the reference."""

import pytest

from gpualign.backends.cpu.backend import Strategy
from gpualign.native import instruction_sets
from gpualign.runs.search import Find
from gpualign.runs.self_check import run_on
from gpualign.scoring import alphabets
from gpualign.sequences.encoder import encode

from support.every_path import gap_function
from support.oracles import Judge
from support.running import REFERENCE, agree, assert_same, run_all_vs_all, run_pairs, run_search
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


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(4)
def test_short_pairs_around_each_lane_and_strip_width(backends, rng, mode):
    for scoring in SCORINGS.values():
        cases = pairs(rng, letters_for(scoring), around(1, 8, 16, 32, 62), 70)
        agree(backends(), run_pairs, mode | scoring, cases)


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(4)
def test_pairs_of_several_tiles(backends, rng, mode):
    for name in ["dna", *rng.sample(sorted(SCORINGS), 2)]:
        cases = pairs(rng, letters_for(SCORINGS[name]), [*around(128, 256), 3, 511], 10)
        agree(backends(), run_pairs, mode | SCORINGS[name], cases)


@pytest.mark.parametrize("scoring", SCORINGS)
@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
@pytest.mark.quick(11)
def test_blocks_that_share_their_query(backends, rng, mode, scoring):
    letters = letters_for(SCORINGS[scoring])
    ancestor = sequence(rng, letters, 90)
    family = [mutated(rng, letters, ancestor, 0.1)[rng.randrange(30) :] for _ in range(50)]
    family += [sequence(rng, letters, rng.randrange(40)) for _ in range(90)]
    rng.shuffle(family)
    chosen = backends(
        Strategy.AUTO,
        Strategy.LANES,
        Strategy.BANDS,
        Strategy.BIT_VECTORS,
        Strategy.BIT_SLICES,
        threads=3,
    )
    agree(chosen, run_search, mode | SCORINGS[scoring], [ancestor, "", ancestor[:9]], family)
    agree(chosen, run_all_vs_all, mode | SCORINGS[scoring], family[:12], True)


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
@pytest.mark.parametrize(
    ("match", "lengths"), [(3, range(30, 50)), (3, range(65, 100)), (700, range(30, 100))]
)
def test_scores_on_either_side_of_each_lane_limit(backends, mode, match, lengths):
    options = mode | {"match": match, "mismatch": -match, "gap_open": match + 2, "gap_extend": 1}
    targets = ["A" * size for size in lengths] + ["C" * size for size in lengths]
    chosen = backends(Strategy.LANES, Strategy.BANDS)
    agree(chosen, run_search, options, ["A" * 100], targets)
    agree(chosen, run_pairs, options, [(t, "A" * len(t)) for t in targets])


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
@pytest.mark.parametrize("scoring", ["dna", "blosum", "edit"])
@pytest.mark.quick(4)
def test_long_similar_pairs_in_little_memory(backends, rng, mode, scoring):
    letters = letters_for(SCORINGS[scoring])
    query = "".join(rng.choices(letters, k=2200))
    near = mutated(rng, letters, query, 0.02)
    cases = [(query, near), (query, near[:700] + near[1300:] + sequence(rng, letters, 550))]
    agree(backends(memory=2**20), run_pairs, mode | SCORINGS[scoring], cases)


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(3)
def test_bands_keep_the_path_of_the_whole_table(backends, rng, mode):
    """A pair alone has the narrowest band, and repeats give it ties at the edges."""
    for scoring in SCORINGS.values():
        letters = letters_for(scoring)
        query = "".join(rng.choices(letters, k=rng.choice([9, 30]))) * 4 + sequence(
            rng, letters, 200
        )
        cases = []
        for _ in range(40):
            near, (a, b) = (
                mutated(rng, letters, query, rng.choice([0, 0.02, 0.1])),
                sorted(rng.choices(range(60), k=2)),
            )
            near = rng.choice(
                [near, near[a:], near[: -b - 1], near[:a] + near[b:], near[b:] + near[:a]]
            )
            cases.append(rng.sample([query, near], 2))
        lanes, *banded = (
            backends(each)[0] for each in (Strategy.LANES, Strategy.BANDS, Strategy.AUTO)
        )
        for some in (cases, *([each] for each in cases[:12])):
            expected = run_pairs(lanes, mode | scoring, some)
            for backend in banded:
                assert_same(run_pairs(backend, mode | scoring, some), expected, (backend, scoring))


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
def test_threads_take_the_stripes_of_one_pair_in_turn(backends, rng, mode):
    query = "".join(rng.choices(DNA, k=2600))
    near = mutated(rng, DNA, query[:900] + query[1300:], 0.2)
    options, cases = mode | SCORINGS["dna"], [(query, near), (near[:1500], query)]
    expected = run_pairs(backends(Strategy.LANES)[0], options, cases)
    for backend in backends(Strategy.CHECKPOINTS, Strategy.WIDENING_BAND, threads=5):
        assert_same(run_pairs(backend, options, cases), expected, backend)


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(3)
def test_two_piece_gaps(backends, rng, mode):
    """Short pairs equal the reference, and long ones the general gap code, which that checks."""
    for scoring in TWO_PIECES:
        letters, options = letters_for(scoring), mode | scoring
        agree(backends(), run_pairs, options, pairs(rng, letters, around(1, 8, 17), 8))
        cases = pairs(rng, letters, [*around(32, 256), 3, 100, 600], 40)
        cases += [(query, query[:40] + query[75:]) for query, _ in cases[:9]]
        general = options | {"gap_cost": gap_function(options)}
        expected = run_pairs(backends(Strategy.AUTO)[0], general, cases).to_pylist()
        for backend in backends():
            assert run_pairs(backend, options, cases).to_pylist() == expected, (backend, options)


@pytest.mark.parametrize("band", [0, 1, 5, 40, 10**12])
@pytest.mark.quick(3)
def test_an_explicit_band(backends, rng, band):
    for name in ("dna", "blosum", "ties", "free-gaps", "past-32-bits"):
        cases = pairs(rng, letters_for(SCORINGS[name]), [0, 1, 2, 30, 33, 60, 127, 200, 255], 25)
        agree(
            backends(Strategy.AUTO, Strategy.CHECKPOINTS),
            run_pairs,
            SCORINGS[name] | {"band": band},
            cases,
        )


@pytest.mark.parametrize("mode", MODES[1:], ids=name_of)
@pytest.mark.quick(5)
def test_edit_distances_with_and_without_a_limit(backends, rng, mode):
    letters = rng.choice([DNA, PROTEIN, "".join(map(chr, range(128)))])
    cases = pairs(rng, letters, around(1, 64, 128, 256), 40) + [
        pair(rng, letters, 510, 500) for _ in range(9)
    ]
    options = mode | {"preset": "edit", "alphabet": "dna" if letters == DNA else "text"}
    everything = run_pairs(REFERENCE, options, cases, report="score")
    for limit in (None, 0, 3, 40, 200):
        kept = [limit is None or each <= limit for each in everything["distance"].to_pylist()]
        for backend in backends(Strategy.AUTO, Strategy.BIT_VECTORS, Strategy.WIDENING_BAND):
            found = run_pairs(backend, options, cases, report="score", max_distance=limit)
            assert_same(found, everything.filter(kept), (backend, limit))


@pytest.mark.parametrize("mode", MODES[1:], ids=name_of)
def test_edit_distances_of_one_query_against_hundreds(backends, rng, mode):
    letters = rng.choice([DNA, PROTEIN, "".join(map(chr, range(128)))])
    queries = [sequence(rng, letters, size) for size in (1, 20)]
    targets = [mutated(rng, letters, queries[1], 0.2) for _ in range(600)]
    options = mode | {"preset": "edit", "alphabet": "dna" if letters == DNA else "text"}
    expected = run_search(REFERENCE, options, queries, targets, report="score")
    for backend in backends(Strategy.AUTO, Strategy.BIT_SLICES):
        assert_same(
            run_search(backend, options, queries, targets, report="score"), expected, backend
        )


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(5)
def test_a_cutoff_loses_no_row(backends, rng, mode):
    options = mode | SCORINGS["dna"]
    cases = pairs(rng, DNA, [0, 5, 40, 100, 127, 255], 40)
    everything = run_pairs(REFERENCE, options, cases)
    scores = everything["score"].to_pylist()
    for least in rng.sample(scores, 3):
        for backend in backends():
            found = run_pairs(backend, options, cases, min_score=least)
            assert_same(found, everything.filter([score >= least for score in scores]), backend)


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
def test_ambiguous_letters_among_plain_ones(backends, rng, mode):
    cases = pairs(rng, DNA, range(40, 60), 200) + pairs(rng, DNA + "NRY", range(40, 60), 30)
    agree(backends(Strategy.AUTO), run_pairs, mode | {"preset": "blastn", "strand": "both"}, cases)


@pytest.mark.parametrize("mode", MODES, ids=name_of)
@pytest.mark.quick(4)
def test_real_pairs_have_biopythons_scores(backends, real, rng, mode):
    for name, scoring in (
        ("family.fasta", "decimal"),
        ("proteins.fasta", "blosum"),
        ("amplicons.fasta", "dna"),
    ):
        usable = [letters for letters in real(name) if "U" not in letters and len(letters) < 500]
        cases = [tuple(rng.sample(usable, 2)) for _ in range(8)]
        judge = Judge(**mode, **SCORINGS[scoring])
        table = agree(
            backends(Strategy.LANES, Strategy.WAVE), run_pairs, mode | SCORINGS[scoring], cases
        )
        assert table["score"].to_pylist() == judge.biopython_scores(cases)
        judge.check_rows(cases, table.to_pylist())


@pytest.mark.parametrize("mode", [NAMED_MODES[0], *NAMED_MODES[2:]], ids=name_of)
@pytest.mark.parametrize(
    ("match", "gap_open"), [(26, 3), (27, 3), (28, 3), (1, 56), (1, 58), (12, 30)]
)
def test_bytes_hold_the_steepest_and_the_flattest_squares(backends, rng, mode, match, gap_open):
    options = mode | {"match": match, "mismatch": -match, "gap_open": gap_open, "gap_extend": 1}
    runs = [
        "".join(rng.choice("AC") * rng.choice([1, 8, 9, 40]) for _ in range(6)) for _ in range(24)
    ]
    agree(backends(Strategy.LANES), run_pairs, options, list(zip(runs, runs[::-1], strict=True)))
    agree(backends(Strategy.LANES), run_search, options, runs[:1], runs)


def test_long_edit_paths_in_a_proved_band(backends, rng):
    query = "".join(rng.choices(DNA, k=1500))
    cases = [(query, mutated(rng, DNA, query, rate)) for rate in (0, 0.01, 0.05, 0.2)]
    cases += [
        (query[:-300], query[300:]),
        (query[200:], query),
        (query, query[:600] + query[900:]),
        ("AC" * 700, "CA" * 650),
    ]
    expected = run_pairs(backends(Strategy.WAVE)[0], {"preset": "edit"}, cases)
    for backend in backends(Strategy.AUTO, Strategy.BIT_VECTORS) + backends(
        Strategy.AUTO, memory=2**20
    ):
        for some in (slice(None), *(slice(k, k + 1) for k in range(len(cases)))):
            found = run_pairs(backend, {"preset": "edit"}, cases[some])
            assert_same(found.select(found.column_names[4:]), expected[some], backend)


@pytest.mark.parametrize("mode", MODES[1:], ids=name_of)
def test_edit_paths_whose_moves_are_too_many_to_keep(backends, rng, mode):
    """Each slab of 256 rows is then swept again, from the first column that a path can reach."""
    options = mode | {"preset": "edit"}
    query = sequence(rng, DNA, 3072)
    cases = [(query[k * 97 :], mutated(rng, DNA, query, 0.3)) for k in range(4)]
    cases += [pair(rng, DNA, rng.randint(1600, 3072), rng.randint(1, 4000)) for _ in range(6)]
    # A path leaves at the bound's very column if a gap is all that it pays in the slab.
    cases += [(query, query[:at] + "N" * 900 + query[at:]) for at in (255, 256, 257, 1400, 3000)]
    cases += [("AC" * 1500, "CA" * 2000), ("A" * 3000, "A" * 3900), (query, query[1300:])]
    expected = run_pairs(backends(Strategy.WAVE)[0], options, cases)
    limit = sorted(expected["distance"].to_pylist())[len(cases) // 2]
    near = expected.filter([each <= limit for each in expected["distance"].to_pylist()])
    for memory in (2**22, 2**30):
        for backend in backends(Strategy.BIT_VECTORS, memory=memory):
            assert_same(run_pairs(backend, options, cases), expected, backend)
            assert_same(run_pairs(backend, options, cases, max_distance=limit), near, backend)


@pytest.mark.parametrize("ambiguity", ["literal", "query", "both", "never"])
@pytest.mark.parametrize("limit", [0, 1, 4, 9])
@pytest.mark.quick(4)
def test_find_in_slices(backends, rng, ambiguity, limit):
    text = "".join(rng.choices(DNA * 20 + "NRY", k=3000)) + "A" * 90 + "AC" * 60
    texts = [text, "", "G", *(text[k : k + rng.randrange(60)] for k in range(0, 3000, 40))]
    starts = [0, len(text) - 30, 3010, *rng.sample(range(3000), 4)]
    patterns = [
        mutated(rng, DNA + "N", text[k : k + rng.choice([16, 30, 70, 140])], 0.02) or "A"
        for k in starts
    ]
    options = {
        "preset": "edit",
        "free_ends": ["target-start"],
        "ambiguity": ambiguity,
        "alphabet": "dna",
        "strand": "both",
    }
    for inputs in ([patterns, texts], [["ACGT", ""], texts[1:9]]):
        ends = run_on(
            SellersEnds(backends(Strategy.LANES)[0]), Find, inputs, options, max_distance=limit
        ).table()
        for backend in backends(Strategy.AUTO, Strategy.BIT_SLICES, threads=3):
            assert_same(
                run_on(backend, Find, inputs, options, max_distance=limit).table(), ends, backend
            )


class SellersEnds:
    """The reference's occurrences, with their paths by a quicker back end."""

    name, slots, batch_cells, occurrences = "numpy", 0, 10**9, REFERENCE.occurrences
    release = REFERENCE.release

    def __init__(self, backend):
        self.trace = backend.trace


@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_letters_become_their_codes(rng, monkeypatch, instruction_set):
    monkeypatch.setenv("GPUALIGN_SIMD", instruction_set)
    letters = (
        bytes(rng.choices(range(64, 128), k=70_001)) + rng.randbytes(999) + b"acgT" * 99 + b"*"
    )
    for table in (alphabets.PROTEIN.table, alphabets.TEXT.table, rng.randbytes(96)[-32:] * 8):
        assert bytes(encode(memoryview(letters), table)) == letters.translate(table)
