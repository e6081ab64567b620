"""We read what Biopython, pandas, Polars and DuckDB write, and they read what we write."""

import json
import zipfile

import duckdb
import fastparquet
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio import Align, SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from gpualign import Aligner, InputError, read, read_result

from support.running import write_fasta
from support.samples import DNA, PROTEIN

COLUMNS = {
    "id": ["a", "b", "c", "d"],
    "sequence": ["ACGTACGTTGCAAC", "ACGTACGTTGCAAG", "TTGACCAGT", "GGCATCGACTACGATC"],
    "target": ["ACGT", "ACGGT", "TTGA", "A" * 20],
    "kind": ["x", "x", "y", "a label of over twelve bytes"],
}


def records_in(path):
    """Returns the ids and the letters, from each sequence's alignment with itself."""
    rows = Aligner().pairs(read(path), read(path), aligned=True).to_pydict()
    return list(zip(rows["query_id"], rows["query_aligned"], strict=True))


@pytest.mark.parametrize("description", ["", "some words"])
@pytest.mark.parametrize("size", [12, 60, 130])
@pytest.mark.parametrize("letters", [DNA, PROTEIN])
@pytest.mark.parametrize(
    "name",
    [
        "fasta",
        "fasta-2line",
        "fastq",
        "genbank",
        "embl",
        "imgt",
        "pir",
        "stockholm",
        "clustal",
        "tab",
    ],
)
def test_bio_seqio(tmp_path, rng, name, letters, size, description):
    expected = [(f"r{k}", "".join(rng.choices(letters, k=size))) for k in range(3)]
    kind = {"molecule_type": "DNA" if letters == DNA else "protein"}
    qualities = {"phred_quality": [30] * size}
    records = (
        SeqRecord(Seq(text), id, "<unknown name>", description, None, None, kind, qualities)
        for id, text in expected
    )
    SeqIO.write(records, tmp_path / "set", name)
    assert records_in(tmp_path / "set") == expected


@pytest.mark.parametrize("name", ["clustal", "stockholm", "fasta", "a2m"])
def test_bio_align(tmp_path, rng, name):
    expected = [(f"r{k}", "".join(rng.choices(PROTEIN, k=130))) for k in range(3)]
    alignment = Align.Alignment([SeqRecord(Seq(text), id, description="") for id, text in expected])
    alignment.column_annotations = {"state": "D" * 130} if name == "a2m" else {}
    Align.write(alignment, tmp_path / "set", name)
    assert records_in(tmp_path / "set") == expected


def by_polars(method, kind=pl.String, **options):
    return lambda path: getattr(pl.DataFrame(COLUMNS).cast(kind), method)(path, **options)


def by_pandas(method, kind=str, **options):
    return lambda path: getattr(pd.DataFrame(COLUMNS).astype(kind), method)(path, **options)


def by_duckdb(name):
    return lambda path: duckdb.from_arrow(pa.table(COLUMNS)).query(
        "t", f"copy t to '{path}' (format {name})"
    )


def with_views(path):
    pq.write_table(pa.table(pl.DataFrame(COLUMNS)), path)


ENUM = pl.Enum(sorted({cell for column in COLUMNS.values() for cell in column}))
WRITERS = {
    **{
        f"polars {method} {kind}"[:40]: by_polars(f"write_{method}", kind)
        for method in ("parquet", "ipc", "ipc_stream")
        for kind in (pl.String, pl.Categorical, ENUM)
    },
    **{f"polars {method}": by_polars(f"write_{method}") for method in ("csv", "ndjson")},
    **{
        f"pandas {method} {kind}": by_pandas(f"to_{method}", kind)
        for method in ("parquet", "feather", "csv")
        for kind in ("string", "category")
    },
    "pandas json": by_pandas("to_json", orient="records", lines=True),
    "pandas excel": by_pandas("to_excel"),
    "fastparquet": lambda path: fastparquet.write(path, pd.DataFrame(COLUMNS, dtype=object)),
    **{f"duckdb {name}": by_duckdb(name) for name in ("parquet", "csv", "json")},
    "arrow views": with_views,
}


