"""Every model against every path, the native code against the reference, and outside answers."""

import math
import re

import pytest
from Bio.Data import CodonTable

from gpualign import Aligner, BackendError, InputError, OptionError
from gpualign.backends.cpu import descriptions
from gpualign.backends.cpu.backend import Strategy
from gpualign.scoring import alphabets, codons

from support.every_path import ORDERS, Definition, as_path, spelled
from support.oracles import Judge, reverse_complement
from support.running import REFERENCE, agree, assert_same, run_pairs
from support.samples import DNA, MODELS, PROTEIN, modes_for, pairs, pairs_for, sequence


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.quick(10)
def test_the_result_is_the_first_optimal_path(rng, name):
    for mode in modes_for(MODELS[name]):
        options = MODELS[name] | mode | {"ties": rng.choice(sorted(ORDERS))}
        cases = pairs_for(rng, options, range(5), 3 if mode.get("free_ends") else 12)
        for case, row in zip(cases, run_pairs(REFERENCE, options, cases).to_pylist(), strict=True):
            assert as_path(row) == next(iter(Definition(options).optimal(*case)), None), (
                options,
                case,
            )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.quick(10)
def test_native_code_equals_the_reference(backends, rng, name):
    modes = modes_for(MODELS[name])
    for mode, ties in zip(
        [modes[0], modes[-1], *rng.choices(modes, k=3)], ["left", *ORDERS], strict=True
    ):
        options = MODELS[name] | mode | {"ties": ties}
        cases = pairs_for(rng, options, [0, 1, 9, 20, 27], 6)
        table = agree(
            backends(Strategy.AUTO, Strategy.CHECKPOINTS, threads=2), run_pairs, options, cases
        )
        for case, path in zip(cases, map(as_path, table.to_pylist()), strict=True):
            assert not path or Definition(options).price(*case, path[1], path[3]) == pytest.approx(
                path[0]
            )


@pytest.mark.parametrize("mode", ["global", "local"])
@pytest.mark.parametrize(
    "gap_cost",
    ["log:9,3", "sqrt:6,2.5", "two-piece:8,3,24,1", lambda k: 7 + k + 4 * (k % 3 > 0)],
    ids=["log", "sqrt", "two-piece", "function"],
)
def test_general_gaps_equal_biopythons_gap_function(rng, mode, gap_cost):
    options = {"mode": mode, "matrix": "BLOSUM62", "gap_cost": gap_cost}
    theirs, cost = Judge(1, 1, mode=mode, matrix="BLOSUM62").biopython(), Definition(options).gap
    theirs.gap_score = lambda place, size: -cost(size)
    cases = pairs(rng, PROTEIN, range(20, 70), 10)
    scores = Aligner(**options).pairs(*zip(*cases, strict=True))["score"].to_pylist()
    assert scores == pytest.approx(
        [theirs.score(target, query) for query, target in cases], abs=1e-8
    )


def test_a_table_of_affine_costs_equals_the_affine_kernel(rng):
    queries, targets = zip(*pairs(rng, DNA, range(300), 20), strict=True)
    expected = Aligner().pairs(queries, targets)
    for size in (2, 30):
        table = "table:" + ",".join(str(7 + 2 * k) for k in range(size))
        assert Aligner(gap_cost=table).pairs(queries, targets).equals(expected)


def test_ties_move_a_gap_along_a_repeat():
    cigars = {ties: Aligner(ties=ties).align("GCAAAATG", "GCAAATG").cigar for ties in ORDERS}
    assert cigars == {
        "left": "2=1I5=",
        "lowroad": "2=1I5=",
        "right": "5=1I2=",
        "highroad": "5=1I2=",
    }


def test_weighted_edits_from_a_file(tmp_path):
    (tmp_path / "costs").write_text("  A C -\nA 0 5 1\nC 2 0 3\n- 1.5 9 0\n")
    table = Aligner(costs=tmp_path / "costs").pairs(
        ["AC", "C", ""], ["C", "A", "AC"], max_distance=5
    )
    assert table.select(["score", "distance", "cigar"]).to_pydict() == {
        "score": [-1, -2],
        "distance": [1, 2],
        "cigar": ["1I1=", "1X"],
    }


@pytest.mark.parametrize("number", codons.GENETIC_CODES)
def test_genetic_codes_are_biopythons(number):
    theirs = CodonTable.unambiguous_dna_by_id[number].forward_table
    for codon in (a + b + c for a in DNA for b in DNA for c in DNA):
        code = codons.codon_table(number)[tuple(map(alphabets.DNA.code, codon))]
        assert alphabets.PROTEIN.letters[code] == theirs.get(codon, "*")


