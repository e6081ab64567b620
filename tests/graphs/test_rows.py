"""Rows that lack a chain, rows that join several, and rows that must stay together."""

from collections import Counter, defaultdict

import pandas as pd
import pytest

from gpualign import Aligner, GpualignWarning, InputError, Job, read

from support.samples import PROTEIN


@pytest.fixture
def drawn(rng):
    return lambda count: ["".join(rng.choices(PROTEIN, k=50)) for _ in range(count)]


def components_of(table, aligner=None, **linking):
    wanted = linking or {"min_identity": 0.8}
    return (aligner or Aligner()).split(table, fractions="all=1", **wanted)["component"].to_pylist()


@pytest.mark.parametrize("absent", [None, "", "n/a"])
def test_a_missing_chain_links_nothing_and_hides_nothing(drawn, absent):
    a, b, c, d = drawn(4)
    rows = pd.DataFrame({"alpha": [a, absent, b, c, absent], "beta": [absent, a, absent, d, d]})
    given = read(rows, sequence_column=["alpha", "beta"], missing="n/a")
    assert components_of(given, Aligner(preset="edit"), max_distance=1) == [0, 0, 1, 2, 2]
    kept = Aligner().purge(given, [d], min_identity=0.8).to_pandas()
    assert kept.fillna("null").equals(rows[:3].fillna("null"))


def test_a_row_needs_one_chain_and_a_column_needs_none(drawn):
    rows = pd.DataFrame({"heavy": [*drawn(2), None], "light": [float("nan")] * 3})
    with pytest.warns(GpualignWarning, match="no sequence in its column 'light'"):
        assert components_of(read(rows[:2], sequence_column="heavy,light")) == [0, 1]
    with pytest.raises(InputError, match="record 3: the sequence is null"):
        components_of(read(rows, sequence_column="heavy,light"))


def test_a_csv_file_of_just_the_two_columns(tmp_path, drawn):
    a, b, c = drawn(3)
    (path := tmp_path / "rows.csv").write_text(f"heavy,light\n{a},{b}\n{c},\n{b},\n")
    assert components_of(read(path, sequence_column="heavy,light")) == [0, 1, 0]


def test_chains_between_colons(command, tmp_path, drawn):
    a, b, c, d, e = drawn(5)
    records = {"trimer": f"{a}:{a}:{b}", "single": b, "dimer": f"{c}:{d}", "other": e}
    text = "".join(f">{name}\n{letters}\n" for name, letters in records.items())
    (tmp_path / "jobs.fa").write_text(text)
    assert components_of(tmp_path / "jobs.fa") == [0, 0, 1, 2]
    (tmp_path / "test.fa").write_text(f">t\n{e}:{d}\n")
    kept = command("purge jobs.fa --against test.fa --min-identity 0.8").out
    assert kept == text.partition(">dimer")[0]
    refusal = command("cluster jobs.fa --min-identity 0.8", code=1).err
    assert "record 1 (trimer), position 51: ':' joins the chains" in refusal
    assert "--" not in refusal


def test_groups_stay_together_with_their_links(drawn):
    letters = drawn(24)
    letters[23] = letters[0]
    rows = pd.DataFrame({"sequence": letters, "lab": [k // 3 for k in range(24)]})
    table = Aligner().split(rows, folds=4, together="lab", min_identity=0.8).to_pandas()
    job = Job.split(Aligner(), rows, folds=4, together="lab", min_identity=0.8)
    assert job.estimate().rows == 24
    assert table.groupby(rows.lab).split.nunique().tolist() == [1] * 8
    assert (table.split[0], table.split.value_counts().tolist()) == (table.split[23], [6] * 4)


def test_linked_groups_are_parted_by_dropping_their_links_and_never_cut(drawn):
    """Twelve labs make one component, since each shares a sequence with the next."""
    letters, labs = drawn(240), [k // 20 for k in range(240)]
    for k in range(20, 240, 20):
        letters[k] = letters[k - 1]
    rows = pd.DataFrame({"sequence": letters, "lab": labs})
    with pytest.warns(GpualignWarning, match="Dropped 2 sequences"):
        parts = Aligner().split(rows, folds=3, together="lab", min_identity=0.8)["split"]
    homes = defaultdict(set)
    for sequence, lab, part in zip(letters, labs, parts.to_pylist(), strict=True):
        homes[sequence].add(part)
        homes[lab].add(part)
    assert all(len(each - {None}) <= 1 for each in homes.values())
    assert sorted(Counter(parts.drop_null().to_pylist()).values())[0] >= 78


def test_a_group_that_is_too_large_keeps_all_its_rows(drawn):
    rows = pd.DataFrame({"sequence": drawn(20), "lab": ["big"] * 14 + [*"aabb", "", ""]})
    with pytest.warns(GpualignWarning) as issued:
        parts = Aligner().split(rows, folds=2, together="lab", min_identity=0.8)["split"]
    assert sorted(Counter(parts.to_pylist()).values()) == [6, 14]
    assert ["nothing in column 'lab'" in str(e.message) for e in issued] == [True, False]
