"""PSSMs and alignments as queries, and A3M as a result."""

import gzip
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from Bio import Align
from homology.test_relatives import protein

from gpualign import Aligner, InputError, Profile, read
from gpualign.backends import machine
from gpualign.sequences import slabs

from support.profiles import random_profile, write_pssm
from support.running import assert_same, write_fasta
from support.samples import PROTEIN, mutated

search = Aligner(mode="local").search
# One alignment in each format. The query has gaps where the second row has an insertion.
ROWS = {"query": "MKW--VHDCE", "a": "MRWAGIH-CD", "b": "-RF--IYECE"}
ALIGNMENTS = {
    "afa": "".join(f">{name}\n{row[:6]}\n{row[6:]}\n" for name, row in ROWS.items()),
    "a2m": ">query\nMKW..VHDCE\n>a\nMRWagIH-CD\n>b\n-RF..IYECE\n",
    "a3m": "#8\t1\n>ss_pred\nCCHHHHCC\n>query\nMKWVHDCE\n>a\nMRWagIH-CD\n>b\n-RFIYECE\n\0",
    "sto": "# STOCKHOLM 1.0\n" + "".join(f"{k} {row}\n" for k, row in ROWS.items()) + "//\n",
    "aln": "CLUSTAL W (1.83) multiple sequence alignment\n\n\n"
    + "".join(f"{name:16}{row}\n" for name, row in ROWS.items()),
}


@pytest.fixture
def sets(command, rng):
    """The second query has no relative."""
    queries = {"sp|P1|one": protein(rng, 70), "../none": protein(rng, 40)}
    queries["SP|p1|ONE"] = protein(rng, 60)
    own = [queries["sp|P1|one"], queries["SP|p1|ONE"]] * 5
    targets = [mutated(rng, PROTEIN, each, 0.2)[rng.randrange(9) :] for each in own]
    write_fasta(Path("q.fa"), queries)
    write_fasta(Path("one.fa"), {"one": own[0]})
    write_fasta(Path("t.fa"), {f"t{k} OX={k}": each for k, each in enumerate(targets)})
    return queries, targets


@pytest.mark.filterwarnings("ignore:.*ss_pred")
@pytest.mark.parametrize("suffix", ALIGNMENTS)
def test_each_format_of_alignment_gives_the_same_profile(tmp_path, suffix):
    (path := tmp_path / f"family.{suffix}").write_text(ALIGNMENTS[suffix])
    found, expected = map(Profile.from_alignment, (path, ROWS))
    assert (found.sequence, found.scores.tolist()) == ("MKWVHDCE", expected.scores.tolist())
    targets = ["MRFIYECD", "GGWWIHDC"]
    assert_same(search(read(path, profiles=True), targets), search({"query": expected}, targets))


def test_a_pssm_is_used_as_it_is(tmp_path, rng):
    scores = random_profile(rng, sequence := protein(rng, 30)).scores.copy()
    scores[3, :3] = -12, -11, 10  # These have no space between them.
    write_pssm(path := tmp_path / "kinase.pssm", profile := Profile(sequence, scores))
    (packed := tmp_path / "kinase.pssm.gz").write_bytes(gzip.compress(path.read_bytes()))
    targets = [mutated(rng, PROTEIN, sequence, 0.3) for _ in range(9)]
    for each in (path, packed, read(path, profiles=True)):
        assert_same(search(each, targets), search({"kinase": profile}, targets))


def test_a_later_file_may_be_the_first_with_a_profile(tmp_path, rng):
    sequences = [protein(rng, 12) for _ in range(3000)]
    write_fasta(tmp_path / "a.fa", sequences)
    write_pssm(tmp_path / "b.pssm", profile := random_profile(rng, sequences[0]))
    found = search(sorted(tmp_path.iterdir()), sequences[:2])["score"]
    assert found == search([*sequences, profile], sequences[:2])["score"]


@pytest.mark.skipif(not shutil.which("psiblast"), reason="BLAST is not installed")
@pytest.mark.usefixtures("sets")
def test_psiblasts_pssm_gives_its_scores(command):
    script = "makeblastdb -in t.fa -dbtype prot >&2; psiblast -query one.fa -db t.fa -evalue 1e-5 "
    script += (
        "-comp_based_stats 0 -num_iterations 2 -out_ascii_pssm one.pssm -outfmt '6 sseqid score'"
    )
    printed = subprocess.check_output(script, shell=True, text=True)
    theirs = dict(each.split("\t") for each in printed.splitlines() if "\t" in each)
    ours = command("search one.pssm t.fa --max-evalue 1e-5 --format blast6 --columns sseqid,score")
    assert dict(each.split("\t") for each in ours.out.splitlines()) == theirs != {}


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (">q\nMKWV\n>a\nMKV\n", "--profiles", "x, record 2 (a) has 3 columns, and the query has 4"),
        (">q\nMKWV\n>a\nMK?V\n", "--profiles", "x, record 2 (a), column 3: '?' is neither"),
        (">q\n----\n>a\nMKWV\n", "--profiles", "x, record 1 (q) is the query, and has no letters"),
        ("id,sequence\nq,MKWV\n", "--profiles", "x is a table, and --profiles needs alignments"),
        ("HMMER3/f [3.3.2 | Nov 2020]\nNAME  globin\n", "", "Give the alignment that it was built"),
        ("Last position-specific scoring matrix\nA R N\n", "", "lacks its line of 20 residues"),
        (
            " ".join(PROTEIN) + "\n 1 M " + " 1" * 20 + "\n 2 K 1 nan",
            "",
            "x, line 3: expected position 2",
        ),
    ],
)
@pytest.mark.usefixtures("sets")
def test_a_wrong_file_is_refused_by_its_place(command, text, flags, message):
    Path("x").write_text(text)
    assert message in command("search x t.fa", *flags.split(), code=1).err


