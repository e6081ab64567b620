"""Adjusted E-values keep their promise on repeats and biased composition, and change no more."""

import json
import shutil
import subprocess
from itertools import permutations

import numpy as np
import pyarrow.compute as pc
import pytest

from gpualign import Aligner, read_result
from gpualign.evalues import repeats
from gpualign.evalues.lambdas import ungapped_lambda
from gpualign.native import instruction_sets
from gpualign.scoring import alphabets
from gpualign.scoring.matrices import ncbi_matrices
from gpualign.sequences.packed import Packed

from support.running import agree, run_search, write_fasta
from support.samples import DNA, PROTEIN, mutated, with_repeats

SCORINGS = {
    "protein": (PROTEIN, {}),
    "fitted": (PROTEIN, {"matrix": "PAM250", "gap_open": 12.5, "gap_extend": 1.5}),
    "two-piece": (PROTEIN, {"gap_cost": "two-piece:11,2,20,1"}),
    "dna": (DNA, {"strand": "both"}),
    "translated": (PROTEIN, {"translate": True}),
}
CODONS = dict(
    zip(
        PROTEIN,
        [
            "GCT",
            "CGT",
            "AAT",
            "GAT",
            "TGT",
            "CAA",
            "GAA",
            "GGT",
            "CAT",
            "ATT",
            "CTT",
            "AAA",
            "ATG",
            "TTT",
            "CCT",
            "TCT",
            "ACT",
            "TGG",
            "TAT",
            "GTT",
        ],
        strict=True,
    )
)


def sets_for(rng, name, count):
    letters, options = SCORINGS[name]
    sequences = with_repeats(rng, letters, 3 * count)
    queries, targets = sequences[:count], sequences[count:]
    if "translate" in options:
        queries = [rng.choice(["", "A"]) + "".join(map(CODONS.get, each)) for each in queries]
    return options | {"mode": "local"}, queries, targets


def packed(alphabet, sequences):
    codes = np.array([alphabet.letters.index(c) for c in "".join(sequences)], np.uint8)
    return Packed(codes, np.cumsum([0, *map(len, sequences)]))


def unrelated(rng, kind, letters):
    """Returns a random sequence whose only likeness to another is its repeat, or its bias."""
    shares = alphabets.background(alphabets.PROTEIN if letters == PROTEIN else alphabets.DNA)
    if kind == "bias":
        rich = "KNIF" if letters == PROTEIN else "AT"
        shares = [share * (3 if c in rich else 1) for c, share in zip(letters, shares, strict=True)]
    text = "".join(rng.choices(letters, shares, k=300))
    unit = rng.choice(["Q", "PE", "GSGGR"] if letters == PROTEIN else ["A", "CA", "GGATT"])
    repeat = mutated(rng, letters, (unit * 50)[:50], 0.03) * (kind == "repeats")
    return text[:150] + repeat + text[150:]


@pytest.mark.parametrize("letters", [PROTEIN, DNA])
@pytest.mark.parametrize("kind", ["repeats", "bias"])
def test_unrelated_sequences_give_about_the_promised_hits(rng, kind, letters):
    queries, targets = ([unrelated(rng, kind, letters) for _ in range(n)] for n in (100, 300))
    found = {
        model: Aligner(mode="local")
        .search(queries, targets, max_evalue=1, evalue_model=model, report="score")["evalue"]
        .to_numpy()
        for model in ("adjusted", "plain")
    }
    assert len(found["adjusted"]) <= 200 < 400 < len(found["plain"])
    assert (found["adjusted"] <= 0.001).sum() <= 1


def test_relatives_survive_beside_their_repeats(rng):
    aligner, domain = Aligner(mode="local"), unrelated(rng, "none", PROTEIN)[:80]
    pair = domain, mutated(rng, PROTEIN, domain, 0.1)
    bare, beside = (
        aligner.pairs(*([each + tail] for each in pair), evalue=True)["bit_score"][0].as_py()
        for tail in ("", "Q" * 20)
    )
    assert 70 < bare == pytest.approx(beside, rel=0.05)


@pytest.mark.parametrize("name", SCORINGS)
def test_only_the_evalues_change_and_filters_follow_them(rng, name):
    options, queries, targets = sets_for(rng, name, 12)
    aligner = Aligner(**options)
    rows, plain = (
        aligner.search(queries, targets, evalue=True, evalue_model=m) for m in (None, "plain")
    )
    assert rows.drop(["evalue", "bit_score"]).equals(plain.drop(["evalue", "bit_score"]))
    assert pc.all(pc.greater_equal(rows["evalue"], plain["evalue"])).as_py()
    assert pc.all(pc.less_equal(rows["bit_score"], plain["bit_score"])).as_py()
    for limit in (1e-6, 0.01, 3):
        passing = [row for row in rows.to_pylist() if row["evalue"] <= limit]
        assert 0 < len(passing) < pc.sum(pc.less_equal(plain["evalue"], limit)).as_py()
        assert aligner.search(queries, targets, max_evalue=limit).to_pylist() == passing
        best = sorted(passing, key=lambda row: (row["query_index"], -row["score"]))
        assert aligner.search(queries, targets, max_evalue=limit, top=1).to_pylist() == [
            row
            for k, row in enumerate(best)
            if not k or best[k - 1]["query_index"] != row["query_index"]
        ]


