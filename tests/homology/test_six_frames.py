"""Six frames equal six protein searches, whichever side is the DNA."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign import Aligner, OptionError, read_result
from gpualign.backends import frames

from support.frames import assert_as_protein_jobs, frames_of, gene_of
from support.oracles import reverse_complement
from support.running import write_fasta
from support.samples import DNA, PROTEIN, mutated

SIDES = pytest.mark.parametrize("side", ["query", "target"])
SIX_FRAMES = {"mode": "local", "translate": True, "frameshift": "none"}
PROTEINS = {"alphabet": "protein"}


def in_order(side, dna, proteins):
    return (dna, proteins) if side == "query" else (proteins, dna)


def contig_with(rng, proteins, spacing):
    genes = (gene_of(mutated(rng, PROTEIN, each, rng.choice([0, 0.1]))) for each in proteins)
    genes = (rng.choice([each, reverse_complement(each)]) for each in genes)
    return "".join("".join(rng.choices(DNA, k=rng.randrange(spacing))) + each for each in genes)


@SIDES
@pytest.mark.parametrize("wanted", [{}, {"per_pair": 4}])
def test_the_windows_of_a_long_contig_change_no_row(rng, side, wanted):
    proteins = ["".join(rng.choices(PROTEIN, k=size)) for size in (9, 30, 31, 140)]
    contigs = [contig_with(rng, proteins * 6, 1500), "AC", contig_with(rng, proteins, 9), ""]
    assert len(contigs[0]) > 3 * frames._LONGEST_WHOLE
    sets = in_order(side, contigs, proteins)
    found = Aligner(**SIX_FRAMES).search(*sets, **wanted)
    assert_as_protein_jobs(found, SIX_FRAMES | PROTEINS, side, *sets, **wanted)


@SIDES
def test_a_path_as_long_as_any_can_be_lies_whole_in_a_window(rng, monkeypatch, side):
    """Its gap costs nearly all that its first half gains, and it starts at many places."""
    monkeypatch.setattr(frames, "_LONGEST_WHOLE", 10)
    options = SIX_FRAMES | {"match": 20, "mismatch": -90, "gap_open": 1, "gap_extend": 1}
    gene = gene_of("WHEF" + "P" * 79 + "QILY")
    contigs = ["CCC" * k + gene + "CCC" * (1500 - k) for k in range(0, 1500, 7)]
    found = Aligner(**options).search(*in_order(side, contigs, ["WHEFQILY"]))
    assert set(found["score"].to_pylist()) == {81}


@SIDES
def test_an_evalue_is_six_times_that_of_its_frame(rng, side):
    protein = "".join(rng.choices(PROTEIN, k=60))
    gene = gene_of(mutated(rng, PROTEIN, protein, 0.3))
    evalues = {"evalue": True, "evalue_model": "plain"}
    found = Aligner(**SIX_FRAMES, **evalues).align(*in_order(side, gene, protein))
    frame = Aligner(mode="local", **evalues).align(*in_order(side, frames_of(gene, {})[0], protein))
    assert found.evalue == pytest.approx(6 * frame.evalue, rel=1e-9, abs=0)
    assert (found.bit_score, found.identity) == (frame.bit_score, frame.identity)


@SIDES
def test_translated_repeats_are_no_relatives(rng, side):
    own, other = ("".join(rng.choices(PROTEIN, k=60)) + "Q" * 40 for _ in range(2))
    sets = in_order(side, [reverse_complement(gene_of(own))], [own, other])
    search = Aligner(**SIX_FRAMES).search
    assert len(search(*sets, max_evalue=1e-6, evalue_model="plain")) == 2
    assert search(*sets, max_evalue=1e-6)["identity"].to_pylist() == [1]


def test_show_puts_codons_under_a_protein_query(command):
    dna = "GG" + reverse_complement(gene_of("MWHWCDEFWYW"))
    lines = command("show MWHWCEFWYW", dna, "--translate --mode local --gap 2").out.splitlines()
    assert "CIGAR 5=3D5=" in lines
    assert [line.split() for line in lines if line.startswith(("query ", "target "))][1:] == [
        ["query", "1", *"MWHWC", "---", *"EFWYW", "10"],
        ["target", "35", gene_of("MWHWCDEFWYW"), "3"],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frameshift": "none", "gap_start": 3}, "gap_start.* is for frameshifts"),
        ({"frameshift": 9}, "frameshift.* which only DNA queries can have"),
        ({"frameshift": "never"}, "Give a cost, or none"),
    ],
)
def test_frameshifts_are_only_for_dna_queries(options, message):
    with pytest.raises(OptionError, match=message):
        Aligner(translate=True, **options).align("MWHWKDEF", gene_of("MWHWKDEF"))


def test_the_gaps_of_proteins_need_no_further_flag_for_protein_queries():
    aligner, pair = Aligner(translate=True, gap_open=3), ("MWHWKDEF", gene_of("MWHWAKDEF"))
    assert aligner.align(*pair).score == Aligner(gap_open=3).align("MWHWKDEF", "MWHWAKDEF").score
    with pytest.raises(OptionError, match="gap model of its own for DNA queries"):
        aligner.align(*pair[::-1])


def test_a_result_that_counted_each_base_of_a_gap_is_read_with_codons(command):
    write_fasta(Path("q.fa"), [gene_of("MWHWKDEF" + "GG" + "CWYWPQRS")])
    write_fasta(Path("t.fa"), ["MWHWKDEFCWYWPQRS"])
    command("search q.fa t.fa --translate -o new.parquet")
    table = pq.read_table("new.parquet")
    assert table.select(["cigar", "length", "gaps", "identity"]).to_pylist() == [
        {"cigar": "8=6I8=", "length": 18, "gaps": 2, "identity": 16 / 18}
    ]
    for name, value in {"length": 22, "gaps": 6, "identity": 16 / 22}.items():
        field = table.field(name)
        table = table.set_column(
            table.column_names.index(name), field, pa.array([value], field.type)
        )
    pq.write_table(table, "old.parquet")
    assert read_result("old.parquet") == read_result("new.parquet")
    assert command("convert old.parquet").out == command("convert new.parquet").out
