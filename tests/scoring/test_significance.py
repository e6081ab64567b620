"""E-values and bit scores."""

import csv
import io
import shutil
import subprocess

import numpy as np
import pytest
from scoring_matrices import ScoringMatrix

from gpualign import Aligner, OptionError
from gpualign.backends.dispatch import named_backend
from gpualign.evalues.calibration import fit
from gpualign.evalues.laws import published
from gpualign.options import Options, scheme_for
from gpualign.plans import batching
from gpualign.scoring.alphabets import background
from gpualign.scoring.matrices import ncbi_matrices

from support.running import write_fasta
from support.samples import PROTEIN, mutated


@pytest.mark.skipif(not shutil.which("blastp"), reason="NCBI BLAST+ is not installed")
@pytest.mark.parametrize(
    ("program", "flags", "file"),
    [
        ("blastp", "-comp_based_stats 0 -seg no", "proteins.fasta"),
        ("blastn", "-task blastn -dust no", "amplicons.fasta"),
    ],
)
def test_beside_blast(real, tmp_path, program, flags, file):
    targets = [letters for letters in real(file) if len(letters) >= 100 and "U" not in letters][
        :600
    ]
    queries = (
        targets[::30]
        if program == "blastp"
        else [letters[:90] for letters in real("titin_mrna.fasta") + targets[:9]]
    )
    for name, sequences in (("queries", queries), ("targets", targets)):
        (tmp_path / name).write_text("".join(f">{k}\n{each}\n" for k, each in enumerate(sequences)))
    command = [
        program,
        *flags.split(),
        "-query",
        "queries",
        "-subject",
        "targets",
        "-outfmt",
        "6 qseqid sseqid score bitscore evalue",
    ]
    theirs = subprocess.check_output(command, cwd=tmp_path, text=True)
    table = Aligner(
        mode="local", preset=program, matrix="NCBI-BLOSUM62" if program == "blastp" else None
    ).search(queries, targets, report="score", evalue=True, evalue_model="plain")
    ours = {
        (row["query_id"], row["target_id"], str(row["score"])): row for row in table.to_pylist()
    }
    both = [
        (ours[tuple(row[:3])], row)
        for row in csv.reader(io.StringIO(theirs), delimiter="\t")
        if tuple(row[:3]) in ours
    ]
    assert len(both) > 100
    for row, (*_, bits, evalue) in both:
        # BLAST prints one decimal, and cuts it off from 100 on.
        assert bits == (
            f"{row['bit_score']:.1f}" if row["bit_score"] <= 99.9 else str(int(row["bit_score"]))
        )
        assert (
            1 / 3 < row["evalue"] / float(evalue) < 3 if float(evalue) else row["evalue"] < 1e-175
        )


def test_a_fit_finds_the_published_lambda_for_blastp():
    options = Options(mode="local", preset="blastp")
    scheme = scheme_for(options)
    assert (published(scheme).lambda_, published(scheme).k) == (0.267, 0.041)
    assert fit(scheme, named_backend("cpu", options)).lambda_ == pytest.approx(0.267, rel=0.1)


def test_fitted_evalues_count_chance_hits():
    random = np.random.default_rng(1)
    queries, targets = (
        ["".join(random.choice(list("ACGT"), 400)) for _ in range(60)] for _ in range(2)
    )
    table = Aligner(mode="local", match=1.5, mismatch=-2, gap=3.5).search(
        queries, targets, max_evalue=2
    )
    assert 60 < len(table) < 4 * 60


def test_max_evalue_filters_before_top_whatever_the_batches(rng, monkeypatch):
    ancestor = "".join(rng.choices(PROTEIN, k=60))
    family = [mutated(rng, PROTEIN, ancestor, 0.3)[: rng.randrange(60)] for _ in range(20)]
    aligner = Aligner(mode="local", evalue=True)
    rows = [
        row
        for row in aligner.search([family[0], ancestor], family).to_pylist()
        if row["query_index"] and row["evalue"] <= 1e-3
    ]
    monkeypatch.setattr(batching, "_PATH_ROWS", 3)
    for top in (None, 2):
        found = aligner.search(["", ancestor], family, max_evalue=1e-3, top=top).to_pylist()
        assert found == (sorted(rows, key=lambda row: -row["score"])[:top] if top else rows)
    assert 2 < len(rows) < 20
    assert (
        aligner.align(ancestor, family[0]).evalue
        == aligner.pairs([ancestor], family[:1])["evalue"][0].as_py()
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "only for local"),
        ({"mode": "local", "alphabet": "text"}, "not --alphabet text"),
        ({"mode": "local", "gap": 1.5}, "much of their length"),
    ],
)
def test_evalues_are_refused_where_they_mean_nothing(options, words):
    with pytest.raises(OptionError, match=words):
        Aligner(**options).pairs(["ACGT"], ["ACGT"], evalue=True)


@pytest.mark.parametrize(
    "name", [*sorted(ScoringMatrix.BUILTIN_MATRICES - {"PAM1"}), *ncbi_matrices()]
)
@pytest.mark.quick(8)
def test_every_built_in_matrix_counts_chance_hits(name):
    gaps = {"gap_open": 16, "gap_extend": 4} if name in ("EDNAFULL", "NUC.4.4") else {}
    aligner, random = Aligner(mode="local", matrix=name, **gaps), np.random.default_rng(2)
    alphabet = scheme_for(aligner).alphabet
    letters = list(alphabet.letters[: len(shares := background(alphabet))])
    for count, length in ((30, 200), (7, 1200)):
        sides = ["".join(row) for row in random.choice(letters, (2 * count, length), p=shares)]
        found = aligner.search(sides[:count], sides[count:], report="score", evalue=True)
        for_one_pair = found["evalue"].to_numpy() / count
        assert (for_one_pair <= 0.01).sum() <= 3 + 0.03 * count**2
        assert 0.1 < np.median(for_one_pair) < 7  # ln 2, if exact


@pytest.mark.skipif(not shutil.which("blastp"), reason="NCBI BLAST+ is not installed")
@pytest.mark.parametrize("name", ncbi_matrices())
def test_ncbis_matrices_score_every_two_letters_as_blastp_does(tmp_path, name):
    flank, letters = "WCHWPCWYHCW", "ARNDCQEGHILKMFPSTWYVBJZXUO"
    sequences = [f"{flank}{letter}{flank[::-1]}" for letter in letters]
    write_fasta(tmp_path / "set", sequences)
    flags = f"-query set -subject set -comp_based_stats 0 -matrix {name[5:]} -max_hsps 1".split()
    lines = subprocess.check_output(
        ["blastp", *flags, "-outfmt", "6 qseqid sseqid score"], cwd=tmp_path, text=True
    )
    theirs = sorted(tuple(map(int, line.split())) for line in lines.splitlines())
    ours = Aligner(matrix=name).search(sequences, sequences)["score"].to_pylist()
    assert ours == [score for *_, score in theirs]
