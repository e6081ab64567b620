"""Dense families and rows of several sequences get the components and splits of the definition."""

import re

import pyarrow as pa
import pytest

from gpualign import Aligner, GpualignWarning, read
from gpualign.graphs import families, row_graph

from support.samples import DNA, PROTEIN, mutated
from support.sets import LINKINGS, by_length, components, identities_in, relatives

IGNORING = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")


def assert_no_leak(table, links, rows):
    both = {*links, *(pair[::-1] for pair in links)}
    leaders = components(rows, both)
    numbers = {leader: k for k, leader in enumerate(dict.fromkeys(map(leaders.get, rows)))}
    assert table["component"].drop_null().to_pylist() == [numbers[leaders[k]] for k in rows]
    parts = table["split"].to_pylist()
    assert all(parts[i] == parts[j] or None in (parts[i], parts[j]) for i, j in links)


@IGNORING
@pytest.mark.parametrize("loose", [0, 15, 80])
@pytest.mark.parametrize(("options", "filters"), LINKINGS)
@pytest.mark.quick(12)
def test_families_that_touch_and_that_do_not(rng, monkeypatch, options, filters, loose):
    monkeypatch.setattr(families, "FEWEST_SEQUENCES", 0)
    monkeypatch.setattr(row_graph, "FEWEST_IN_A_CLIQUE", rng.choice([5, 500]))
    letters = DNA if "strand" in options else PROTEIN
    roots = relatives(rng, letters, 13, rate=0.12)[:7]
    sequences = [mutated(rng, letters, rng.choice(roots), 0.015) for _ in range(100)]
    sequences += [mutated(rng, letters, rng.choice(roots), 0.3) for _ in range(loose)]
    links = identities_in(Aligner(**options, screen="off").search(sequences, sequences, **filters))
    aligner = Aligner(**options, screen="on")
    leaders = components(by_length(sequences), links)
    found = aligner.cluster(sequences, method="components", **filters)["representative_index"]
    assert found.to_pylist() == [leaders[k] for k in range(len(sequences))]
    assert_no_leak(aligner.split(sequences, folds=3, **filters), links, range(len(sequences)))


@IGNORING
@pytest.mark.parametrize(("options", "filters"), LINKINGS)
def test_rows_with_two_sequences(rng, options, filters):
    pool = [*relatives(rng, DNA if "strand" in options else PROTEIN, 400, rate=0.15), "", "AC?T"]
    rows = [rng.choices(pool, k=2) for _ in range(70)] + [
        ["", pool[0]],
        [pool[1], ""],
        [pool[2], "AC?T"],
    ]
    flat, filters = [each for row in rows for each in row], filters | {"skip_invalid": True}
    valid = [k for k, row in enumerate(rows) if "AC?T" not in row]
    found = identities_in(Aligner(**options, screen="off").search(flat, flat, **filters))
    # An empty cell is a missing chain, unless its row has no other.
    there = {k for k, each in enumerate(flat) if k // 2 in valid and (each or not flat[k ^ 1])}
    links = {(i // 2, j // 2) for i, j in found if i in there and j in there}
    table = read(pa.table(list(zip(*rows, strict=True)), ["a", "b"]), sequence_column="a,b")
    assert_no_leak(Aligner(**options).split(table, folds=4, **filters), links, valid)


def test_one_dense_family_names_a_threshold_that_parts_it(rng):
    root = "".join(rng.choices(PROTEIN, k=100))
    variants = [
        "".join(rng.choice(PROTEIN) if rng.random() < 0.08 else c for c in root) for _ in range(600)
    ]
    with pytest.warns(GpualignWarning) as caught:
        Aligner().split(variants, min_identity=0.6)
    (threshold,) = re.findall(r"min.identity.([\d.]+)", " ".join(str(w.message) for w in caught))
    assert Aligner().split(variants, min_identity=float(threshold))["split"].null_count == 0
    with pytest.warns(GpualignWarning) as caught:
        Aligner().split([root] * 600, min_identity=0.6)
    assert any("Most are equal" in str(each.message) for each in caught)


@pytest.mark.parametrize("mode", ["local", "semiglobal"])
def test_the_coverage_of_the_shorter(rng, mode, tmp_path):
    sequences, aligner = relatives(rng, PROTEIN, 60), Aligner(mode=mode, screen="on")

    def coverage(row):
        sides = ((-row[f"{side}_length"], row[f"{side}_coverage"]) for side in ("query", "target"))
        return max(sides)[1]

    every = aligner.all_vs_all(sequences, min_coverage=0.1, coverage_of="shorter")
    expected = [row for row in aligner.all_vs_all(sequences).to_pylist() if coverage(row) >= 0.9]
    filters = {"min_coverage": 0.9, "coverage_of": "shorter"}
    assert aligner.all_vs_all(sequences, **filters).to_pylist() == expected != []
    stored = aligner.cluster(sequences, method="components", order="input", links=every, **filters)
    leaders = components(range(60), {(row["target_index"], row["query_index"]) for row in expected})
    assert stored["representative_index"].to_pylist() == list(map(leaders.get, range(60)))