def test_ambiguous_codons_and_the_picture():
    hit = Aligner(translate=True, gap_start=1, frameshift=1).align(
        reverse_complement("GGNTGGATGGNNN"), "GWWK"
    )
    assert (hit.cigar, hit.strand, hit.length, hit.identity) == ("2=1I1=1X", "-", 5, 0.6)
    assert str(hit).endswith(
        "query  13 GGNTGGATGGNNN 1\n          |||||| |||...\ntarget  1  G  W - W  K  4"
    )


def frameshifts(cigar):
    return sum(gap.count("I") % 3 > 0 for gap in re.findall("[ID]+", spelled(cigar)))


def test_a_gene_aligns_to_its_protein_across_two_frameshifts(real):
    (gene,) = real("translated/ms2_mat_gene.fasta")
    protein = real("translated/ms2_proteins.fasta")[0]
    assert Aligner(translate=True).align(gene, protein).cigar == "1X392=3I"
    broken = gene[:300] + gene[301:800] + "A" + gene[800:]
    for strand, query in (("+", broken), ("-", reverse_complement(broken))):
        hit = Aligner(translate=True).align(query, protein)
        assert (hit.strand, frameshifts(hit.cigar), hit.query_coverage, hit.target_coverage) == (
            strand,
            2,
            1,
            1,
        )
        assert hit.matches >= 390


def test_frameshifts_are_found_in_454_reads(real):
    reads = real("translated/nifh_454_reads.fasta")
    proteins = real("translated/nifh_proteins.fasta")
    rows = Aligner(translate=True, mode="local").search(reads, proteins, top=1).to_pylist()
    assert 11 <= sum(frameshifts(row["cigar"]) > 0 for row in rows) < len(reads) // 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gap_cost": "log:1"}, "Give two-piece:O1"),
        ({"gap_cost": "table:5,4"}, "negative"),
        ({"gap_cost": "log:1,1", "gap_open": 3}, "cannot go with --gap-open"),
        ({"max_gaps": 2, "mode": "local"}, "is global"),
        ({"costs": MODELS["letter costs"]["costs"], "mode": "local"}, "the cheapest"),
        ({"costs": "BLOSUM62"}, "a row and a column for '-'"),
        ({"translate": True, "preset": "blastn"}, "a scoring for protein"),
        ({"translate": True, "genetic_code": 7}, "NCBI's are 1, 2"),
        ({"frameshift": 3}, "is for --translate"),
        ({"gap_cost": lambda k: -k}, "gap_cost(1) is -1"),
        ({"ties": "right", "backend": "cuda"}, "The cuda back end lacks this model"),
    ],
)
def test_senseless_combinations_are_refused_with_the_reason(options, words):
    with pytest.raises(OptionError, match=re.escape(words)):
        Aligner(**options).align("ACGT", "AGT")


def test_costly_models_refuse_large_pairs(rng, monkeypatch):
    long = sequence(rng, DNA, 20_000)
    for options in (
        {"gap_cost": math.log},
        {"gap_cost": "log:1,1", "adjacent_gaps": "merged"},
        {"max_gaps": 500},
    ):
        with pytest.raises(InputError, match="times under this model, past the limit"):
            Aligner(**options).pairs([long], [long])
    monkeypatch.setattr(descriptions, "default_memory", lambda: 2**30)
    short = long[:300]
    bounded, roomy = (Aligner(gap_cost="log:1,1", memory=each) for each in ("1M", "1G"))
    assert bounded.align(short, short[9:]) == roomy.align(short, short[9:])
    with pytest.raises(BackendError, match="Raise --memory"):
        Aligner(gap_cost="log:1,1", memory="100M").align(long, long)
    with pytest.raises(BackendError, match="Raise --memory"):
        Aligner(memory="100M").count_optimal(long, long)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.quick(8)
def test_native_lanes_equal_one_pair_at_a_time(backends, rng, name):
    for mode in modes_for(MODELS[name]):
        options = MODELS[name] | mode | {"ties": rng.choice(sorted(ORDERS))}
        cases = pairs_for(rng, options, [0, 1, 7, 8, 9, 16, 40, 70], 40)
        expected = run_pairs(backends(Strategy.CHECKPOINTS)[0], options, cases)
        for backend in backends(Strategy.AUTO):
            for report in ("alignment", "score"):
                assert_same(run_pairs(backend, options, cases, report=report), expected, options)
