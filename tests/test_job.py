"""Whatever the command can do, a Python program can: files, frames, datasets and their errors."""

import dataclasses
import pickle
import shutil
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import gpualign
from gpualign import (
    Aligner,
    GpualignWarning,
    InputError,
    Job,
    OptionError,
    OutputError,
    read,
    read_result,
)

from support.family import rows_in
from support.running import write_fasta

SET = {"a": "ACGTTGCA", "b": "ACGTGCA", "c": "TTGCAAC"}
COLUMNS = {"id": list(SET), "sequence": list(SET.values())}
EXPECTED = Aligner().all_vs_all(SET).to_pylist()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fasta(tmp_path / "abc.fa", SET)
    write_fasta(tmp_path / "ab.fa", {name: SET[name] for name in "ab"})
    (tmp_path / "c.tsv").write_text("Entry\tsequence\nc\tTTGCAAC\n")


FORMS = {
    "read": lambda: read("abc.fa"),
    "path": lambda: Path("abc.fa"),
    "several": lambda: read("ab.fa", Path("c.tsv"), id_column="Entry"),
    "a list of several": lambda: read(["ab.fa", "c.tsv"], id_column="Entry"),
    "pandas": lambda: pd.DataFrame(COLUMNS | {"other": [object()] * 3}),
    "pandas by index": lambda: pd.DataFrame(COLUMNS).set_index("id"),
    "pandas of Seqs": lambda: pd.DataFrame(
        COLUMNS | {"sequence": pd.Series(list(map(Seq, SET.values())), dtype=object)}
    ),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "lazy polars": lambda: pl.LazyFrame(COLUMNS),
    "arrow": lambda: pa.table(COLUMNS),
    "other names": lambda: read(
        pa.table(list(COLUMNS.values()), ["x", "y"]), id_column="x", sequence_column="y"
    ),
    "records": lambda: SeqIO.parse("abc.fa", "fasta"),
    "records by key": lambda: {name: SeqRecord(Seq(each)) for name, each in SET.items()},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_input_keeps_its_ids_and_can_be_run_again(form):
    job = Job.all_vs_all(Aligner(), FORMS[form]())
    copy = pickle.loads(pickle.dumps(job))
    assert job.table().to_pylist() == job.stream().read_all().to_pylist() == EXPECTED
    copy.write("out/", part_size=1)
    assert read_result("out").to_pylist() == EXPECTED


@pytest.mark.parametrize("form", [str, str.encode])
def test_a_lone_genome_outlives_the_list_that_held_it(form):
    job = Job.search(Aligner(mode="infix"), ["GATTACA"], [form("C" * 70_000 + "GATTACA")])
    others = ["T" * 70_007 for _ in range(9)]  # These would take its memory, if that were free.
    for each in (job, pickle.loads(pickle.dumps(job))):
        (row,) = each.table().to_pylist()
        assert (row["target_start"], row["target_end"]) == (70_000, len(others[0]))
    with pytest.raises(InputError, match="70001"):
        Aligner(alphabet="dna").search(["GATTACA"], [form("C" * 70_000 + "é")])


def test_a_string_is_letters_and_reading_is_lazy():
    with pytest.raises(InputError, match="Put a single sequence in a list"):
        Aligner().all_vs_all("abc.fa")
    job = Job.all_vs_all(Aligner(), read("later.fa"))
    with pytest.raises(InputError, match=r"later\.fa does not exist"):
        job.table()
    shutil.copy("abc.fa", "later.fa")
    assert job.table().to_pylist() == EXPECTED
    with pytest.raises(dataclasses.FrozenInstanceError):
        job.anything = 1


def test_a_fault_is_placed_within_its_own_file():
    Path("bad.fa").write_text(">x\nAC\n>y\nA?\n")
    with pytest.raises(InputError, match=r"^bad\.fa, record 2 \(y\), position 2"):
        Aligner().all_vs_all(read("ab.fa", "bad.fa", "c.tsv", id_column="Entry"))


def test_each_shape_gives_what_its_command_does(command, family):
    local, queries, targets = Aligner(mode="local"), read("queries.parquet"), read("set.fa")
    Path("ids.csv").write_text("query_id,target_id\ns3,s1\ns2,s2\n")
    for words, job in {
        "pairs pairs.parquet --keep weight": Job.pairs(
            Aligner(), read("pairs.parquet", keep="weight")
        ),
        "pairs ids.csv --sequences set.fa": Job.pairs(
            Aligner(), read("ids.csv", sequences="set.fa")
        ),
        "pairs queries.parquet queries.fa": Job.pairs(Aligner(), queries, Path("queries.fa")),
        "search queries.parquet set.fa --top 2": Job.search(local, queries, targets, top=2),
        "find queries.parquet set.fa --max-distance 9": Job.find(
            Aligner(), queries, targets, max_distance=9
        ),
    }.items():
        command(words, "--overwrite -o theirs.parquet")
        summary = job.write("ours.parquet", overwrite=True)
        ours, theirs = read_result("ours.parquet"), pq.read_table("theirs.parquet")
        assert ours.to_pylist() == theirs.to_pylist() == job.table().to_pylist() != []
        assert (ours.schema.metadata, summary.rows) == (theirs.schema.metadata, len(ours))
    assert len(Aligner().pairs(pd.read_parquet("pairs.parquet"))) == 150


def test_shards_progress_status_and_the_estimate(command, family):
    job, seen = Job.all_vs_all(Aligner(), read("set.fa")), []
    first = job.write("out/", part_size=40, shard="0/2", progress=lambda *each: seen.append(each))
    assert (seen == sorted(seen), len(seen) > 1, seen[-1]) == (
        True,
        True,
        (first.pairs, first.pairs),
    )
    found = gpualign.status("out")
    assert (len(found.done), found.complete) == (len(list(Path("out").glob("part-*"))), False)
    with pytest.raises(InputError, match="incomplete"):
        read_result("out")
    second = job.write(Path("out"), shard="1/2")
    expected = job.estimate(part_size=40)
    assert (expected.pairs, expected.cells, expected.parts) == (
        276,
        first.cells + second.cells,
        len(found.done + found.missing),
    )
    assert read_result("out").to_pylist() == rows_in("out") == job.table().to_pylist()
    assert gpualign.convert("out", "out.sam", "set.fa") == 276
    assert Path("out.sam").read_text() == command("all-vs-all set.fa --format sam").out


def test_plain_ids_compare_join_and_sort():
    job = Job.search(Aligner(), SET, SET)
    job.write("out.parquet")
    for table in (
        Aligner().search(SET, SET, plain_ids=True),
        read_result("out.parquet", plain_ids=True),
    ):
        frame = table.to_pandas()
        assert (frame.query_id == frame.target_id).sum() == 3
        assert (
            len(pl.from_arrow(table).join(pl.DataFrame(COLUMNS), left_on="query_id", right_on="id"))
            == 9
        )
        assert table.sort_by("target_id")["target_id"].to_pylist() == list("aaabbbccc")


def test_errors_and_warnings_name_keywords():
    def told(kind, call):
        with pytest.raises(kind) as raised:
            call()
        assert " --" not in str(pickle.loads(pickle.dumps(raised.value)))
        return str(raised.value)

    job = Job.all_vs_all(Aligner(), SET)
    assert "pass skip_invalid=True." in told(InputError, lambda: Aligner().all_vs_all(["A", None]))
    assert "pass overwrite=True." in told(OutputError, lambda: job.write("c.tsv"))
    assert told(OptionError, lambda: job.write("x.tsv", shard="0/2")).startswith("shard is for")
    assert 'Add mode="local".' in told(OptionError, lambda: Aligner(evalue=True).align("A", "A"))
    assert "with id_column." in told(
        InputError, lambda: Aligner().all_vs_all(read("c.tsv", id_column="x"))
    )
    with pytest.warns(GpualignWarning, match='adjacent_gaps="forbidden" rules'):
        Aligner(match=1, mismatch=-9, gap=1).align("A", "C")
