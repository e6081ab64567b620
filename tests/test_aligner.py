"""The Python interface: inputs, columns, letters, strands and errors."""

import dataclasses
import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from Bio.Align import substitution_matrices
from Bio.Seq import Seq

from gpualign import Aligner, GpualignWarning, InputError, OptionError

from support.oracles import Judge, reverse_complement
from support.samples import DNA, NAMED_MODES, PROTEIN, SCORINGS, name_of, pairs

SEQUENCES = ["ACGTAC", "", "TTACG"]
SCORE_COLUMNS = ["query_index", "target_index", "query_id", "target_id", "score"]
FORMS = {
    "tuple": tuple,
    "generator": iter,
    "bytes": lambda items: [each.encode() for each in items],
    "numpy": np.array,
    "numpy bytes": lambda items: np.array(items, "S"),
    "numpy objects": lambda items: np.array(items, object),
    "arrow": pa.array,
    "arrow slice": lambda items: pa.array(["GG", *items])[1:],
    "arrow chunks": lambda items: pa.chunked_array([items[:1], items[1:]]),
    "arrow view": lambda items: pa.array(items, pa.string_view()),
    "arrow dictionary": lambda items: pa.array(items).dictionary_encode(),
    "pandas": lambda items: pd.Series(items, index=[7, 3, 5]),
    "pandas category": lambda items: pd.Series(items, dtype="category"),
    "polars": pl.Series,
    "polars category": lambda items: pl.Series(items, dtype=pl.Categorical),
    "biopython": lambda items: list(map(Seq, items)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_input_gives_the_same_table(form):
    assert Aligner().all_vs_all(FORMS[form](SEQUENCES)).equals(Aligner().all_vs_all(SEQUENCES))


def test_columns_types_and_order():
    table = Aligner().all_vs_all({"a": "ACGT", "b": "AGT", 7: "T"}, include_self=True)
    assert table.column_names == [
        *SCORE_COLUMNS,
        *(
            "strand",
            "query_start",
            "query_end",
            "query_length",
            "target_start",
            "target_end",
            "target_length",
        ),
        *(
            "cigar",
            "length",
            "matches",
            "mismatches",
            "gap_opens",
            "gaps",
            "identity",
            "query_coverage",
            "target_coverage",
        ),
    ]
    assert table["query_id"].to_pylist() == list("aaabb7")
    assert table["target_index"].to_pylist() == [0, 1, 2, 1, 2, 2]
    assert pa.types.is_dictionary(table["target_id"].type)
    assert table["score"].type == pa.int64()

    def scores(**options):
        return Aligner(**options).pairs(["ACGT"], ["AGT"], report="score")

    assert scores().to_pylist() == [dict(zip(SCORE_COLUMNS, [0, 0, "0", "0", -1], strict=True))]
    assert scores(strand="both").column_names == [*SCORE_COLUMNS, "strand"]
    assert scores(preset="edit")["distance"].to_pylist() == [1]
    assert scores(gap=0.0001)["score"].to_pylist() == [5.9999]


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_no_input_gives_an_empty_table(backend):
    aligner = Aligner(backend=backend, strand="both")
    columns = aligner.pairs(["A"], ["A"]).column_names
    for table in (
        aligner.pairs([], []),
        aligner.all_vs_all(["A"]),
        aligner.search(["A"], []),
        aligner.search([], ["A"], top=1),
        aligner.pairs(["A"], ["C"], min_score=9),
    ):
        assert (len(table), table.column_names) == (0, columns)


@pytest.mark.parametrize("mode", [*NAMED_MODES, {"band": 1}], ids=str)
def test_one_alignment_equals_its_row(rng, mode):
    aligner = Aligner(**mode, strand="both", identity="full", gap_extend=0.5)
    cases = pairs(rng, DNA, range(12), 40)
    for case, row in zip(cases, aligner.pairs(*zip(*cases, strict=True)).to_pylist(), strict=True):
        hit = aligner.align(*case)
        assert all(getattr(hit, name) == row[name] for name in row if name not in SCORE_COLUMNS[:4])
        assert str(hit).startswith("query (")


def test_an_empty_local_alignment():
    hit = Aligner(mode="local").align("AAAA", "CCC")
    assert (hit.score, hit.cigar, hit.identity, hit.query_end, hit.target_end) == (
        0,
        "",
        None,
        0,
        0,
    )


@pytest.mark.parametrize(
    ("identity", "columns"), [("aligned", 13), ("full", 17), ("shorter", 12), ("ungapped", 12)]
)
def test_identity_definitions(identity, columns):
    hit = Aligner(mode="infix", identity=identity).align("ACGTCAGTTGCA", "GGACGTCATGTTCCAGG")
    assert (hit.cigar, hit.identity) == ("6=1D3=1X2=", 11 / columns)
    assert (hit.query_coverage, hit.target_coverage) == (1, 13 / 17)


@pytest.mark.parametrize("mode", NAMED_MODES, ids=name_of)
def test_both_strands_keep_the_better_and_plus_on_a_tie(rng, mode):
    cases = [
        (rng.choice([q, reverse_complement(q)]), t) for q, t in pairs(rng, DNA, range(1, 40), 80)
    ]
    judge = Judge(**mode, **SCORINGS["dna"])
    plus = judge.biopython_scores(cases)
    minus = judge.biopython_scores([(reverse_complement(q), t) for q, t in cases])
    rows = (
        Aligner(**mode, **SCORINGS["dna"], strand="both")
        .pairs(*zip(*cases, strict=True))
        .to_pylist()
    )
    expected = [(max(a, b), "-" if b > a else "+") for a, b in zip(plus, minus, strict=True)]
    assert [(row["score"], row["strand"]) for row in rows] == expected
    judge.check_rows(cases, rows)


def test_letters():
    assert Aligner().align("acgu", "ACGT").cigar == "4="
    assert Aligner().align("ACGTN", "ACGTN").score == 4 * 2 - 2
    assert Aligner(match=1, mismatch=-1).align("ACGTN", "ACGTN").score == 5
    assert Aligner(alphabet="text", preset="edit").align("Kitten 1", "kitten 2").distance == 2
    assert Aligner(matrix="BLOSUM62").align("ACGT", "ACGT").score == 4 + 9 + 6 + 5


def test_letters_that_a_matrix_lacks_score_as_x_with_one_warning():
    with pytest.warns(
        GpualignWarning, match=r"3 letters that BLOSUM62 lacks \(O: 1, U: 2\) scored as X"
    ) as warned:
        (row,) = Aligner().pairs(["WUWUW"], ["WOWXW"]).to_pylist()
    assert (len(warned), row["score"], row["cigar"]) == (1, 33 - 2, "1=1X1=1X1=")


@pytest.mark.parametrize("name", ["BLOSUM45", "BLOSUM62", "BLOSUM80", "PAM250", "PAM30"])
def test_a_matrix_by_name_file_or_object(name, rng, tmp_path):
    matrix = substitution_matrices.load(name)
    (tmp_path / "matrix").write_text(str(matrix))
    cases = pairs(rng, PROTEIN, range(1, 60), 30)
    expected = Judge(matrix=name, gap_open=12, gap_extend=1).biopython_scores(cases)
    for source in (name.lower(), tmp_path / "matrix", matrix):
        assert (
            Aligner(matrix=source).pairs(*zip(*cases, strict=True))["score"].to_pylist() == expected
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strand": "both", "mode": "infix"},
        SCORINGS["asymmetric"],
        {"preset": "emboss", "band": 3},
        {"preset": "edit"},
    ],
    ids=str,
)
def test_metadata_makes_the_result_again(options):
    table = Aligner(**options).all_vs_all(SEQUENCES, min_score=-15)
    made = json.loads(table.schema.metadata[b"gpualign"])
    assert (made["format_version"], made["command"]) == (1, "all-vs-all")
    assert Aligner(**made["options"]).all_vs_all(SEQUENCES, **made["request"]).equals(table)


def test_an_aligner_is_immutable_picklable_and_thread_safe(rng):
    aligner = Aligner(mode="local", matrix="PAM250", memory="1G", threads=2)
    queries, targets = zip(*pairs(rng, PROTEIN, range(200), 300), strict=True)
    expected, hit = aligner.pairs(queries, targets), aligner.align("WAW", "WW")
    with pytest.raises(dataclasses.FrozenInstanceError):
        aligner.mode = "global"
    copy = pickle.loads(pickle.dumps(aligner))
    assert (copy, hash(copy), copy.align("WAW", "WW")) == (aligner, hash(aligner), hit)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda _: copy.pairs(queries, targets).equals(expected), range(8)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mode": "glocal"}, "Choose from global, local"),
        ({"mode": "local", "free_ends": "query-start"}, "sets its own free ends"),
        ({"gap": 1, "gap_open": 2}, "Give it, or those"),
        ({"gap_open": -11}, "Gap costs are positive"),
        ({"gap": 0.00001}, "4 decimals"),
        ({"match": float("nan")}, "finite"),
        ({"matrix": "BLOSUM62", "match": 1}, "--matrix replaces"),
        ({"matrix": "BLOSUM63"}, "neither a file nor a known matrix"),
        ({"matrix": "BLOSUM62", "strand": "both"}, "needs nucleotides"),
        ({"mode": "local", "band": 3}, "needs --mode global"),
        ({"threads": 0}, "1 or more"),
        ({"memory": "lots"}, "such as 500M"),
        ({"backend": "cpu", "gpus": "0"}, "uses no GPU"),
    ],
)
def test_bad_options_are_refused_at_the_door(options, words):
    with pytest.raises(OptionError, match=re.escape(words)):
        Aligner(**options)