@pytest.mark.parametrize("writer", WRITERS)
def test_tables_in_every_role(command, tmp_path, writer):
    WRITERS[writer](str(tmp_path / "t.xlsx"))
    pq.write_table(pa.table(COLUMNS), "plain.parquet")
    for job in (
        "all-vs-all {} --group-by kind",
        "pairs {} --query-column sequence --keep kind --keep id",
        "split {} --min-identity 0.9 --folds 2 --label-column kind",
    ):
        assert command(job.format("t.xlsx")).out == command(job.format("plain.parquet")).out
    command("pairs t.xlsx --query-column sequence --keep kind -o out.parquet")
    assert pd.read_parquet("out.parquet")["kind"].tolist() == COLUMNS["kind"]
    command("cluster t.xlsx --min-identity 0.9 --representatives kept.parquet")
    assert read_result("kept.parquet")["kind"].to_pylist() == [
        COLUMNS["kind"][k] for k in (3, 0, 2)
    ]


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
def test_polars_in_memory_and_as_a_filter_of_results(command, kind):
    frame, aligner = pl.DataFrame(COLUMNS).cast(kind), Aligner()
    frame = frame.with_columns(listed=pl.concat_list("id"), both=pl.struct("id", "kind"))
    kept = aligner.pairs(read(frame, query_column="sequence", keep=["listed", "both"]))
    assert kept["listed"].to_pylist() == [[each] for each in COLUMNS["id"]]
    expected = aligner.all_vs_all(COLUMNS["sequence"])
    assert aligner.all_vs_all(frame["sequence"]).equals(expected)
    frame.write_parquet("set.parquet")
    command("all-vs-all set.parquet -o hits.parquet")
    pl.read_parquet("hits.parquet").write_parquet("again.parquet")
    for flags in ("--format paf", "--format matrix"):
        assert (
            command("convert again.parquet", flags).out
            == command("convert hits.parquet", flags).out
        )


def test_fastparquet_reads_our_numbers_and_the_kept_ones(command, rng):
    kept = {f"b{bits}": [rng.getrandbits(bits) for _ in range(300)] for bits in (3, 27, 28, 62)}
    sides = {side: ["A" * rng.randint(1, 30) for _ in range(300)] for side in ("query", "target")}
    pq.write_table(pa.table(sides | kept), "pairs.parquet")
    command("pairs pairs.parquet -o out.parquet --keep", " --keep ".join(kept))
    with open("out.parquet", "rb") as file:
        theirs = fastparquet.ParquetFile(file).to_pandas()
    ours = pq.read_table("out.parquet")
    for name in ("query_index", "score", *kept):
        assert (
            theirs[name].tolist() == ours[name].to_pylist() == kept.get(name, theirs[name].tolist())
        )


def test_containers(tmp_path):
    text, expected = b">a\nACGTACGT\n", [("a", "ACGTACGT")]
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        for name in ("./a.fasta", "./.hidden.fasta", "./__MACOSX/a.fasta"):
            archive.writestr(name, text)
    skippable = b"\x50\x2a\x4d\x18\4\0\0\0size"
    frames = (skippable + pa.compress(part, "zstd", asbytes=True) for part in (text[:5], text[5:]))
    (tmp_path / "set.zst").write_bytes(b"".join(frames))
    book = openpyxl.Workbook()
    for row in (["id", "sequence"], ["a", "ACGT_x000D_\nACGT"]):
        book.active.append(row)
    book.save(tmp_path / "set.xlsx")
    for name in ("set.zip", "set.zst", "set.xlsx"):
        assert records_in(tmp_path / name) == expected