def test_rows_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="record 3 has 3 columns, and the query has 4"):
        Profile.from_alignment(["MKWV", "MRWV", "MKV"])


def test_an_a3m_has_the_query_and_then_its_hits_best_first(command, sets):
    job = "search one.fa t.fa --iterations 2 --max-evalue 0.001"
    command(job, "-o one.a3m")
    hits = command(job, "--format blast6 --columns stitle,sseq,qstart").out.splitlines()
    query, *entries = (each.splitlines() for each in Path("one.a3m").read_text().split(">")[1:])
    assert query == ["one", sets[0]["sp|P1|one"]]
    assert len(entries) == 5
    for (title, row), hit in zip(entries, hits, strict=True):
        name, letters, start = hit.split("\t")
        assert (title, row.upper().strip("-")) == (name, letters)
        assert row.index(letters[0]) == int(start) - 1
        assert sum(not each.islower() for each in row) == 70
    assert any(row != row.upper() for _, row in entries)


@pytest.mark.skipif(not shutil.which("hmmbuild"), reason="HMMER is not installed")
@pytest.mark.usefixtures("sets")
def test_hmmer_reads_an_a3m(command):
    command("search one.fa t.fa --max-evalue 0.001 -o one.a3m")
    script = "hmmbuild --informat a2m --amino --hand -O one.sto one.hmm one.a3m"
    subprocess.run(script.split(), check=True, capture_output=True)
    assert {"LENG  70", "NSEQ  6"} <= set(Path("one.hmm").read_text().splitlines())
    assert len(Align.read("one.sto", "stockholm")) == 6
    theirs, ours = (Profile.from_alignment(Path(each)) for each in ("one.sto", "one.a3m"))
    assert np.array_equal(theirs.scores, ours.scores)


def test_several_queries_go_to_a_folder_under_safe_names(command, sets, monkeypatch):
    def written(folder):
        return {each.name: each.read_text() for each in Path(folder).iterdir()}

    job = "search q.fa t.fa --max-evalue 0.001"
    assert "Give -o FOLDER/ --format a3m" in command(job, "-o all.a3m", code=2).err
    command(job, "--format a3m -o a/")
    counts = {name: text.count(">") for name, text in written("a").items()}
    assert counts == {"sp_P1_one.a3m": 6, "_._none.a3m": 1, "SP_p1_ONE-2.a3m": 6}
    assert "exists" in command(job, "--format a3m -o a/", code=1).err
    command(job, "--format a3m -o a --overwrite")
    command(job, "-o hits/")
    command("convert hits --sequences q.fa --sequences t.fa --format a3m -o b/")
    monkeypatch.setattr(machine, "_LEAST_MEMORY", 0)
    monkeypatch.setattr(slabs, "BYTES_A_LETTER", 2**12)
    command(job, "--memory 1M --format a3m -o c/")
    assert written("a") == written("b") == written("c")
    command("search q.fa t.fa --min-score 9999 --format a3m -o d/")
    assert [text.count(">") for text in written("d").values()] == [1, 1, 1]
    assert "is also an input" in command("search a t.fa --profiles --format a3m -o a/", code=2).err


@pytest.mark.usefixtures("sets")
def test_a_result_of_profiles_converts_but_gets_no_new_evalues(command):
    command("search one.fa t.fa --max-evalue 0.001 -o one.a3m")
    job, sequences = (
        "search one.a3m t.fa --profiles --top 2",
        "--sequences one.a3m --sequences t.fa",
    )
    command(job, "-o hits.parquet")
    converted = command("convert hits.parquet --profiles --format fasta", sequences)
    assert converted.out == command(job, "--format fasta").out
    refusal = command("convert hits.parquet --profiles --evalue-model plain", sequences, code=2)
    assert "does not hold its profiles" in refusal.err


@pytest.mark.usefixtures("sets")
def test_a_dataset_notices_that_a_profile_has_changed(command):
    Path("x.afa").write_text(">q\nMKWVHD\n>a\nMRWIHD\n")
    command(job := "search x.afa t.fa --profiles -o out/")
    Path("x.afa").write_text(">q\nMKWVHD\n>a\nMRFIHD\n\n")
    assert "queries" in command(job, code=1).err


@pytest.mark.usefixtures("sets")
def test_an_a3m_of_every_target_gets_a_warning(command):
    assert "every target goes into the A3M" in command("search one.fa t.fa -o one.a3m").err
    assert "not for all-vs-all" in command("all-vs-all t.fa -o all.a3m", code=2).err
