"""Adjusted E-values keep the relatives that are rich in repeats."""

import shutil
import subprocess

import numpy as np
import pytest

from gpualign import Aligner, Job
from gpualign.evalues.near_copies import _self_scores
from gpualign.options import Options, scheme_for
from gpualign.scoring.alphabets import PROTEIN as AMINO_ACIDS
from gpualign.scoring.alphabets import background
from homology.test_adjustment import CODONS, packed

from support.oracles import Judge, reverse_complement
from support.running import write_fasta
from support.samples import DNA, PROTEIN


def protein(rng, size):
    return "".join(rng.choices(PROTEIN, background(AMINO_ACIDS), k=size))


def changed(rng, letters, original, share):
    places = set(rng.sample(range(len(original)), int(share * len(original))))
    return "".join(
        rng.choice(letters.replace(c, "")) if k in places else c for k, c in enumerate(original)
    )


def found(queries, targets, model=None, **options):
    rows = Aligner(mode="local", **options).search(
        queries, targets, max_evalue=0.001, evalue_model=model
    )
    return set(zip(rows["query_index"].to_pylist(), rows["target_index"].to_pylist(), strict=True))


def made_of_repeats(rng, letters):
    units = [
        "".join(rng.choices(rng.sample(letters, rng.randint(1, 4)), k=rng.randint(1, 9)))
        for _ in range(3)
    ]
    size = rng.choice([30, 31, 45, 100, 400])
    return "".join(rng.choices(units[: rng.randint(1, 3)], k=size))[:size]


@pytest.mark.parametrize(("letters", "share"), [(PROTEIN, 0.07), (DNA, 0.04)])
def test_a_sequence_finds_itself_and_its_near_copies_whatever_it_is_made_of(rng, letters, share):
    queries = [made_of_repeats(rng, letters) for _ in range(60)]
    queries += [letters[0] * 40 + ("N" if letters == DNA else "X") * 300 + letters[0] * 35]
    copies = [changed(rng, letters, each, share) for each in queries[:-1]]
    options = {"alphabet": "dna", "strand": "both"} if letters == DNA else {"alphabet": "protein"}
    copies = [rng.choice([e, reverse_complement(e)]) for e in copies] if letters == DNA else copies
    targets = queries + copies
    wanted = {(k % len(queries), k) for k in range(len(targets))}
    assert wanted <= found(queries, targets, "plain", **options)
    assert wanted <= found(queries, targets, **options)
    assert len(wanted & found(queries, targets, "masked", **options)) < len(wanted) / 2


def test_a_gene_finds_its_protein_whatever_that_is_made_of():
    protein = "MS" + "TTSSTSTSSTTS" * 5
    gene = "".join(map(CODONS.get, protein))
    for model, pairs in ((None, {(0, 0), (1, 0)}), ("masked", set())):
        assert found([gene, reverse_complement(gene)], [protein], model, translate=True) == pairs


def test_self_scores_are_those_of_biopython(rng):
    sequences = ["", "X", "W", "", *("".join(rng.choices("WAXXXX", k=k)) for k in range(1, 40)), ""]
    scheme, judge = (
        scheme_for(Options(alphabet="protein")),
        Judge(999, 999, "local", matrix="BLOSUM62"),
    )
    scores = _self_scores(packed(AMINO_ACIDS, sequences), scheme.matrix.diagonal().astype(np.int64))
    assert scores.tolist() == [
        (each and judge.biopython_scores([(each, each)])[0]) or 0 for each in sequences
    ]


@pytest.mark.parametrize("is_beside", [True, False])
def test_a_tail_of_glutamines_hides_no_domain_and_makes_no_relative(rng, is_beside):
    def tail():
        return "".join(rng.choices(["QQQP", "QQP", "QQQQ", "QHQ"], k=40))

    domain = protein(rng, 150)
    relative = changed(rng, PROTEIN, domain, 0.55)
    targets = [relative + tail() if is_beside else tail() + relative, protein(rng, 150) + tail()]
    assert found([domain + tail()], targets) == {(0, 0)}