@pytest.fixture(params=[100, 2**22])
def write_lines(request, tmp_path, monkeypatch):
    """Writes JSON Lines, which are then read in many blocks or in one."""
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", request.param)

    def write(rows, above=""):
        (tmp_path / "t.jsonl").write_text(above + "".join(f"{json.dumps(row)}\n" for row in rows))
        return tmp_path / "t.jsonl"

    return write


def test_an_id_that_first_appears_late(write_lines):
    path = write_lines([{"sequence": "ACGT"}] * 30 + [{"sequence": "ACGT", "id": "late"}])
    assert [name for name, _ in records_in(path)] == [*map(str, range(30)), "late"]


@pytest.mark.parametrize(
    ("early", "late", "expected"),
    [
        ({"w": 1}, 0.5, [1, 0.5]),
        ({"w": None}, "text", [None, "text"]),
        ({}, 3, [None, 3]),
        ({"w": 1}, "text", ["1", "text"]),
        ({"w": [1]}, True, ["[1]", "true"]),
    ],
)
def test_a_kept_column_whose_type_changes(command, write_lines, early, late, expected):
    pair = {"query": "ACGT", "target": "ACG", "sequence": "ACGT"}
    rows = [pair | early] * 30 + [pair | {"w": late, "sequence": "TTTT"}]
    write_lines(rows)
    command("pairs t.jsonl --keep w -o out.parquet")
    assert pq.read_table("out.parquet")["w"].to_pylist()[-2:] == expected
    command("cluster t.jsonl --min-identity 1 --representatives kept.parquet")
    assert pq.read_table("kept.parquet")["w"].to_pylist() == expected
    assert "has no column 'v'" in command("pairs t.jsonl --keep v", code=1).err


def test_files_whose_types_differ(command, tmp_path):
    (tmp_path / "set").mkdir()
    for k, value in enumerate([None, 1, 0.5]):
        pq.write_table(
            pa.table({"query": ["A"], "target": ["C"], "w": [value]}), f"set/{k}.parquet"
        )
    command("pairs set --keep w -o out.parquet")
    assert pq.read_table("out.parquet")["w"].to_pylist() == [None, 1, 0.5]
    (tmp_path / "t.csv").write_text("query,target,w\nA,C,high\n")
    rows = Aligner().pairs(read("set/1.parquet", "t.csv", keep=["w"]))
    assert rows["w"].to_pylist() == ["1", "high"]


@pytest.mark.filterwarnings("ignore:.*skipped the text above")
@pytest.mark.parametrize("above", ["# made by hand\n", "// id, sequence\n", "/* a\nb */\n"])
def test_a_comment_above_json_lines(write_lines, above):
    assert records_in(write_lines([{"id": "a", "sequence": "ACGT"}], above)) == [("a", "ACGT")]


@pytest.mark.parametrize("declared", [400_000_000, 10])
def test_a_genbank_record_past_the_limit_never_reaches_its_parser(tmp_path, monkeypatch, declared):
    monkeypatch.setattr("gpualign.formats.readers.annotated.LONGEST_SEQUENCE", 1000)
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", 200)
    monkeypatch.setattr("Bio.GenBank.Scanner.GenBankScanner.parse_header", None)
    lines = "        1 acgtacgtac\n" * (200 if declared == 10 else 1)
    (tmp_path / "big.gb").write_text(f"LOCUS       big   {declared} bp DNA\nORIGIN\n{lines}//\n")
    with pytest.raises(InputError, match="past the limit"):
        records_in(tmp_path / "big.gb")


def test_long_runs_of_a_cigar(command, tmp_path, rng):
    whole = "".join(rng.choices(DNA, k=500))
    write_fasta(tmp_path / "s.fa", {"whole": whole, "part": whole[20:420]})
    assert "\t20I400M80I\t" in command("cluster s.fa --min-identity 0.9 --format uc").out
    assert "400=80S\t" in command("all-vs-all s.fa --mode local --format sam").out
    rows = Aligner(mode="infix").pairs([whole[:475]], [whole], positives=True)
    assert rows["positives"].to_pylist() == [475]
