"""No link joins two parts, the parts have their sizes, and few sequences are dropped for it."""

import json
import sys
from collections import Counter
from itertools import combinations, product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from Bio import SeqIO

import gpualign
from gpualign import Aligner, GpualignWarning, read
from gpualign.graphs.balance import DROPPED, SplitGoal
from gpualign.graphs.cutting import _components, cut_to_fit, graph_of

from support.running import write_fasta
from support.samples import DNA, PROTEIN
from support.sets import components, identities_in, relatives

FIFTHS, USUAL = dict.fromkeys("01234", 0.2), {"train": 0.8, "valid": 0.1, "test": 0.1}


def assert_balanced(parts, fractions, tolerance=0.02):
    counts = Counter(filter(None, parts))
    for name, share in fractions.items():
        assert abs(counts[name] / counts.total() - share) <= tolerance + 1e-9


def assert_no_leak(parts, links):
    assert all(parts[a] == parts[b] or None in (parts[a], parts[b]) for a, b in links)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("fractions", [FIFTHS, USUAL, {"a": 0.5, "b": 0.5}])
@pytest.mark.parametrize(("options", "least"), [({}, 0.85), ({"mode": "infix"}, 0.62), ({}, 0.55)])
@pytest.mark.filterwarnings("ignore:Global links miss", "ignore:.* by chance")
@pytest.mark.quick(5)
def test_no_link_joins_two_parts(rng, fractions, options, least):
    sequences = relatives(rng, DNA, 300, rate=0.1)
    links = identities_in(
        Aligner(**options, screen="off").search(sequences, sequences, min_identity=least)
    )

    def run(seed=0, **machine):
        aligner = Aligner(**options, **machine)
        return aligner.split(sequences, min_identity=least, fractions=fractions, seed=seed)

    table = run(screen="on", threads=3)
    assert_no_leak(parts := table["split"].to_pylist(), links)
    assert_balanced(parts, fractions)
    leaders = components(range(300), [*links, *(each[::-1] for each in links)])
    assert table["component"].to_pylist() == list(
        np.unique(list(leaders.values()), return_inverse=True)[1]
    )
    assert table.equals(run(screen="off", threads=1))
    assert not table.equals(run(seed=1))


def test_whole_components_are_placed_wherever_that_is_possible(rng):
    for _ in range(40):
        sizes = [rng.randint(3, 30) for _ in range(7)]
        goal = SplitGoal(
            np.array([0.5, 0.3, 0.2]), 0.02, np.zeros(sum(sizes), int), rng.randrange(9)
        )
        ways = np.array([np.bincount(each, sizes, 3) for each in product(range(3), repeat=7)])
        is_possible = (np.abs(ways / sum(sizes) - goal.fractions) <= 0.02 + 1e-12).all(axis=1).any()
        parts, misses = goal.placed(which := np.repeat(range(7), sizes))
        assert (misses.sizes == 0, len(set(zip(which, parts, strict=True)))) == (is_possible, 7)


def cut(count, links, fractions):
    graph, goal = (
        graph_of(count, np.array(links, np.int32).T),
        SplitGoal(np.array(fractions), 0.02, np.zeros(count, int), 0),
    )
    return cut_to_fit(graph, goal, goal.placed(_components(graph, np.ones(count, bool), None)))


def test_as_few_are_dropped_as_a_person_would(monkeypatch):
    cliques = [pair for k in range(0, 200, 20) for pair in combinations(range(k, k + 20), 2)]
    chain = [(k, k + 1) for k in range(499)]
    for count, links, fewest in (
        (500, chain, 4),
        (201, [*cliques, *((200, k) for k in range(200))], 1),
        (200, [*cliques, *((k, k + 20) for k in range(0, 180, 20))], 4),
        (300, list(combinations(range(100), 2)), 44),  # 56 of 256 are 22%
    ):
        parts = cut(count, links, [0.2] * 5)
        assert (parts == DROPPED).sum() <= fewest + (fewest == 4)
        assert_no_leak(named := [None if each == DROPPED else str(each) for each in parts], links)
        assert_balanced(named, FIFTHS)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    with pytest.warns(GpualignWarning, match="pip install pymetis"):
        assert (cut(500, chain, [0.2] * 5) == DROPPED).sum() < 20


def test_the_metadata_names_the_bisection(monkeypatch, rng):
    root = "".join(rng.choices(PROTEIN, k=300))
    chain = [root[k : k + 40] for k in range(0, 260, 2)]
    for name in ("metis", "breadth-first"):
        with pytest.warns(GpualignWarning):
            table = Aligner().split(chain, min_identity=0.8, folds=2)
        assert json.loads(table.schema.metadata[b"gpualign"])["bisection"] == name
        monkeypatch.setitem(sys.modules, "pymetis", None)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_classes_have_the_fractions_and_parts_have_all_columns(command, rng, tmp_path):
    sequences = relatives(rng, PROTEIN, 600)
    frame = pd.DataFrame(
        {
            "id": [f"s{k}" for k in range(600)],
            "Sequence": sequences,
            "label": [int(each[-1] < "G") for each in sequences],
            "note": rng.choices(["a b", "x,y"], k=600),
        }
    )
    frame.to_csv(tmp_path / "set.csv", index=False), frame.to_parquet(tmp_path / "set.parquet")
    for suffix, load in (("csv", pd.read_csv), ("parquet", pd.read_parquet)):
        told = command(
            f"split set.{suffix} --min-identity 0.8 --folds 5 --label-column label --parts "
            f"{suffix} -o {suffix}.parquet"
        ).err
        assert "No link joins two parts" in told
        parts = gpualign.read_result(f"{suffix}.parquet")["split"].to_pandas()
        for label in (0, 1):
            assert_balanced(parts[frame.label == label].dropna(), FIFTHS)
        for name in FIFTHS:
            assert load(tmp_path / suffix / f"{name}.{suffix}").equals(
                frame[parts == name].reset_index(drop=True)
            )


