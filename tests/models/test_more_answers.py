"""All optima, suboptimal alignments, occurrences, tables, given alignments and chains."""

import math
import re
from itertools import islice, product

import pytest

import gpualign
from gpualign import Aligner, GpualignWarning, InputError, OptionError

from support.every_path import Definition, as_path, spelled
from support.oracles import Judge, reverse_complement
from support.samples import (
    DNA,
    MODELS,
    NAMED_MODES,
    PROTEIN,
    SCORINGS,
    modes_for,
    mutated,
    name_of,
    pairs,
    pairs_for,
    sequence,
)


def extends(path, other):
    """Whether `path` is `other` with more columns at its start or its end."""
    (_, start, end, columns), (_, other_start, other_end, fewer) = path, other
    return len(fewer) < len(columns) and (
        (start == other_start and columns.startswith(fewer))
        or (end == other_end and columns.endswith(fewer))
    )


def rows_of(hit):
    letters = iter(hit.query[hit.query_start :]), iter(hit.target[hit.target_start :])
    return [
        "".join("-" if op == gap else next(side) for op in spelled(hit.cigar))
        for gap, side in zip("DI", letters, strict=True)
    ]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.quick(10)
def test_all_optima_are_listed_once_in_order_and_counted(rng, name):
    modes = modes_for(MODELS[name])
    for mode in [*modes[:2], *rng.choices(modes, k=2)]:
        aligner = Aligner(**MODELS[name], **mode)
        for case in pairs_for(rng, MODELS[name], range(1, 5), 4):
            optimal = Definition(MODELS[name] | mode).optimal(*case)
            expected = [
                path for path in optimal if not any(extends(path, other) for other in optimal)
            ]
            if mode.get("mode") == "local" and expected[0][0] == 0:
                expected = expected[:1]
            hits = list(aligner.all_optimal(*case))
            assert [as_path(vars(hit)) for hit in hits] == expected, (mode, case)
            assert aligner.count_optimal(*case) == len(expected)
            assert not hits or hits[0] == aligner.align(*case)
            if "translate" not in MODELS[name] and not mode.get("free_ends"):
                assert all(aligner.score_alignment(*rows_of(hit)) == hit.score for hit in hits)


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
def test_counts_equal_biopythons(rng, mode):
    for scoring in (SCORINGS["ties"], SCORINGS["dna"]):
        theirs = Judge(**mode, **scoring).biopython()
        for query, target in pairs(rng, DNA, range(10, 30), 15):
            found = theirs.align(target, query)
            assert Aligner(**mode, **scoring).count_optimal(query, target) == max(len(found), 1)


def test_counts_are_exact_past_64_bits_and_listing_is_lazy():
    aligner, pair = Aligner(match=0, mismatch=0, gap=0), ("A" * 60, "C" * 50)
    assert aligner.count_optimal(*pair) == gpualign.count_alignments(60, 50, paths=True) > 2**64
    assert len({hit.cigar for hit in islice(aligner.all_optimal(*pair), 50)}) == 50
    assert (gpualign.count_alignments(3, 3, paths=True), gpualign.count_alignments(3, 3)) == (
        63,
        20,
    )


def aligned_pairs(path):
    (i, j), found = path[1], set()
    for op in path[3]:
        found |= {(i, j)} if op in "=X" else set()
        i, j = i + (op != "D"), j + (op != "I")
    return found


@pytest.mark.parametrize("name", ["affine separate", "log:1,1 forbidden"])
@pytest.mark.quick(1)
def test_each_suboptimal_alignment_is_the_best_that_shares_no_pair(rng, name):
    options = MODELS[name] | {"mode": "local"}
    for case in pairs(rng, "AC", [4, 5], 8):
        left = list(Definition(options).paths(*case))
        for hit in Aligner(**options).suboptimal(*case, 99):
            path = as_path(vars(hit))
            assert path in left
            assert path[0] == max(left)[0]
            left = [each for each in left if not aligned_pairs(each) & aligned_pairs(path)]
        assert max(left)[0] == 0


def test_suboptimal_haemoglobin_scores_are_those_of_emboss_matcher(real):
    aligner = Aligner(mode="local", matrix="BLOSUM62", gap_open=14, gap_extend=4)
    hits = aligner.suboptimal(*real("formats/emboss_manual/hba_hbb.fasta"), 10)
    assert [hit.score for hit in hits] == [264, 32, 28, 23, 23, 21, 21, 20, 20, 19]


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_find_gives_every_end_with_its_best_alignment(rng, backend):
    patterns = [sequence(rng, DNA, size) for size in (0, 3, 9, 64, 70)]
    texts = [
        "",
        *(mutated(rng, DNA, "GG" + reverse_complement(each) + each, 0.05) for each in patterns[2:]),
    ]
    prefixes = Aligner(preset="edit", free_ends="target-start")
    expected = []
    for (a, pattern), (b, text) in product(enumerate(patterns), enumerate(texts)):
        for end, (strand, letters) in product(
            range(len(text) + 1), [("+", pattern), ("-", reverse_complement(pattern))]
        ):
            if (hit := prefixes.align(letters, text[:end])).distance <= 4:
                expected.append((a, b, strand, hit.target_start, end, hit.distance, hit.cigar))
    table = Aligner(backend=backend, strand="both").find(patterns, texts, max_distance=4)
    names = [
        "query_index",
        "target_index",
        "strand",
        "target_start",
        "target_end",
        "distance",
        "cigar",
    ]
    assert [tuple(row.values()) for row in table.select(names).to_pylist()] == expected
    assert len(Aligner(backend=backend).find("AAAA", "CCCC", max_distance=1)) == 0
    with pytest.raises(OptionError, match="no other scoring"):
        Aligner(matrix="PAM250").find("A", "A", max_distance=1)