@pytest.mark.parametrize("name", ["protein", "dna", "translated"])
def test_the_back_ends_agree(backends, rng, name):
    options, *sets = sets_for(rng, name, 3)
    Aligner(**options).search(*sets, evalue=True)  # NumPy would take minutes to fit the law.
    assert len(agree(backends(), run_search, options, *sets, evalue=True)) == 18


def test_a_row_depends_on_its_pair_alone_and_not_on_case(rng):
    aligner, sequences = Aligner(mode="local"), with_repeats(rng, PROTEIN, 24)
    together = aligner.pairs(sequences[:12], sequences[12:], evalue=True)["evalue"].to_pylist()
    for query, target, evalue in zip(sequences[:12], sequences[12:], together, strict=True):
        alone = aligner.pairs([query.lower()], [target], evalue=True)
        assert alone["evalue"].to_pylist() == [evalue]


@pytest.mark.parametrize(
    ("alphabet", "letters"), [(alphabets.PROTEIN, PROTEIN + "X"), (alphabets.DNA, DNA + "N")]
)
@pytest.mark.parametrize("kind", [repeats.any_repeats, repeats.simple_repeats])
def test_numpy_and_every_build_give_the_same_marks(rng, monkeypatch, alphabet, letters, kind):
    sequences = ["", letters[0], *with_repeats(rng, letters, 40), letters[-1] * 500]
    sequences = packed(alphabet, [*sequences, "".join(with_repeats(rng, letters, 130))])
    model = kind(alphabet)
    expected = repeats.mark_in_numpy(sequences, model)
    assert 0.2 < expected.mean() < 0.8
    for build in instruction_sets():
        monkeypatch.setattr(repeats, "chosen_instruction_set", lambda build=build: build)
        assert np.array_equal(repeats.mark_natively(sequences, model, 2), expected)


@pytest.mark.skipif(not shutil.which("tantan"), reason="tantan is not installed")
@pytest.mark.parametrize(
    ("alphabet", "file"),
    [(alphabets.PROTEIN, "titin.fasta"), (alphabets.DNA, "illumina/human_ref.fasta")],
)
def test_the_marks_are_nearly_those_of_tantan(data, real, alphabet, file):
    flags = ["-p"] * (alphabet is alphabets.PROTEIN)
    masked = subprocess.check_output(["tantan", *flags, data / file], text=True)
    theirs = np.array([letter.islower() for letter in "".join(masked.split("\n")[1:])])
    ours = repeats.mark_natively(packed(alphabet, real(file)), repeats.any_repeats(alphabet), 1)
    assert (ours & theirs).sum() > 0.95 * (ours | theirs).sum()


def test_the_ungapped_lambda_is_the_one_that_blast_prints():
    shares = alphabets.background(alphabets.PROTEIN)
    assert ungapped_lambda(ncbi_matrices()["NCBI-BLOSUM62"], shares) == pytest.approx(
        0.3176, abs=5e-4
    )
    assert ungapped_lambda(5 * np.eye(4) - 3, np.full(4, 0.25)) == pytest.approx(0.634, abs=1e-3)


@pytest.fixture
def proteins(tmp_path, rng):
    write_fasta(
        tmp_path / "p.fa", {f"p{k}": s for k, s in enumerate(with_repeats(rng, PROTEIN, 30))}
    )


def test_a_result_records_its_model_and_converts_to_the_other(command, proteins):
    job, printed = "all-vs-all p.fa --mode local --evalue --per-pair 2", {}
    for model in ("adjusted", "masked", "plain"):
        command(job, f"--evalue-model {model} -o {model}.parquet")
        record = json.loads(read_result(f"{model}.parquet").schema.metadata[b"gpualign"])
        assert record["request"].get("evalue_model", "plain") == model
        printed[model] = command(f"convert {model}.parquet").out
    assert printed["adjusted"] == command(job).out
    assert len({*printed.values()}) == 3
    for stored, model in permutations(printed, 2):
        words = f"convert {stored}.parquet --sequences p.fa --evalue-model {model}"
        assert command(words).out == printed[model]


@pytest.mark.parametrize("job", ["cluster p.fa", "split p.fa --folds 2"])
def test_links_follow_the_model_also_when_they_are_stored(command, proteins, job):
    job += " --mode local --max-evalue 1e-9"
    for model in ("adjusted", "masked", "plain"):
        command(f"all-vs-all p.fa --mode local --max-evalue 1 --evalue-model {model} -o {model}.pq")
    plain = command(job, "--links plain.pq --evalue-model plain").out
    assert command(job, "--links plain.pq").out == command(job, "--links adjusted.pq").out != plain
    assert command(job).out != command(job, "--evalue-model plain").out
    assert "may lack links" in command(job, "--links adjusted.pq --evalue-model plain", code=1).err
    assert "may lack links" in command(job, "--links masked.pq", code=1).err


def test_show_gives_the_evalue_of_pairs(command):
    pair = "MKWVTFISLLQQQQQQQQQQQQQQQQQQQQ", "QQQQQQQQQQQQQQQQQQQQHEAGAWGHEE"
    for model in ("adjusted", "masked", "plain"):
        rows = Aligner(mode="local").pairs(pair[:1], pair[1:], evalue=True, evalue_model=model)
        shown = command("show", *pair, "--mode local --evalue --evalue-model", model).out
        assert f"E-value {rows['evalue'][0].as_py():.2g}" in shown
