"""Ambiguity codes, positives, extension and sites, each against its plain definition."""

import pytest
from Bio.Align import substitution_matrices
from Bio.Data.IUPACData import ambiguous_dna_values

from gpualign import Aligner

from support.every_path import Definition, as_path, spelled
from support.oracles import Judge, reverse_complement
from support.running import REFERENCE, agree, run_pairs, run_search
from support.samples import (
    DNA,
    MODELS,
    PROTEIN,
    SCORINGS,
    TWO_PIECES,
    letters_for,
    mutated,
    pairs,
    pairs_for,
)

IUPAC = "ACGTRYSWKMBDHVN"
BASES = {letter: set(ambiguous_dna_values[letter]) for letter in IUPAC}
RULES = {
    "literal": lambda a, b: a == b,
    "query": lambda a, b: BASES[a] >= BASES[b],
    "both": lambda a, b: bool(BASES[a] & BASES[b]),
    "never": lambda a, b: a == b and a in DNA,
}
STARTS = [(), ("query-start",), ("target-start",), ("query-start", "target-start")]


def columns(row, query, target):
    """Each paired column's operation and letters."""
    query = query[row["query_start"] : row["query_end"]]
    sides = (
        iter(reverse_complement(query) if row["strand"] == "-" else query),
        iter(target[row["target_start"] :]),
    )
    every = [
        (op, op != "D" and next(sides[0]), op != "I" and next(sides[1]))
        for op in spelled(row["cigar"])
    ]
    return [each for each in every if each[0] in "=X"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("preset", ["edit", "blastn", "emboss"])
def test_ambiguity_decides_matches_and_plain_scores(backends, rng, rule, preset):
    cases = pairs(rng, DNA * 3 + IUPAC, range(1, 70), 60)
    options = {
        "preset": preset,
        "ambiguity": rule,
        "alphabet": "dna",
        "mode": rng.choice(["global", "infix"]),
    }
    rows = agree(backends(), run_pairs, options, cases).to_pylist()
    agree(backends(), run_pairs, options | {"ties": "right"}, cases[:5])
    for row, case in zip(rows, cases, strict=True):
        assert all((op == "=") == RULES[rule](a, b) for op, a, b in columns(row, *case))
    if preset == "emboss" or (preset, rule) == ("blastn", "literal"):
        expected = run_pairs(REFERENCE, options | {"ambiguity": "literal"}, cases)[
            "score"
        ].to_pylist()
    else:
        match, mismatch, *gaps = (0, -1, 1, 1) if preset == "edit" else (2, -3, 7, 2)
        table = [[match if RULES[rule](a, b) else mismatch for b in IUPAC] for a in IUPAC]
        expected = Judge(
            *gaps, options["mode"], matrix={"letters": IUPAC, "rows": table}
        ).biopython_scores(cases)
    assert [row["score"] for row in rows] == expected


def test_ambiguity_in_protein():
    cigars = [Aligner(ambiguity=rule).align("WXBDW", "WXDBW").cigar for rule in RULES]
    assert cigars == ["2=2X1=", "3=1X1=", "5=", "1=3X1="]


def test_the_standard_primers_find_their_sites_in_e_coli(real):
    primers = {"515F": "GTGYCAGCMGCCGCGGTAA", "806R": "GGACTACNVGGGTWTCTAAT"}
    aligner = Aligner(ambiguity="query", strand="both")
    found = aligner.find(primers, real("pairs/16s_ecoli.fasta"), max_distance=2, sites=True)
    assert found.select(["target_start", "target_end", "strand", "distance"]).to_pydict() == {
        "target_start": [514, 786],
        "target_end": [533, 806],
        "strand": ["+", "-"],
        "distance": [0, 0],
    }


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_sites_are_the_best_occurrences_that_do_not_overlap(rng, backend):
    patterns = ["ACGTAC", "AAAAA", "GAATTC", "AC"]
    texts = [
        "".join(mutated(rng, DNA, rng.choice(patterns), 0.2) for _ in range(25)) for _ in range(5)
    ]
    aligner = Aligner(strand="both", backend=backend)
    rows, kept = aligner.find(patterns, texts, max_distance=1).to_pylist(), []
    for row in sorted(rows, key=lambda row: row["distance"]):
        same = [
            e
            for e in kept
            if (e["query_id"], e["target_id"]) == (row["query_id"], row["target_id"])
        ]
        if all(
            e["target_end"] <= row["target_start"] or row["target_end"] <= e["target_start"]
            for e in same
        ):
            kept.append(row)
    found = aligner.find(patterns, texts, max_distance=1, sites=True).to_pylist()
    assert found == [row for row in rows if row in kept]


@pytest.mark.parametrize(
    ("letters", "options"),
    [
        (PROTEIN + "X", {"matrix": "BLOSUM62", "mode": "local"}),
        (IUPAC, {"matrix": "NUC.4.4", "strand": "both"}),
    ],
)
def test_positives_are_the_pairs_that_match_or_score_above_0(rng, letters, options):
    cases, matrix = (
        pairs(rng, letters, range(60), 80),
        substitution_matrices.load(options["matrix"]),
    )
    rows = Aligner(**options).pairs(*zip(*cases, strict=True), positives=True).to_pylist()
    for row, case in zip(rows, cases, strict=True):
        assert row["positives"] == sum(
            a == b or matrix[a][b] > 0 for _, a, b in columns(row, *case)
        )
        assert row["similarity"] == (row["positives"] / row["length"] if row["length"] else None)
    codons = Aligner(translate=True).pairs(["ATGTGGAAAGTTTGG"], ["MWRIW"], positives=True)
    assert codons.select(["matches", "positives"]).to_pylist() == [{"matches": 3, "positives": 5}]


def test_similarity_is_needles(real):
    aligner = Aligner(preset="emboss", mode="semiglobal", identity="full")
    (row,) = aligner.all_vs_all(
        real("formats/emboss_manual/hba_hbb.fasta"), positives=True
    ).to_pylist()
    assert (row["positives"], row["similarity"]) == (90, 90 / 149)


@pytest.mark.parametrize("starts", STARTS, ids=str)
def test_an_extension_is_the_best_path_to_any_cell(backends, rng, starts):
    for name in ("affine separate", "linear", "log:1,1 forbidden", "frameshifts"):
        options = MODELS[name] | {"mode": "extend", "free_ends": starts}
        cases, definition = pairs_for(rng, options, range(5), 10), Definition(options)
        for case, row in zip(
            cases, agree(backends(), run_pairs, options, cases).to_pylist(), strict=True
        ):
            assert as_path(row) == definition.optimal(*case)[0]


@pytest.mark.parametrize("starts", STARTS, ids=str)
@pytest.mark.quick(1)
def test_extensions_in_every_kernel(backends, rng, starts):
    for scoring in [*SCORINGS.values(), TWO_PIECES[0]]:
        options = scoring | {"mode": "extend", "free_ends": starts}
        sizes = [0, 1, 7, 9, 40] if "gap_cost" in scoring else [0, 1, 7, 9, 40, 130, 300]
        cases = pairs(rng, letters_for(scoring), sizes, 14)
        agree(backends(), run_pairs, options, cases)
        agree(backends(), run_search, options, [cases[0][0]], [t for _, t in cases], min_score=3)