def test_tables_hold_the_score_of_every_two_prefixes():
    aligner, query, target = Aligner(**SCORINGS["decimal"]), "HEAGAW", "PAWH"
    tables = aligner.tables(query, target)
    assert tables.best.tolist() == [
        [aligner.align(query[:i], target[:j]).score for j in range(5)] for i in range(7)
    ]
    assert (tables.by_ending["deletion"][0, 3], tables.by_ending["insertion"][0, 3]) == (
        -11,
        -math.inf,
    )
    assert (tables.path[0], tables.path[-1], len(tables.path)) == (
        (0, 0),
        (6, 4),
        aligner.align(query, target).length + 1,
    )


def test_given_alignments():
    assert Aligner().score_alignment("--AC-GT", "TTAC-G-") == 6 - 9 - 7
    assert Aligner(mode="infix").score_alignment("--ACGT", "TTACG-") == 6 - 7
    assert Aligner(mode="semiglobal").score_alignment("A-ACGT", "-TACG-") == 6 - 7
    with pytest.raises(InputError, match="Column 2 of the alignment is not allowed"):
        Aligner(adjacent_gaps="forbidden").score_alignment("A-", "-C")
    with pytest.raises(InputError, match="2 and 1 columns"):
        Aligner().score_alignment("AC", "A")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mode": "local", "preset": "edit"}, "no pair of letters scores above 0"),
        ({"mode": "local", "match": 3, "mismatch": -1}, "scores 0 on average"),
        ({"mismatch": -15}, "costs more than two gaps"),
        ({"mismatch": 3}, "more than a match"),
    ],
)
def test_odd_scorings_get_a_warning(options, words):
    with pytest.warns(GpualignWarning, match=words):
        Aligner(**options).align("ACGT", "AGT")


@pytest.mark.parametrize(
    "gaps", [{"gap_open": 3, "gap_extend": 1}, {"gap_cost": "two-piece:2,2,4,1"}], ids=str
)
def test_a_distance_becomes_a_similarity_with_the_same_optima(rng, gaps):
    distance = Aligner(match=0, mismatch=-2, **gaps)
    similarity = Aligner(**gpualign.distance_to_similarity(1.5, mismatch=2, **gaps))
    for query, target in pairs(rng, DNA, range(12), 15):
        least, most = distance.align(query, target).score, similarity.align(query, target).score
        assert -least == 1.5 * (len(query) + len(target)) / 2 - most
        assert {hit.cigar for hit in distance.all_optimal(query, target)} == {
            hit.cigar for hit in similarity.all_optimal(query, target)
        }


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("name", ["log:1,1 merged", "frameshifts"])
def test_the_best_chain_of_cells_is_the_best_alignment(rng, name, local):
    options = MODELS[name] | {"mode": "local" if local else "global"}
    model = Definition(options)
    for query, target in pairs_for(rng, options, range(3, 9), 6):
        first, last = (-model.step, -1), (len(query), len(target))
        cells = list(product(range(len(query) - model.step + 1), range(len(target))))
        weights = {(i, j): model.substitution(model.paired(query, i), target[j]) for i, j in cells}
        rng.shuffle(cells)

        def gap(p, q, query=query, target=target):
            columns = "I" * (q[0] - p[0] - model.step) + "D" * (q[1] - p[1] - 1)
            return -model.price(query, target, (0, 0), columns)

        def precedes(p, q):
            return p[0] + model.step <= q[0] and p[1] < q[1]

        chain = gpualign.best_chain(
            [first, *cells, last],
            precedes,
            (dict.fromkeys([first, last], 0) | weights).get,
            gap,
            local=local,
        )
        assert chain.weight == pytest.approx(Aligner(**options).align(query, target).score)
        assert all(map(precedes, chain.elements, chain.elements[1:]))


def test_words_chain_into_anchors(rng):
    query = "".join(rng.choices(PROTEIN, k=60))
    target = query[40:] + query[:20] + "WWW" + query[20:40]
    anchors = [
        (i, found.start())
        for i in range(0, 60, 5)
        for found in re.finditer(query[i : i + 5], target)
    ]
    chain = gpualign.best_chain(
        anchors,
        lambda p, q: p[0] < q[0] and p[1] < q[1],
        lambda p: 5,
        lambda p, q: abs(q[0] - p[0] - q[1] + p[1]),
        local=True,
    )
    assert (chain.weight, [i for i, _ in chain.elements]) == (37, list(range(0, 40, 5)))
