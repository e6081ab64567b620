"""Bad records stop a run by name, or are listed and passed over; and pairs given as ids."""

import io

import pandas as pd
import pytest

from gpualign import Aligner, GpualignWarning
from gpualign.formats.readers import source

from support.running import write_fasta

GOOD = "@good{0}\nACGTACGT\n+\n@IIIIIII\n"
BROKEN = {
    "a letter": ("@bad\nACG7ACGT\n+\nIIIIIIII\n", "record 2 (bad), position 4: '7' is not"),
    "few qualities": ("@bad\nACGTACGT\n+\nIII\n\n", "record 2 (bad): it has 8 letters"),
    "many qualities": ("@bad\nACGT\n+\nIIIIII\n", "record 2 (bad): it has 4 letters"),
    "no plus": ("@bad\nACGT\n", "record 2 (bad): the next title comes before"),
    "no title": ("ACGT\n+\nIIII\n", "record 2: it does not begin with '@'"),
    "a space": ("@bad\nACGT\n+\nI II\n", "record 2 (bad): ' ' is no letter"),
}


def table_of(printed):
    return pd.read_csv(io.StringIO(printed.out), sep="\t")


@pytest.mark.parametrize("kind", BROKEN)
def test_a_bad_fastq_record_keeps_its_row(command, tmp_path, monkeypatch, kind):
    record, words = BROKEN[kind]
    (tmp_path / "reads.fq").write_text(GOOD.format(1) + record + GOOD.format(2) + GOOD.format(3))
    write_fasta(tmp_path / "targets.fa", ["ACGTACGT"] * 4)
    refusal = command("pairs reads.fq targets.fa", code=1).err
    assert f"reads.fq, {words}" in refusal
    assert "pass --skip-invalid" in refusal
    for size in (2**22, *range(30, 60, 7)):
        monkeypatch.setattr(source, "BLOCK_BYTES", size)
        printed = command("pairs reads.fq targets.fa --skip-invalid --aligned -q")
        listed, count = printed.err.splitlines()
        assert (words in listed, count) == (True, "Warning: Skipped 1 invalid record in all.")
        table = table_of(printed)
        assert table["score"].fillna(-1).tolist() == [16, -1, 16, 16]
        kept = ["query_index", "target_index", "target_id", "target_length"]
        assert table.iloc[1].drop("query_id").dropna().index.tolist() == kept


def test_a_line_of_spaces_is_no_row(command, tmp_path):
    (tmp_path / "pairs.csv").write_text("query,target\nAC,AC\n  \nA,A\n")
    assert table_of(command("pairs pairs.csv"))["score"].tolist() == [4, 2]


def test_a_bad_row_of_a_table_keeps_its_place(command, tmp_path):
    (tmp_path / "pairs.csv").write_text(
        "query,target\nAC,AC\n\nAC,AC,AC\n,,\nA,A\nAC\nA!,A\nCC,CC\n"
    )
    printed = command("pairs pairs.csv --skip-invalid -q")
    assert table_of(printed)["score"].fillna(-1).tolist() == [4, -1, 2, -1, -1, 4]
    assert printed.err.endswith("Skipped 3 invalid records in all.\n")
    assert "record 4: it has 1 cell," in printed.err
    assert table_of(command("pairs pairs.csv --skip-invalid --min-score -99"))[
        "score"
    ].tolist() == [4, 2, 4]


@pytest.mark.filterwarnings("ignore:In all-vs-all")
@pytest.mark.parametrize("request_", [{}, {"top": 2}, {"report": "score"}], ids=str)
def test_a_set_loses_its_bad_records_and_keeps_its_indices(request_):
    good = {"a": "ACGTACGTACGT", "c": "TTTT", "e": "GGGGGGGGGGGGGGGG", "f": "AC"}
    mixed = dict(sorted((good | {"b": "AC?T", "d": None}).items()))
    for run in (Aligner().all_vs_all, lambda each, **more: Aligner().search(each, each, **more)):
        with pytest.warns(GpualignWarning, match="Skipped") as caught:
            found = run(mixed, skip_invalid=True, **request_).to_pylist()
        assert "record 4 (d): the sequence is null" in str(caught[1].message)
        expected = run(good, **request_).to_pylist()
        for row in expected:
            row |= {f"{s}_index": list(mixed).index(row[f"{s}_id"]) for s in ("query", "target")}
        assert found == expected


def test_a_table_of_ids_gives_what_a_table_of_sequences_does(command, tmp_path):
    known = {"007": "ACGTTGCA", "NA": "ACGTGCA", "7": "TTGCAAC", "unused": "AC?"}
    write_fasta(tmp_path / "set.fa", known)
    pairs = [("7", "007"), ("NA", "NA"), ("007", "NA")]
    rows = [f"{a};{b};{known[a]};{known[b]};{k}\n" for k, (a, b) in enumerate(pairs)]
    (tmp_path / "full.csv").write_text("query_id;target_id;query;target;rank\n" + "".join(rows))
    (tmp_path / "ids.csv").write_text("a;b;x;y;rank\n" + "".join(rows))
    by_id = "pairs ids.csv --sequences set.fa --query-column a --target-column b --keep rank"
    assert command(by_id).out == command("pairs full.csv --keep rank").out


def test_unknown_and_ambiguous_ids(command, tmp_path):
    (tmp_path / "set.fa").write_text(">a\nAC\n>b\nAC\n>b\nGG\n>a\nAC\n")
    (tmp_path / "ids.tsv").write_text("query_id\ttarget_id\na\ta\nz\ta\na\tb\n")
    assert (
        "record 2 (z): set.fa has no such id"
        in command("pairs ids.tsv --sequences set.fa", code=1).err
    )
    printed = command("pairs ids.tsv --sequences set.fa --skip-invalid")
    assert table_of(printed)["score"].fillna(-1).tolist() == [4, -1, -1]
    assert "record 3 (b): set.fa has different sequences of this id" in printed.err


def test_duplicate_ids_are_kept_with_one_warning(command, tmp_path):
    (tmp_path / "set.fa").write_text(">a\nAC\n>b\nAC\n>b\nGG\n>a\nACG\n")
    printed = command("search set.fa set.fa -q")
    assert (len(table_of(printed)), printed.err.count("\n")) == (16, 1)
    assert table_of(printed)["target_id"].tolist() == [*"abba"] * 4
    assert "2 duplicate ids, such as 'a'" in printed.err
    assert "SAM could not tell them apart" in command("all-vs-all set.fa -o x.sam", code=1).err


def test_a_warning_about_many_files_names_only_the_first(command, tmp_path):
    names = [f"{k}.fa" for k in range(5)]
    for name in names:
        (tmp_path / name).write_text(">a\nAC-GT\n")
    told = command("all-vs-all -q", *names).err
    assert "0.fa with 4 further files has 1 duplicate id" in told
    assert "0.fa with 4 further files is already aligned" in told
