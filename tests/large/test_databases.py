"""`convert` makes a database of any set, and an Arrow file is mapped."""

import os
import re
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.parquet as pq
import pytest
from Bio import SeqIO

from gpualign import Aligner, InputError, Job, convert, read
from gpualign.formats.reader import Reader
from gpualign.formats.readers import feather as reader
from gpualign.mapped import is_mapped

FASTA = '>a first  one\nMKV\nLA*\n>b\nmk-v\n>c|1 "third", x\n\n'
ROWS = [("a", "MKVLA*", "first  one"), ("b", "mk-v", ""), ("c|1", "", '"third", x')]


@pytest.mark.parametrize("suffix", ["arrow", "feather", "parquet", "tsv", "csv.gz"])
def test_a_set_goes_through_a_table_and_back_with_nothing_lost(command, suffix):
    Path("in.fa").write_text(FASTA)
    assert "dropped" not in command(f"convert in.fa -o set.{suffix}").err
    command(f"convert set.{suffix} -o again.arrow")
    table = feather.read_table("again.arrow")
    assert table.column_names == ["id", "sequence", "description"]
    assert [tuple(e or "" for e in row.values()) for row in table.to_pylist()] == ROWS
    command(f"convert set.{suffix} -o back.fa")
    found, given = ([*SeqIO.parse(name, "fasta")] for name in ("back.fa", "in.fa"))
    assert [(e.description, e.seq) for e in found] == [(e.description, e.seq) for e in given]


def test_several_files_are_one_set_and_a_table_keeps_its_other_columns(command):
    columns = {"mass": [1.5], "acc": ["p"], "letters": ["MKV"], "id": [7]}
    pq.write_table(pa.table(columns | {"host": pa.array(["x"]).dictionary_encode()}), "a.parquet")
    Path("b.fq").write_text("@r one\nACGT\n+\nIIII\n")
    command("convert a.parquet b.fq --sequence-column letters --id-column acc -o set.arrow")
    assert feather.read_table("set.arrow").to_pydict() == {
        "id": ["p", "r"],
        "sequence": ["MKV", "ACGT"],
        "description": ["", "one"],
        "mass": [1.5, None],
        "id_given": [7, None],
        "host": ["x", None],
        "quality": [None, "IIII"],
    }


@pytest.mark.usefixtures("small_slabs")
@pytest.mark.parametrize("writer", ["ours", "pyarrow", "compressed", "polars", "stream"])
def test_a_database_gives_the_rows_of_its_fasta(command, family, monkeypatch, writer):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 300)
    monkeypatch.setattr(reader, "_FEWEST_ROWS", 1)
    table = pa.table({"id": [f"s{k}" for k in range(24)], "sequence": family[:24]})
    {
        "ours": lambda path: convert(read("set.fa"), path),
        "pyarrow": lambda path: feather.write_feather(table, path, "uncompressed"),
        "compressed": lambda path: feather.write_feather(table, path, "zstd"),
        "polars": pl.from_arrow(table).write_ipc,
        "stream": pl.from_arrow(table).write_ipc_stream,
    }[writer]("db.arrow")
    expected = command("search queries.fa set.fa --top 3 --evalue").out
    for memory in ("1M", "1G"):
        assert (
            command("search queries.fa db.arrow --top 3 --evalue --memory", memory).out == expected
        )
    if writer != "compressed":
        chunks = [each for each in Reader(read("db.arrow")).sequences() if each.lengths.sum() > 12]
        assert len(chunks) > 1
        assert all(is_mapped(each.letters.buffers()[2]) for each in chunks)


def test_views_are_read_wherever_their_text_lies(command, rng):
    given = [rng.choice("ACGT") * rng.choice([1, 12, *range(13, 99)]) for _ in range(200)]
    frame = pl.concat(pl.DataFrame({"sequence": given[k : k + 50]}) for k in range(0, 200, 50))
    for rows in (range(200), [*range(90, 200), *range(60)], rng.choices(range(200), k=150)):
        frame.rechunk()[list(rows)].write_ipc("db.arrow")
        chunks = Reader(read("db.arrow")).sequences()
        assert [e.as_py().decode() for c in chunks for e in c.letters] == [given[k] for k in rows]


@pytest.mark.parametrize("has_views", [False, True])
def test_a_cut_or_damaged_database_gets_a_clear_error_or_none(command, family, has_views):
    convert("set.fa", "db.arrow")
    if has_views:
        pl.from_arrow(feather.read_table("db.arrow", memory_map=False)).write_ipc("db.arrow")
    whole, refused = Path("db.arrow").read_bytes(), 0
    for size in (7, 100, len(whole) // 2, len(whole) - 1):
        Path("bad.arrow").write_bytes(whole[:size])
        assert "bad.arrow is damaged or cut short" in command("all-vs-all bad.arrow", code=1).err
    if has_views and int(pa.__version__.split(".")[0]) < 23:
        pytest.skip("this Arrow itself aborts on a damaged layout of views")
    for place in range(8, len(whole) - 4, 8):  # Each number of the layout is spoilt in turn.
        Path("bad.arrow").write_bytes(whole[:place] + b"\xf7\x7f\x7f\x7f" + whole[place + 4 :])
        try:
            list(Reader(read("bad.arrow")).sequences())
        except InputError as error:
            refused += "bad.arrow" in str(error)
    assert refused > 24 * 2


@pytest.mark.parametrize("change", ["cut", "rewritten"])
@pytest.mark.usefixtures("small_slabs")
def test_a_database_that_changes_during_a_run_stops_it(tmp_path, family, change):
    path, out = tmp_path / "db.arrow", tmp_path / "out.tsv"
    feather.write_feather(pa.table({"sequence": [*filter(None, family)]}), path, "uncompressed")

    def spoil(*_):
        if change == "cut":
            os.truncate(path, 100)
        else:
            with path.open("r+b") as file:
                file.write(re.sub(rb"(?<=[A-Z]{9})A", b"C", path.read_bytes()))
            os.utime(path, (0, 0))

    job = Job.search(Aligner(memory="1M", threads=1), family[:2], path)
    with pytest.raises(InputError, match=r"db\.arrow has changed during the run"):
        job.write(out, progress=spoil)
    assert not out.exists()
