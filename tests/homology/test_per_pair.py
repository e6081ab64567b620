"""`--per-pair` gives the rows of `Aligner.suboptimal`, for whole batches."""

import pytest
from Bio import Align

from gpualign import Aligner, OptionError

from support.running import agree, run_pairs, write_fasta
from support.samples import (
    DNA,
    MODELS,
    PROTEIN,
    SCORINGS,
    letters_for,
    pairs,
    pairs_for,
    with_repeats,
)

FIELDS = ("score", "query_start", "query_end", "target_start", "target_end", "cigar")
LOCAL_MODELS = {k: v for k, v in MODELS.items() if not {"max_gaps", "costs"} & set(v)}


def assert_as_suboptimal(aligner, cases, count):
    rows = aligner.pairs(*zip(*cases, strict=True), per_pair=count).to_pylist()
    for k, case in enumerate(cases):
        expected = aligner.suboptimal(*case, count) or [aligner.align(*case)]
        assert [[row[name] for name in FIELDS] for row in rows if row["query_index"] == k] == [
            [getattr(each, name) for name in FIELDS] for each in expected
        ], case


@pytest.mark.parametrize("ties", ["left", "right"])
@pytest.mark.parametrize("name", SCORINGS)
@pytest.mark.quick(11)
def test_every_scoring(rng, name, ties):
    letters = letters_for(scoring := SCORINGS[name])
    strand = {"strand": rng.choice(["plus", "both"])} if letters == DNA else {}
    aligner = Aligner(mode="local", ties=ties, **scoring, **strand)
    assert_as_suboptimal(aligner, pairs(rng, letters, [1, 7, 33, 70], 8), 4)


@pytest.mark.parametrize("name", LOCAL_MODELS)
def test_every_model(rng, name):
    model = LOCAL_MODELS[name]
    aligner = Aligner(mode="local", **model | {"strand": "both"})
    assert_as_suboptimal(aligner, pairs_for(rng, model, [3, 9, 25], 4), 4)


@pytest.mark.slow
def test_the_back_ends_agree_on_long_pairs_in_little_memory(backends, rng):
    sequences = ["".join(with_repeats(rng, DNA, 1) * 7) for _ in range(2)]
    cases = [(sequences[0], each) for each in sequences]
    options, engines = {"mode": "local", "strand": "both"}, backends(threads=2, memory=2**20)
    rows = agree(engines, run_pairs, options, cases, per_pair=3, evalue=True)
    assert len(rows) == 6


def test_each_row_passes_the_filters_and_top_counts_pairs(rng):
    aligner, sequences = Aligner(mode="local"), with_repeats(rng, PROTEIN, 16)
    sets = sequences[:5], sequences[5:]
    every = aligner.search(*sets, per_pair=4, evalue=True).to_pylist()

    def key(row):
        return row["query_id"], row["target_id"]

    for wanted, passes in (
        ({"min_score": 30}, lambda row: row["score"] >= 30),
        ({"max_evalue": 0.1}, lambda row: row["evalue"] <= 0.1),
        (
            {"min_identity": 0.5, "min_score": 20},
            lambda r: r["identity"] >= 0.5 and r["score"] >= 20,
        ),
    ):
        failed = set()
        expected = [r for r in every if key(r) not in failed and (passes(r) or failed.add(key(r)))]
        assert len({*map(key, expected)}) < len(expected) < len(every)
        assert aligner.search(*sets, per_pair=4, evalue=True, **wanted).to_pylist() == expected
        best = aligner.search(*sets, top=2, evalue=True, **wanted).to_pylist()
        assert aligner.search(*sets, per_pair=4, top=2, evalue=True, **wanted).to_pylist() == [
            row for first in best for row in expected if key(row) == key(first)
        ]


def test_a_further_row_is_judged_by_its_own_stretches(rng):
    domain, spacer = ("".join(rng.choices(PROTEIN, k=k)) for k in (120, 90))
    pair = [domain + "Q" * 40], ["Q" * 40 + spacer + domain]
    rows, plain = (
        Aligner(mode="local").pairs(*pair, per_pair=2, evalue=True, evalue_model=model)["evalue"]
        for model in ("adjusted", "plain")
    )
    assert max(rows[0].as_py(), plain[1].as_py()) < 1e-10 < 1 < rows[1].as_py()


def test_formats_mark_the_further_rows_or_take_the_first(command, tmp_path, rng):
    gene, spacer = ("".join(rng.choices(DNA, k=k)) for k in (40, 30))
    write_fasta(tmp_path / "s.fa", {"gene": gene, "contig": gene + spacer + gene[:30]})
    job = "all-vs-all s.fa --mode local --min-score 50"
    command(job, "--per-pair 3 -o out.sam")
    assert [each.flag for each in Align.parse(tmp_path / "out.sam", "sam")] == [0, 256]
    lines = command(job, "--per-pair 3 --format paf").out.splitlines()
    assert [line.partition("tp:A:")[2][0] for line in lines] == ["P", "S"]
    command(job, "--per-pair 3 -o out.parquet")
    for name in ("matrix", "abc"):
        first = command(job, "--format", name).out
        assert command(job, "--per-pair 3 --format", name).out == first
        assert command("convert out.parquet --format", name).out == first


def test_other_modes_and_counts_are_refused():
    with pytest.raises(OptionError, match="local"):
        Aligner(mode="global").pairs(["ACGT"], ["ACGT"], per_pair=2)
    with pytest.raises(OptionError, match="per-pair"):
        Aligner(mode="local").pairs(["ACGT"], ["ACGT"], per_pair=0)
