"""Other programs read each output format, and find the same alignments in it."""

import csv
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pysam
import pytest
import skbio
from Bio import Align, AlignIO, SearchIO

from gpualign import Aligner
from gpualign.results import rows as rows_module

from support.every_path import spelled
from support.oracles import reverse_complement
from support.running import write_fasta
from support.samples import DNA, MODELS, mutated

SEARCH = "search queries.fa targets.fa --strand both -q"
WITH_SEQUENCES = "--sequences queries.fa --sequences targets.fa"


@pytest.fixture
def sets(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(rows_module, "_PIECE_LETTERS", 300)
    genome = "".join(rng.choices(DNA, k=260))
    targets = {f"t{k}": mutated(rng, DNA, genome, 0.03)[5 * k :] for k in range(4)}
    queries = {f"q{k}": "TT" + mutated(rng, DNA, genome[9 * k : 190], 0.06) for k in range(6)}
    queries["q1"] = genome[:60] + genome[180:]
    queries |= {name: reverse_complement(queries[name]) for name in ("q1", "q2", "q3")}
    write_fasta(tmp_path / "queries.fa", queries | {"empty": ""})
    write_fasta(tmp_path / "targets.fa", {name: each.lower() for name, each in targets.items()})
    return queries, targets


@pytest.fixture(params=["local", "infix"])
def written(request, command, sets):
    """Writes a search in some format, and gives its rows with their gapped strings."""
    queries, targets = sets
    rows = Aligner(mode=request.param, strand="both").search(queries, targets).to_pylist()
    assert {row["strand"] for row in rows} == {"+", "-"}
    for row in rows:
        query = queries[row["query_id"]][row["query_start"] : row["query_end"]]
        query = reverse_complement(query) if row["strand"] == "-" else query
        sides = iter(query), iter(targets[row["target_id"]][row["target_start"] :])
        row["gapped"] = [
            "".join("-" if op == gap else next(side) for op in spelled(row["cigar"]))
            for gap, side in zip("DI", sides, strict=True)
        ]

    def write(name, *flags):
        command(SEARCH, "--mode", request.param, "-o", name, *flags)
        return rows

    return write


def test_pysam_rebuilds_the_alignments(written, sets):
    rows, (queries, targets) = written("out.sam"), sets
    with pysam.AlignmentFile("out.sam") as file:
        assert dict(zip(file.references, file.lengths, strict=True)) == {
            name: len(each) for name, each in targets.items()
        }
        *reads, unmapped = file
    assert (unmapped.query_name, unmapped.flag) == ("empty", 4)
    for read, row in zip(reads, rows, strict=True):
        target = targets[read.reference_name]
        pairs = read.get_aligned_pairs()[read.query_alignment_start :][: row["length"]]
        assert row["gapped"] == [
            "".join("-" if pair[side] is None else letters[pair[side]] for pair in pairs)
            for side, letters in enumerate((read.query_sequence, target))
        ]
        assert read.get_forward_sequence() == queries[row["query_id"]]
        assert (read.get_tag("AS"), read.reference_end) == (row["score"], row["target_end"])
        assert read.get_tag("NM") == row["length"] - row["matches"]
    for name in queries:
        own = [read for read in reads if read.query_name == name]
        best = max(own, key=lambda read: read.get_tag("AS"))
        assert [read for read in own if not read.is_secondary] == [best]


def test_biopython_reads_blast6(written):
    rows = written("out.blast6")
    found = [hsp for query in SearchIO.parse("out.blast6", "blast-tab") for hsp in query.hsps]
    rows = {(row["query_id"], row["target_id"]): row for row in rows}
    assert len(found) == len(rows)
    for hsp in found:
        row = rows[hsp.query_id, hsp.hit_id]
        assert hsp.query_range == (row["query_start"], row["query_end"])
        assert hsp.hit_range == (row["target_start"], row["target_end"])
        assert (hsp.query_strand, hsp.hit_strand) == (1, -1 if row["strand"] == "-" else 1)
        assert hsp.ident_pct == pytest.approx(100 * row["identity"], abs=5.1e-4)
        counts = hsp.aln_span, hsp.mismatch_num, hsp.gapopen_num
        assert counts == (row["length"], row["mismatches"], row["gap_opens"])


def test_blast6_has_evalues_where_there_are_any(command, sets):
    def last_columns(*flags):
        lines = command(SEARCH, "--format blast6", *flags).out.splitlines()
        return np.array([line.split("\t")[10:] for line in lines], float).T

    table = Aligner(mode="local", strand="both").search(*sets, evalue=True)
    table = table.sort_by([("query_index", "ascending"), ("evalue", "ascending")])
    for evalues, bits in (last_columns(), last_columns("--evalue")):
        np.testing.assert_allclose(evalues, table["evalue"], rtol=5.1e-3)
        np.testing.assert_allclose(bits, table["bit_score"], atol=0.051)
    assert {tuple(row) for row in last_columns("--mode global").T} == {(-1, 0)}


def test_biopython_reads_pair(written):
    rows = written("out.pair")
    for found, row in zip(Align.parse("out.pair", "emboss"), rows, strict=True):
        assert [each.id for each in found.sequences] == [row["query_id"], row["target_id"]]
        assert list(found) == row["gapped"]
        ends = [row["query_start"], row["query_end"]][:: -1 if row["strand"] == "-" else 1]
        assert found.coordinates[:, [0, -1]].tolist() == [
            ends,
            [row["target_start"], row["target_end"]],
        ]
        facts = [found.annotations[name] for name in ("Score", "Identity", "Gaps")]
        assert facts == [row["score"], row["matches"], row["gaps"]]


def test_pair_is_what_water_prints(command, data, real, tmp_path):
    for name, letters in zip(
        ("HBA", "HBB"), real("formats/emboss_manual/hba_hbb.fasta"), strict=True
    ):
        write_fasta(tmp_path / name, {f"{name}_HUMAN": letters})
    ours = command("search HBA HBB --preset emboss --format pair").out
    theirs = (data / "formats/emboss_manual/hba_hbb.water").read_text()
    # The manual's copy has lost the spaces at the ends of its lines.
    ours, theirs = (re.sub(" +\n", "\n", each.split("# Gap_penalty")[1]) for each in (ours, theirs))
    assert ours == theirs


def test_biopython_reads_fasta(written):
    rows = written("out.fasta")
    found = [[str(each.seq) for each in pair] for pair in AlignIO.parse("out.fasta", "fasta", 2)]
    assert found[: len(rows)] == [row["gapped"] for row in rows]


def test_paf_and_the_aligned_columns(written, tmp_path):
    rows = written("out.paf")
    written("out.csv", "--aligned")
    names = [
        f"{side}_{n}" for side in ("query", "target") for n in ("id", "length", "start", "end")
    ]
    names = [*names[:4], "strand", *names[4:], "matches", "length"]
    lines = (tmp_path / "out.paf").read_text().splitlines()
    for line, cells, row in zip(lines, pd.read_csv("out.csv").itertuples(), rows, strict=False):
        tags = [
            f"NM:i:{row['length'] - row['matches']}",
            f"AS:i:{row['score']}",
            f"cg:Z:{row['cigar']}",
        ]
        assert line.split("\t") == [*(str(row[name]) for name in names), "255", *tags]
        assert [cells.query_aligned, cells.target_aligned] == row["gapped"]
    assert len(lines) == len(rows)


def test_scikit_bio_reads_the_distances(command, sets):
    pytest.importorskip("skbio.io.format.phylip_dm", reason="this scikit-bio is too old for them")
    upper = np.triu(np.reshape(Aligner().search(sets[1], sets[1])["identity"], (4, 4)), 1)
    command("all-vs-all targets.fa -o out.phylip")
    distances = skbio.DistanceMatrix.read("out.phylip", format="phylip_dm")
    assert list(distances.ids) == list(sets[1])
    np.testing.assert_allclose(distances.data, 1 - (upper + upper.T + np.eye(4)), atol=5.1e-7)


def test_squares_and_edges(command, sets):
    table = Aligner().search(sets[1], sets[1])
    upper = np.triu(np.reshape(table["identity"], (4, 4)), 1)
    identity, ids = upper + upper.T + np.eye(4), list(sets[1])
    for name in ("out.matrix", "out.abc"):
        command("all-vs-all targets.fa -o", name)
    square = pd.read_csv("out.matrix", sep="\t", index_col=0)
    assert list(square.index) == list(square.columns) == ids
    np.testing.assert_allclose(square, identity)
    edges = pd.read_csv("out.abc", sep="\t", header=None)
    assert list(edges[2]) == pytest.approx(upper[upper > 0])

    command("all-vs-all targets.fa --min-score 9999 --include-self --value score -o none.matrix")
    assert pd.read_csv(
        "none.matrix", sep="\t", index_col=0
    ).isna().sum().to_dict() == dict.fromkeys(ids, 4)


@pytest.mark.parametrize(
    "name", ["tsv", "csv", "blast6", "paf", "sam", "pair", "fasta", "matrix", "phylip", "abc"]
)
def test_convert_gives_what_the_job_would_have(command, sets, name):
    job, sequences = SEARCH, WITH_SEQUENCES
    if name in ("matrix", "phylip"):
        job, sequences = "all-vs-all queries.fa", "--sequences queries.fa"
    expected = command(job, "--format", name).out
    command(job, "-o stored.parquet")
    command(job, "-o stored/ --part-size 5")
    asks = name in ("sam", "pair", "fasta")
    if asks:
        assert "Give --sequences FILE" in command("convert stored --format", name, code=2).err
    elif asks := name == "blast6":
        plain = command("convert stored --format blast6")
        assert plain.out == command(job, "--format blast6 --evalue-model plain").out
        assert "Give --sequences FILE" in plain.err
    for stored in ("stored.parquet", "stored"):
        assert command("convert", stored, "--format", name, *[sequences] * asks).out == expected


def test_convert_adds_the_gapped_strings_for_every_kind_of_input(command, sets, tmp_path):
    queries, targets = (list(each.values())[:4] for each in sets)
    pq.write_table(pa.table({"query": queries, "target": targets, "n": [1, 2, 3, 4]}), "pairs.pq")
    (tmp_path / "ids.tsv").write_text("query_id\ttarget_id\nt3\tt0\nt1\tt3\n")
    for job, sequences in (
        ("pairs pairs.pq --keep n", "--sequences pairs.pq"),
        ("pairs ids.tsv --sequences targets.fa", "--sequences targets.fa"),
        ("find targets.fa targets.fa --max-distance 2", "--sequences targets.fa"),
    ):
        command(job, "--overwrite -o plain.parquet")
        command(job, "--overwrite -o direct.parquet --aligned")
        command("convert plain.parquet --overwrite -o converted.parquet --aligned", sequences)
        converted, direct = map(pq.read_table, ("converted.parquet", "direct.parquet"))
        assert converted.to_pylist() == direct.to_pylist()
        assert converted.schema.equals(direct.schema, check_metadata=True)


@pytest.mark.parametrize(
    "name", ["function", "letter costs", "no gaps", "frameshifts", "log:1,1 merged"]
)
def test_convert_takes_every_models_result(command, name):
    pq.write_table(Aligner(**MODELS[name]).pairs(["ATGGCA"], ["AGGACA"]), "stored.parquet")
    assert command("convert stored.parquet --format blast6").out.startswith("0\t0\t")


def test_convert_notices_other_sequences(command, sets, tmp_path):
    command(SEARCH, "-o stored.parquet")
    swapped = "--sequences targets.fa --sequences queries.fa"
    assert "Give the sequences" in command("convert stored.parquet -o x.sam", swapped, code=1).err
    write_fasta(tmp_path / "targets.fa", {name: each[::-1] for name, each in sets[1].items()})
    assert (
        "do not fit their CIGAR"
        in command("convert stored.parquet -o x.pair", WITH_SEQUENCES, code=1).err
    )


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (f"{SEARCH} --format sam --report score", 2, "sam needs alignments"),
        (f"{SEARCH} --format phylip", 2, "phylip is for all-vs-all"),
        (f"{SEARCH} --format paf --translate", 2, "cannot show codons"),
        (f"{SEARCH} --aligned --report score", 2, "--aligned needs the alignments"),
        (f"{SEARCH} --format abc --value cigar", 2, "Choose from score"),
        ("all-vs-all targets.fa --format phylip --top 1", 2, "phylip needs every pair"),
        ("convert targets.fa --aligned", 2, "is for a result, and targets.fa is none"),
        ("status .", 1, "is no dataset"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(command, sets, arguments, code, words):
    printed = command(arguments, code=code)
    assert (printed.out, words in printed.err) == ("", True), printed.err


IDS = ["a\tb", "c\nd", "=1+1", "@x", '"e', "f,g", "\x1b[2J", "h i:j", "k\u2028l", "-5", "007"]


@pytest.mark.parametrize(
    "name", ["tsv", "csv", "blast6", "paf", "sam", "pair", "fasta", "matrix", "phylip", "abc"]
)
def test_no_id_breaks_a_line_or_a_field_or_steers_a_terminal(command, name):
    def shape(ids):
        pq.write_table(pa.table({"id": ids, "sequence": ["ACGT"] * len(ids)}), "set.parquet")
        text = command("all-vs-all set.parquet --format", name).out
        assert not re.search("[\x00-\x08\x0b-\x1f]", text)
        if name in ("pair", "fasta", "phylip"):
            return [len(line.split()) for line in text.splitlines()]
        quoting = csv.QUOTE_MINIMAL if name in ("tsv", "csv", "matrix") else csv.QUOTE_NONE
        table = csv.reader(
            text.splitlines(), delimiter="," if name == "csv" else "\t", quoting=quoting
        )
        return list(map(len, table))

    assert shape(IDS) == shape([f"id{k}" for k in range(len(IDS))])


def test_no_id_becomes_a_formula_in_csv(command):
    pq.write_table(pa.table({"id": IDS, "sequence": ["ACGT"] * len(IDS)}), "set.parquet")
    rows = csv.DictReader(command("pairs set.parquet set.parquet --format csv").out.splitlines())
    found = [row["query_id"] for row in rows]
    assert (found[2:6], found[-2:]) == (["'=1+1", "'@x", '"e', "f,g"], ["-5", "007"])