@pytest.mark.parametrize(
    ("queries", "words"),
    [
        (["AC", None], "queries, record 2: the sequence is null"),
        (pd.Series(["AC", np.nan]), "queries, record 2: the sequence is null"),
        (
            {"a": "AC", "b": "AC7"},
            "queries, record 2 (b), position 3: '7' is not a sequence letter",
        ),
        (["AC", "Aé"], "position 2: 'é' is not an ASCII character"),
        (["AC", 5], "record 2: a sequence must be str or bytes"),
        (np.arange(2), "must hold text"),
        (7, "Put a single sequence in a list"),
        (["AC"] * 3, "queries has 3 records and targets has 2"),
    ],
)
def test_bad_input_names_its_place(queries, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Aligner().pairs(queries, ["AC", "AC"])


def test_a_letter_with_no_stand_in_is_an_error():
    with pytest.raises(InputError, match="position 2: 'N' is not in custom matrix"):
        Aligner(**SCORINGS["asymmetric"]).align("AN", "A")


def test_a_pair_past_the_limit_is_refused_by_name():
    sequences = {"short": "A", "big": "A" * 4_000_000, "huge": "C" * 5_000_000}
    with pytest.raises(InputError, match=r"\(big\) against .*\(huge\).*2e\+13 cells.*--max-cells"):
        Aligner().all_vs_all(sequences)
    with pytest.raises(InputError, match="past the limit of 10"):
        Aligner(max_cells=10).align("ACGT", "ACG")
    with pytest.raises(InputError, match="each counted 90 times"):
        Aligner(max_cells=1000, adjacent_gaps="forbidden").align("ACGT", "ACG")