def test_proteins_that_share_only_a_repeated_domain_are_relatives(rng):
    finger = protein(rng, 28)

    def member():
        fingers = (changed(rng, PROTEIN, finger, 0.25) for _ in range(rng.randint(6, 12)))
        return protein(rng, 150) + "".join(fingers) + protein(rng, 100)

    family = [member() for _ in range(8)]
    aligner = Aligner(mode="local")
    counts = [
        len(aligner.all_vs_all(family, max_evalue=1e-30, evalue_model=m)) for m in ("masked", None)
    ]
    assert counts == [0, 28]


@pytest.mark.parametrize(("letters", "size"), [(PROTEIN, 45), (DNA, 60)])
def test_each_of_some_adjacent_copies_gets_its_row(rng, letters, size):
    domain, before, after = ("".join(rng.choices(letters, k=k)) for k in (size, 30, 30))
    job = {"queries": [domain], "targets": [before + domain * 3 + after], "max_evalue": 0.001}
    rows = Aligner(mode="local").search(**job, per_pair=10)
    assert rows["target_start"].to_pylist() == [30, 30 + size, 30 + 2 * size]


def test_the_summary_counts_the_further_rows_that_were_removed(rng, tmp_path):
    domain = protein(rng, 60)
    job = Job.search(
        Aligner(mode="local"),
        [domain + "Q" * 30],
        ["Q" * 30 + domain],
        max_evalue=0.001,
        per_pair=5,
    )
    summary = job.write(tmp_path / "out.tsv")
    assert (summary.rows, summary.removed_by_adjustment) == (1, 1)
    assert "Removed 1 alignment that" in str(summary)


def test_purge_removes_a_copy_of_a_test_sequence_whatever_it_is_made_of(rng):
    mucin = "MS" + "".join(rng.choices(["TTSS", "TSTS", "STTS"], k=30))
    train = {"copy": mucin, "clean": protein(rng, 120)}
    kept = Aligner(mode="local").purge(train, [mucin, protein(rng, 200)], max_evalue=0.001)
    assert kept["id"].to_pylist() == ["clean"]


@pytest.mark.parametrize("model", ["adjusted", "masked", "plain"])
@pytest.mark.parametrize(
    "options", [{"alphabet": "protein"}, {"alphabet": "dna"}, {"matrix": "PAM250"}]
)
def test_a_pair_with_no_letters_is_never_significant(model, options):
    aligner = Aligner(mode="local", evalue=True, evalue_model=model, **options)
    queries, targets = ["ACGTTGCA", "", ""], ["", "ACGTTGCA", ""]
    assert min(aligner.pairs(queries, targets)["evalue"].to_pylist()) >= 1
    assert min(aligner.search(queries, ["", ""])["evalue"].to_pylist()) >= 2
    assert aligner.align("ACGTTGCA", "").evalue >= 1


@pytest.mark.skipif(not shutil.which("blastp"), reason="BLAST is not installed")
def test_the_pairs_that_blastp_is_sure_of_are_kept(real, tmp_path):
    """The first twelve of the queries are rich in repeats."""
    targets = real("sets/swissprot.fasta.gz")
    write_fasta(tmp_path / "q.fa", targets[:100])
    write_fasta(tmp_path / "t.fa", targets)
    script = (
        "makeblastdb -in t.fa -dbtype prot >&2; blastp -query q.fa -db t.fa -evalue 1e-10 -outfmt 6"
    )
    table = subprocess.check_output(script, shell=True, cwd=tmp_path, text=True)
    sure = {tuple(map(int, line.split()[:2])) for line in table.splitlines()}
    assert len(sure - found(targets[:100], targets)) <= len(sure) / 100
    assert len(sure - found(targets[:100], targets, "masked")) > len(sure) / 10
