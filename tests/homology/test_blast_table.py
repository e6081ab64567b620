"""BLAST's table has BLAST's order and fields, from a job and from `convert`."""

import shutil
import subprocess
from io import StringIO
from itertools import groupby
from pathlib import Path

import pandas as pd
import pytest
import skbio
from Bio import SearchIO

from gpualign.formats.writers.blast_fields import _FIELDS
from gpualign.plans import batching

from support.frames import gene_of
from support.oracles import reverse_complement
from support.running import write_fasta
from support.samples import DNA, PROTEIN, mutated

NAMES = list(_FIELDS)
# These say which alignment a row is of.
SAME_ALIGNMENT = "qseqid", "sseqid", "qstart", "qend", "sstart", "send", "btop"
OF_PROTEINS = "--matrix NCBI-BLOSUM62", "-comp_based_stats 0 -seg no"
# For each program: whether its queries and its targets are DNA, our flags, and its own.
PROGRAMS = {
    "blastp": (False, False, *OF_PROTEINS),
    "blastn": (True, True, "--strand both", "-task blastn -dust no"),
    "blastx": (True, False, f"--translate --frameshift none {OF_PROTEINS[0]}", OF_PROTEINS[1]),
    "tblastn": (False, True, f"--translate {OF_PROTEINS[0]}", OF_PROTEINS[1]),
}
needs_blast = pytest.mark.skipif(not shutil.which("blastp"), reason="BLAST is not installed")


def write_sets(queries, targets):
    write_fasta(Path("q.fa"), {f"q{k}": each for k, each in enumerate(queries)})
    titles = (f"t{k}" + f" protein {k}, from [a phage]" * (k % 3 > 0) for k in range(len(targets)))
    write_fasta(Path("t.fa"), dict(zip(titles, targets, strict=True)))


def write_families(rng, program):
    """Each sequence has two domains, so that a pair may have several alignments."""
    domains = ["".join(rng.choices(PROTEIN, k=70)) for _ in range(5)]

    def member(is_dna):
        pieces = [
            mutated(rng, PROTEIN, e, rng.choice([0, 0.05, 0.15])) for e in rng.sample(domains, 2)
        ]
        if not is_dna:
            return "".join(pieces)
        genes = (rng.choice([each, reverse_complement(each)]) for each in map(gene_of, pieces))
        return "".join("".join(rng.choices(DNA, k=rng.randrange(9))) + each for each in genes)

    kinds = zip(PROGRAMS[program][:2], (8, 12), strict=True)
    write_sets(*([member(is_dna) for _ in range(count)] for is_dna, count in kinds))


def rows_in(text, names=NAMES):
    return [dict(zip(names, line.split("\t"), strict=True)) for line in text.splitlines()]


def job_of(program):
    return f"search q.fa t.fa {PROGRAMS[program][2]} --max-evalue 1e-5 --per-pair 3"


def compared_with_blast(command, program):
    """Compares the fields of the alignments that both have, and returns how many those are."""
    _, has_dna_targets, _, flags = PROGRAMS[program]
    script = f"makeblastdb -in t.fa -dbtype {'nucl' if has_dna_targets else 'prot'} >&2; {program} "
    script += f"-query q.fa -db t.fa -evalue 1e-5 {flags} -outfmt '6 {' '.join(NAMES)}'"
    theirs = subprocess.check_output(script, shell=True, text=True)
    ours = command(
        job_of(program), "--evalue-model plain --format blast6 --columns", ",".join(NAMES)
    )
    theirs, ours = (
        {tuple(map(row.get, SAME_ALIGNMENT)): row for row in rows_in(each)}
        for each in (theirs, ours.out)
    )
    # BLAST 2.12 divides a translated query's share by three.
    skipped = {"evalue", "bitscore", *["qcovhsp"] * (program == "blastx")}
    unshared = {key[:2] for key in theirs.keys() ^ ours.keys()}
    for key in theirs.keys() & ours.keys():
        names = set(NAMES) - skipped - ({"qcovs", "qcovus"} if key[:2] in unshared else set())
        assert {name: ours[key][name] for name in names} == {k: theirs[key][k] for k in names}
    return len(theirs.keys() & ours.keys())


@needs_blast
@pytest.mark.parametrize("program", PROGRAMS)
def test_every_field_equals_blasts(command, rng, program):
    write_families(rng, program)
    assert compared_with_blast(command, program) > 25


@needs_blast
@pytest.mark.slow
@pytest.mark.parametrize("program", PROGRAMS)
def test_every_field_equals_blasts_on_real_sequences(command, real, rng, program):
    (genome,) = real("pairs/hpylori_26695_E.fasta")
    reads = [genome[k : k + 900] for k in rng.sample(range(len(genome) - 900), 150)]
    proteins, swissprot = real("proteins.fasta"), real("sets/swissprot.fasta.gz")
    sets = {
        "blastp": (swissprot[::20], swissprot),
        "blastn": ([*map(reverse_complement, reads[:20]), *real("rrna16s.fasta")[:3]], None),
        "blastx": (reads, proteins),
        "tblastn": (proteins[::4], [genome]),
    }
    queries, targets = sets[program]
    write_sets(
        queries, targets or [*real("pairs/hpylori_J99_E.fasta"), *real("rrna16s.fasta")[:40]]
    )
    assert compared_with_blast(command, program) > 15