def test_parts_of_reads_keep_headers_and_qualities(command, rng, tmp_path):
    lines = [
        f"@r{k} lane "
        f"{k}\n{''.join(rng.choices(DNA, k=30))}\n+\n{''.join(rng.choices('#@I', k=30))}\n"
        for k in range(50)
    ]
    (tmp_path / "set.fq").write_text("".join(lines))
    rows = command("split set.fq --min-identity 0.9 --parts out/").out.splitlines()[1:]
    for name, share in USUAL.items():
        assert (tmp_path / "out" / f"{name}.fastq").read_text() == "".join(
            each for each, row in zip(lines, rows, strict=True) if name in row
        )
        assert len(list(SeqIO.parse(tmp_path / "out" / f"{name}.fastq", "fastq"))) == 50 * share
    assert "exists" in command("split set.fq --min-identity 0.9 --parts out/", code=1).err
    assert (
        "also holds test.fastq"
        in command("split set.fq --min-identity 0.9 --folds 2 --parts out").err
    )


def test_links_from_three_shards(command, rng, tmp_path):
    write_fasta(tmp_path / "set.fa", relatives(rng, DNA, 200))
    for shard in range(3):
        command(f"all-vs-all set.fa --min-identity 0.5 -o all/ --part-size 3000 --shard {shard}/3")
    assert (
        "Dropped"
        in command("split set.fa --links all --min-identity 0.55 --folds 5 -o out.parquet").err
    )
    parts = gpualign.read_result("out.parquet")["split"].to_pylist()
    assert_no_leak(
        parts,
        [
            pair
            for pair, value in identities_in(gpualign.read_result("all")).items()
            if value >= 0.55
        ],
    )
    assert_balanced(parts, FIFTHS)


def test_what_cannot_be_parted_is_kept_with_a_warning(rng):
    giant = ["ACGTTGCAAC"] * 60 + ["".join(rng.choices(DNA, k=30)) for _ in range(40)]
    for sequences, how in (
        (["ACGT"], {}),
        (["ACGT"] * 40, {}),
        (["ACGT"] * 40, {"folds": 4}),
        (giant, {"folds": 4, "no_drop": True}),
    ):
        with pytest.warns(GpualignWarning, match="sizes are not within"):
            parts = Aligner().split(sequences, min_identity=0.9, **how)["split"]
        assert (parts.null_count, len(set(parts[:60].to_pylist()))) == (0, 1)
    with pytest.warns(GpualignWarning, match="Skipped"):
        table = Aligner().split(
            pa.table({"sequence": ["AAAA", None, "CCCC"]}),
            min_identity=0.9,
            folds=2,
            skip_invalid=True,
        )
    assert (table["component"].to_pylist(), table["split"].null_count) == ([0, None, 1], 1)


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("--fractions a=0.8,b=0.1", 2, "sum to 0.9"),
        ("--fractions 0.8,0.2", 2, "no number for '0.8'"),
        ("--fractions ../a=0.5,b=0.5", 2, "one word"),
        ("--fractions a=0.5,A=0.5", 2, "one word"),
        ("--fractions a=nan,b=1", 2, "above 0"),
        ("--folds 3", 2, "has 2 sequences"),
        ("--folds 2 --fractions a=1", 2, "not both"),
        ("--label-column kind", 1, "has no column 'kind'"),
        ("--format clstr", 2, "cannot hold"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(command, tmp_path, words, code, cause):
    (tmp_path / "set.csv").write_text("id,sequence\na,ACGT\nb,TTTT\n")
    assert (
        cause
        in command("split set.csv --min-identity 0.9 -o out.tsv --parts out", words, code=code).err
    )
    assert [each.name for each in tmp_path.iterdir()] == ["set.csv"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* that BLOSUM62 lacks")
@pytest.mark.filterwarnings("ignore:Dropped")
def test_netgpi_keeps_as_many_as_graphpart(data):
    path, aligner = (
        data / "sets" / "netgpi.tsv.gz",
        Aligner(preset="emboss", mode="semiglobal", identity="full"),
    )
    parts = aligner.split(read(path), min_identity=0.3, folds=5, label_column="label")[
        "split"
    ].to_pylist()
    assert 1 - parts.count(None) / len(parts) >= 0.9969
    assert_no_leak(parts, identities_in(aligner.search(path, path, min_identity=0.3, screen="off")))
    for _, rows in pd.read_csv(path, sep="\t").groupby("label"):
        assert_balanced([parts[k] for k in rows.index], FIFTHS)


@pytest.mark.filterwarnings("ignore:Equal sequences are in two parts")
def test_rows_of_no_group_are_not_linked_by_a_chain_that_they_share():
    chains = {"heavy": ["HEAGAWGHEE"] * 4, "light": ["MKV", "PPW", "CCD", "YYF"]}
    rows = read(pa.table(chains | {"lab": ["x", "x", None, None]}), sequence_column=list(chains))
    with pytest.warns(GpualignWarning, match="in no pair"):
        table = Aligner().split(rows, min_identity=0.9, group_by="lab", folds=2)
    assert table["component"].to_pylist() == [0, 0, 1, 2]
