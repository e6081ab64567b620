"""Small inputs that invite a misleading table, each with what is right."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from support.running import write_fasta

CASES = {
    each["name"]: each for each in json.loads(Path(__file__).with_name("cases.json").read_text())
}
# Columns of the result, and words of a warning.
TABLES = {
    "degenerate-primer-find": (
        {"target_start": [6] * 3, "target_end": [24, 25, 26], "distance": [1, 0, 1]},
        "",
    ),
    "degenerate-primer-identity": ({"identity": [1]}, ""),
    "blastp-preset-x": ({"score": [109]}, "--matrix NCBI-BLOSUM62"),
    "selenocysteine": ({"score": [151]}, ""),
    "tsv-quote-swaps-sequences": ({"target_aligned": ["C" * 10, "G" * 10, "G" * 10]}, ""),
    "tsv-open-quote-skip-invalid": ({"target_id": list("bcdecdedee")}, ""),
    "missing-values-as-residues": (
        {"query_id": ["b"]},
        "2 NA cells, aligned as if sequences. To treat them as nulls, pass --missing 'NA'",
    ),
    "blank-cells-distance-zero": ({"distance": [0]}, "2 blank cells"),
    "dna-against-protein": ({"target_id": ["a"]}, "--translate"),
    "inosine-primer-makes-job-protein": ({"query_id": ["f"]}, "--alphabet"),
    "local-min-identity-trap": ({"query_id": list("aabb")}, "--min-coverage"),
    "rectangular-matrix": ({"id": ["q"], "a": [1], "b": [21 / 22]}, ""),
    "positives-column": ({"positives": [22], "similarity": [1]}, ""),
    "find-one-row-per-site": (
        {"target_start": [5, 35], "target_end": [25, 55], "distance": [0, 1]},
        "",
    ),
    "headerless-m8": ({"target_id": ["b", "c"], "score": [106, -14]}, ""),
    "uniprot-entry-ids": ({"score": [106]}, "--id-column Entry"),
    "pir-description-as-residues": ({"identity": [1], "score": [109]}, ""),
    "one-per-line": ({"target_id": [1, 2, 2]}, ""),
    "several-fasta": ({"score": [106]}, ""),
    "extension": ({"score": [60], "cigar": ["12="]}, ""),
    "repeats-look-related": ({"score": []}, ""),
    "copies-of-a-gene": ({"score": [80] * 3, "target_start": [30, 120, 200]}, ""),
    "equal-sequences-in-two-clusters": ({"representative_id": ["r0", "r0", "r1", "r0"]}, ""),
    "genbank-with-no-accession": ({"query_id": ["pOne"], "target_id": ["pTwo"]}, ""),
    "coverage-of-the-shorter": ({"target_id": ["piece"]}, ""),
    "embl-protein": ({"query_id": ["X1"], "score": [41]}, ""),
    "clustal-from-bio-align": ({"query_id": ["r0"], "score": [7]}, "already aligned"),
}


@pytest.fixture
def case(command, tmp_path):
    def run(name, *more, code=0, without=0):
        for file, text in CASES[name]["files"].items():
            (tmp_path / file).write_text(text)
        words = CASES[name]["arguments"]
        return command(*words[: len(words) - without], "--quiet", *more, code=code)

    return run


def columns_of(printed):
    return pd.read_csv(io.StringIO(printed.out), sep="\t", float_precision="round_trip").to_dict(
        "list"
    )


@pytest.mark.parametrize("name", TABLES)
def test_the_table_and_its_one_warning(case, name):
    printed, (expected, words) = case(name), TABLES[name]
    assert {key: columns_of(printed)[key] for key in expected} == expected
    assert (printed.err.count("Warning"), words in printed.err) == (bool(words), True), printed.err


def test_each_remedy_ends_its_warning(case):
    assert "--ambiguity query" in case("degenerate-primer-find", without=2).err
    assert not case("degenerate-primer-find", "--ambiguity literal", without=2).err
    assert columns_of(case("blastp-preset-x", "--matrix NCBI-BLOSUM62"))["score"] == [113]
    for name, remedy in {
        "blastp-preset-x": "--matrix NCBI-BLOSUM62",
        "dna-against-protein": "--translate",
        "local-min-identity-trap": "--min-coverage 0.5",
        "local-phylip-zero-distance": "--identity shorter",
        "uniprot-entry-ids": "--id-column Entry",
    }.items():
        assert (bool(case(name).err), case(name, remedy).err) == (True, "")
    for name, cells in (
        ("missing-values-as-residues", "NA,None"),
        ("blank-cells-distance-zero", "NA,"),
    ):
        assert "record 2 (b): the sequence is missing" in case(name, "--missing", cells, code=1).err
        assert columns_of(case(name, "--skip-invalid --missing", cells))["score"] == []


def test_the_summary_counts_what_the_adjustment_removed(case, command):
    name = "repeats-look-related"
    assert columns_of(case(name, "--evalue-model plain"))["evalue"][0] < 1e-10
    summary = command(*CASES[name]["arguments"]).err
    assert "Removed 1 pair that" in summary
    assert "--evalue-model plain" in summary


def test_the_cases_that_are_no_tables(case):
    assert "poor distance" in case("local-phylip-zero-distance").err
    assert "\tNM:i:40\t" in case("n-runs-count-as-identity").out
    assert columns_of(case("n-runs-count-as-identity", "--ambiguity never", without=2))[
        "identity"
    ] == [0]
    assert "--sequences" in case("ids-read-as-sequences", code=1).err
    assert "\tIIIIIHHHH#\t" in case("sam-qualities").out
    for name, first in (("genbank-message", "X1"), ("sam-message", "r1")):
        found = columns_of(case(name, "--include-self"))
        assert (found["query_id"], found["query_length"]) == ([first], [10])


def test_uc_sums_abundances_only_in_their_order(case):
    for order, size in (("abundance", 47), ("length", 2)):
        assert f"\nC\t0\t{size}\t" in case("uc-sums-abundances", "--order", order).out


@pytest.mark.parametrize(
    ("flags", "warns"),
    [
        ("--preset edit --report score", True),
        ("--preset edit --value score", True),
        ("--mode local --evalue --value evalue", True),
        ("--mode local --evalue --value bit_score", False),
        ("--preset edit", False),
    ],
)
def test_weights_that_are_no_similarities(case, flags, warns):
    printed = case("distances-as-weights", "--format abc", flags, without=6)
    assert ("as similarities" in printed.err) == ("--value" in printed.err) == warns


def test_other_doubts(command, tmp_path, family, rng):
    genes = ["".join(rng.choices("ACGT", k=90)) for _ in range(3)]
    write_fasta(tmp_path / "genes.fa", dict(zip("abc", genes, strict=True)))
    for words, warning in {
        "all-vs-all set.fa --top 1": "add --both-orders",
        "all-vs-all set.fa genes.fa": "a mix of DNA and protein",
        "all-vs-all genes.fa --matrix PAM30": "looks like DNA",
        "search genes.fa genes.fa --translate": "Give one of each kind",
        "search set.fa set.fa --translate": "Give one of each kind",
        "all-vs-all set.fa --mode semiglobal --min-identity 0.5": "--min-coverage",
        f"show {genes[0]} {family[0]}": "--translate",
    }.items():
        assert warning in command(words).err