@pytest.mark.parametrize(
    "flags", ["", "--top 4", "--evalue-model plain", "-o folder/ --part-size 7"]
)
def test_a_querys_rows_come_best_first(command, rng, monkeypatch, flags):
    monkeypatch.setattr(batching, "SCORE_ROWS", 5)  # A query's rows then come in several batches.
    write_families(rng, "blastp")
    command(
        "search q.fa t.fa --evalue --per-pair 2",
        *(flags or "--threads 1").split(),
        *["-o all.parquet"] * ("-o" not in flags),
    )
    stored = "folder" if "-o" in flags else "all.parquet"
    table = pd.read_csv(StringIO(command("convert", stored).out), sep="\t")
    table = table.sort_values(
        ["query_index", "evalue", "score", "target_index"], ascending=[1, 1, 0, 1]
    )
    pairs = table.groupby(["query_index", "target_index"], sort=False)
    table = pd.concat(rows for _, rows in pairs)  # A pair's further rows follow its best.
    fields = "--format blast6 --columns qseqid,sseqid,score"
    expected = table[["query_id", "target_id", "score"]].to_csv(sep="\t", header=False, index=False)
    assert command("convert", stored, fields).out == expected
    if "-o" not in flags:
        assert command("search q.fa t.fa --per-pair 2", *flags.split(), fields).out == expected


def test_with_no_evalues_the_order_is_by_score(command, rng):
    write_families(rng, "blastp")
    printed = command("search q.fa t.fa --mode global --format blast6 --columns qseqid,score").out
    queries = [
        (k, [int(e["score"]) for e in rows])
        for k, rows in groupby(rows_in(printed, ["qseqid", "score"]), lambda row: row["qseqid"])
    ]
    assert [name for name, _ in queries] == [f"q{k}" for k in range(8)]
    assert all(scores == sorted(scores, reverse=True) for _, scores in queries)


@pytest.mark.parametrize("program", PROGRAMS)
def test_convert_fills_every_field_as_the_job_does(command, rng, program):
    write_families(rng, program)
    fields = "--format blast6 --columns " + ",".join(NAMES)
    command(job_of(program), "-o hits.parquet")
    converted = command("convert hits.parquet --sequences q.fa --sequences t.fa", fields)
    assert converted.out == command(job_of(program), fields).out != ""
    assert "--columns needs the sequences" in command("convert hits.parquet", fields, code=2).err


@pytest.mark.parametrize("program", PROGRAMS)
def test_biopython_and_scikit_bio_read_the_table(command, rng, program):
    write_families(rng, program)
    names = "qseqid sseqid pident length mismatch gapopen qstart qend sstart send evalue bitscore"
    names = [*names.split(), "qlen", "slen", "qframe", "sframe", "positive", "stitle"]
    command(job_of(program), "-o hits.m8 --columns", ",".join(["std", *names[12:]]))
    rows = rows_in(Path("hits.m8").read_text(), names)
    queries = SearchIO.parse("hits.m8", "blast-tab", fields=names)
    found = [
        (e.id, hit.id, hit.title, str(hsp.pos_num)) for e in queries for hit in e for hsp in hit
    ]
    expected = [tuple(map(row.get, ("qseqid", "sseqid", "stitle", "positive"))) for row in rows]
    assert sorted(found) == sorted(expected) != []
    frame = skbio.io.read("hits.m8", format="blast+6", into=pd.DataFrame, columns=names)
    assert frame["evalue"].tolist() == pytest.approx([float(row["evalue"]) for row in rows])


def test_a_frameshift_is_one_column(command):
    write_sets([gene_of("MWHWKDEF") + "A" + gene_of("CWYWPQRS")], ["MWHWKDEFCWYWPQRS"])
    fields = "--format blast6 --columns length,gaps,pident,qseq,sseq"
    assert command("search q.fa t.fa --translate", fields).out.split() == [
        *("17", "1", "94.118"),
        *("MWHWKDEF!CWYWPQRS", "MWHWKDEF-CWYWPQRS"),
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--format blast6 --columns std,staxids", "'staxids' needs NCBI's taxonomy"),
        ("--format blast6 --columns query_id", "'query_id' is no field of BLAST's"),
        ("--format blast6 --columns ,", "'' is no field"),
        ("--columns std", "--columns is for blast6, not tsv"),
    ],
)
def test_other_fields_are_refused_by_name(command, flags, message):
    write_sets(["MWHWKDEF"], ["MWHWKDEF"])
    assert message in command("search q.fa t.fa", flags, code=2).err
