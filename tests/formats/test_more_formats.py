"""Each further format, written by its own library, gives the records of the plain file."""

import csv
import gzip
import re
import sys
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import duckdb
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pysam
import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import gpualign
from gpualign import GpualignWarning, InputError
from gpualign.formats.reader import Reader
from gpualign.sequences.records import concatenated

from support.oracles import reverse_complement
from support.running import write_fasta

RECORDS = [("007", "ACGTACGTACGG"), ("b", "TTGACCGTGCCA"), ("2020-01-02", "GGTTGGTTAACC")]
TABLE = pa.table(list(zip(*RECORDS, strict=True)), ["id", "sequence"])


def read(*paths, **layout):
    records = concatenated(Reader(gpualign.read(*paths, **layout)).sequences())
    return list(
        zip(
            records.names().to_pylist(), map(bytes.decode, records.letters.to_pylist()), strict=True
        )
    )


def by_biopython(style):
    records = [
        SeqRecord(Seq(s), name, name, "a gene", annotations={"molecule_type": "DNA"})
        for name, s in RECORDS
    ]
    return lambda path: SeqIO.write(records, path, style)


def by_pysam(mode):
    def write(path):
        with pysam.AlignmentFile(path, mode, reference_names=["r"], reference_lengths=[99]) as file:
            for (name, letters), flag in [
                *zip(RECORDS, (0, 16, 4), strict=True),
                (RECORDS[0], 256),
            ]:
                letters = reverse_complement(letters) if flag == 16 else letters
                line = f"{name}\t{flag}\tr\t1\t9\t12M\t*\t0\t0\t{letters}\tABCDEFGHIJKL"
                file.write(pysam.AlignedSegment.fromstring(line, file.header))

    return write


def workbook(
    path,
    rows=(
        ("My clones",),
        (),
        ("Id", "note", "Sequence"),
        *((n, 'a "b"\nc', s) for n, s in RECORDS),
    ),
):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("clones")
    for row in rows:
        sheet.append(row)
    book.save(path)


def archive(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("set/10.fa.gz", gzip.compress(">{}\n{}\n".format(*RECORDS[2]).encode()))
        file.writestr("set/2.fa", "".join(f">{name}\n{each}\n" for name, each in RECORDS[:2]))
        file.writestr("__MACOSX/set/._2.fa", b"\0\5")
        file.writestr("README.md", "# About")


def stream(path):
    with pa.ipc.new_stream(path, TABLE.schema) as file:
        file.write(TABLE)


WRITERS = {
    **{style: by_biopython(style) for style in ("genbank", "embl", "pir", "stockholm", "clustal")},
    "sam": by_pysam("w"),
    "bam": by_pysam("wb"),
    "xlsx": workbook,
    "zip": archive,
    "feather": lambda path: pyarrow.feather.write_feather(TABLE, path),
    "arrow stream": stream,
    "json lines": lambda path: TABLE.to_pandas().to_json(path, orient="records", lines=True),
    "no header": lambda path: TABLE.to_pandas().to_csv(path, sep="\t", header=False, index=False),
    "all quoted": lambda path: TABLE.to_pandas().to_csv(
        path, sep="\t", quoting=csv.QUOTE_ALL, index=False
    ),
    "swiss": lambda path: Path(path).write_text(
        "".join(
            f"ID   X_HUMAN   Reviewed;   12 AA.\nAC   {name};\nSQ   SEQUENCE   12 AA;  1 MW;  0 "
            f"CRC64;\n     {each}\n//\n"
            for name, each in RECORDS
        )
    ),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_plain_compressed_and_damaged(name):
    WRITERS[name]("plain")
    content = Path("plain").read_bytes()
    Path("packed").write_bytes(content if name == "bam" else gzip.compress(content))
    assert read("plain") == read("packed") == RECORDS
    if b"\0" not in content:
        Path("windows").write_bytes(content.decode().replace("\n", "\r\n").encode("utf-16"))
        assert read("windows") == RECORDS
    for size in range(9, len(content), len(content) // 20):
        Path("cut").write_bytes(content[:size])
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            found = read("cut")
            assert (
                name not in ("genbank", "embl", "bam", "xlsx", "zip")
                or found == RECORDS[: len(found)]
            )


@pytest.mark.filterwarnings("ignore::Bio.BiopythonParserWarning")
@pytest.mark.parametrize("name", ["genbank", "embl"])
@pytest.mark.parametrize("block", [64, 2**22])
def test_a_record_that_has_other_letters_than_it_declares_is_damaged(name, block, monkeypatch):
    WRITERS[name]("plain")
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", block)
    assert read("plain") == RECORDS
    text = Path("plain").read_text()
    at = text.rindex(RECORDS[-1][1][:10].lower())
    Path("short").write_text(text[:at] + "acgt" + text[at:])
    with pytest.raises(InputError, match=f"record {len(RECORDS)}: .*it declares"):
        read("short")


@pytest.mark.parametrize(
    ("name", "module"), [("genbank", "Bio.SeqIO"), ("bam", "pysam"), ("xlsx", "openpyxl")]
)
def test_without_the_extra_the_error_names_it_and_the_format(name, module, monkeypatch):
    WRITERS[name]("input")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"(?i){name}.*extra `formats`"):
        read("input")


def test_a_folder_is_one_set(tmp_path):
    (tmp_path / "set").mkdir()
    for name, records in (("2.fasta", RECORDS[:2]), ("10.fa", RECORDS[2:]), ("10.fa.fai", RECORDS)):
        write_fasta(tmp_path / "set" / name, dict(records))
    assert read("set") == RECORDS
    (tmp_path / "set" / "samples.csv").write_text("a,b\n")
    with pytest.warns(
        GpualignWarning, match="left out 1 file of another kind, such as 'samples.csv'"
    ):
        assert read("set") == RECORDS


def test_what_unpacks_without_end_is_refused():
    with zipfile.ZipFile("flat.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.fa", b">a\n" + b"\n" * 2**26)
    with zipfile.ZipFile("twice.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.fa.gz", gzip.compress(b"A" * 2**24) * 1000)
    with zipfile.ZipFile("nested.zip", "w") as file:
        file.write("flat.zip")
    for name in ("flat.zip", "twice.zip", "nested.zip"):
        with pytest.raises(InputError, match="unpack it first"):
            read(name)


@pytest.mark.parametrize("separator", "\t,;")
def test_stray_quotes_lose_no_row_and_real_ones_keep_their_cell(rng, separator, monkeypatch):
    stray = ['"', '"cut off', '5" gel', '"a" b', "x", "", '"x"', 'end"']
    for attempt in range(60):
        notes = rng.choices(
            stray if attempt % 2 else [f'"a{separator}b"', '"a\nb"', '"a ""b"""', "x"], k=8
        )
        lines = [
            ["id", "note", "sequence"],
            *([f"s{k}", note, "AC" * (k + 1)] for k, note in enumerate(notes)),
        ]
        Path("table").write_text("".join(separator.join(line) + "\n" for line in lines))
        monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", rng.choice([40, 2**22]))
        with warnings.catch_warnings(record=True, action="always") as doubts:
            found = read("table")
        assert found == [(f"s{k}", "AC" * (k + 1)) for k in range(8)] or (
            doubts and separator != "\t"
        )


@pytest.mark.parametrize("header", ["peptide", "cdr3", "Epitope", "name,PEPTIDE", "gene\tchain"])
def test_an_unknown_header_is_never_a_sequence(header):
    rows = "".join(
        re.sub(r"\w+", each, header) + "\n" for each in ("CASSLGQAYEQYF", "CASSPGQGYEQYF")
    )
    Path("table").write_text(f"{header}\n{rows}")
    with pytest.raises(InputError, match="has no column 'sequence'"):
        read("table")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("barcode,chain,productive,cdr3,reads", "ACGTAC-1,TRB,True,CASSLGQAYEQYF,101"),
        ("CELL,PRODUCTIVE,CDR3", "c1,TRUE,CASSLGQAYEQYF"),
        ("sample,experimentalcondition,reads", "s1,control,7"),
        ("clone\tjunction.aa.sequence.full", "c1\tCASSLGQAYEQYF"),
        ("AMINOACIDSEQUENCE", "CASSLGQAYEQYF"),
        ("GENE,FRAMEWORK,COUNT", "v1,CASSLGQAYEQYF,3"),
    ],
)
def test_a_long_heading_is_never_a_sequence(header, row):
    Path("table").write_text(f"{header}\n" + f"{row}\n" * 3)
    with pytest.raises(InputError, match="--sequence-column"):
        read("table")


@pytest.mark.parametrize(
    ("rows", "guess"),
    [
        (["a,x1,CASSLGQAYEQYF", "b,x2,CASSPGQGYEQYF"], "column 1 as id, column 3 as sequence"),
        (["ACGTACGTAC,CASSLGQAYEQYF", "ACGTACGTAA,CASSPGQGYEQYF"], "column 2 as sequence"),
        (["RECEPTORLOOP", "CASSLGQAYEQYF", "CASSPGQGYEQYF"], "column 1 as sequence"),
        (["wild,CASSLGQAYEQYF", "1,CASSPGQGYEQYF"], "column 1 as id, column 2 as sequence"),
    ],
)
def test_a_guess_of_a_column_is_said_aloud(rows, guess):
    Path("table").write_text("\n".join(rows))
    with pytest.warns(GpualignWarning, match=guess):
        assert len(read("table")) == len(rows)


def test_lists_of_pairs_with_no_header(command):
    write_fasta(Path("set.fa"), dict(RECORDS))
    (a, first), (b, second), _ = RECORDS
    Path("hits.txt").write_text(
        f"# BLASTN\n# Fields: a, b, c\n{a}\t{b}\t" + "\t".join("1" * 10) + "\n"
    )
    Path("clusters.tsv").write_text(f"{a}\t{b}\n")
    Path("letters.csv").write_text(f"{a},{b},{first},{second}\n")
    jobs = "hits.txt --sequences set.fa", "clusters.tsv --sequences set.fa", "letters.csv"
    (printed,) = {command("pairs -q", job) for job in jobs}
    assert printed.out.splitlines()[1].startswith(f"0\t0\t{a}\t{b}\t")
    assert "--sequences" in command("pairs hits.txt", code=1).err
    assert read("letters.csv", sequence_column="4", id_column="2") == [(b, second)]


def test_sam_has_one_primary_line_a_name_whole_scores_and_samtools_distances(command, rng):
    known = {f"s{k}": "ACGTTGCAAGGT" + "".join(rng.choices("ACGTNRY", k=9)) for k in range(4)}
    write_fasta(Path("set.fa"), known)
    Path("ids.csv").write_text("query_id,target_id\ns0,s1\ns1,s2\ns0,s0\ns1,s3\ns0,s2\n")
    command(
        "pairs ids.csv --sequences set.fa --ambiguity both --match 1.25 --mismatch -1 -o out.sam"
    )
    with pysam.AlignmentFile("out.sam") as file:
        reads = list(file)
    primary = [(each.query_name, each.reference_name) for each in reads if not each.is_secondary]
    assert (len(reads), len(primary), ("s0", "s0") in primary) == (5, 2, True)
    assert {type(each.get_tag("AS")) for each in reads} == {int}
    assert re.findall("NM:i:[0-9]+", pysam.calmd("out.sam", "set.fa")) == [
        f"NM:i:{each.get_tag('NM')}" for each in reads
    ]


def test_qualities_follow_their_strand_from_any_input(command):
    WRITERS["bam"]("reads.bam")
    Path("reads.fq").write_text(
        "".join(
            f"@{n}\n{s}\n+\n{q}\n"
            for (n, s), q in zip(
                RECORDS, ("ABCDEFGHIJKL", "LKJIHGFEDCBA", "ABCDEFGHIJKL"), strict=True
            )
        )
    )
    write_fasta(Path("targets.fa"), [reverse_complement(each) for _, each in RECORDS])
    (printed,) = {
        command("pairs --strand both --format sam", name, "targets.fa").out
        for name in ("reads.bam", "reads.fq")
    }
    assert re.findall("\t([A-L]+)\tNM", printed) == ["LKJIHGFEDCBA", "ABCDEFGHIJKL", "LKJIHGFEDCBA"]


def test_phylip_names_are_safe_and_different(command):
    pq.write_table(
        pa.table({"id": ["a(1)", "a:1;", "a_1__2", "b"], "sequence": ["ACGT"] * 4}), "set"
    )
    printed = command("all-vs-all set --format phylip")
    assert [line.split()[0] for line in printed.out.splitlines()[1:]] == [
        "a_1_",
        "a_1__3",
        "a_1__2",
        "b",
    ]
    assert "Changed 2 names" in printed.err


def test_a_search_as_a_matrix_lists_queries_that_have_no_row(command):
    write_fasta(Path("set.fa"), dict(RECORDS))
    write_fasta(Path("queries.fa"), {"x": "C", "y": RECORDS[1][1], "z": "G"})
    printed = command(
        "search queries.fa set.fa --mode global --min-identity 0.9 --format matrix"
    ).out
    assert printed == "id\t007\tb\t2020-01-02\nx\t\t\t\ny\t\t1\t\nz\t\t\t\n"


@pytest.mark.parametrize("tool", ["pandas", "duckdb"])
def test_a_result_that_another_tool_has_filtered_still_converts(command, family, tool):
    command("all-vs-all set.fa -o all.parquet")
    if tool == "pandas":
        pd.read_parquet("all.parquet").query("identity >= 0.4").to_parquet("some.parquet")
    else:
        duckdb.sql("copy (select * from 'all.parquet' where identity >= 0.4) to 'some.parquet'")
    for name in ("tsv", "blast6", "paf", "abc", "fasta"):
        expected = command("all-vs-all set.fa --min-identity 0.4 --format", name).out
        assert command("convert some.parquet --sequences set.fa --format", name).out == expected
    for name in ("sam", "pair", "matrix", "parquet"):
        command(f"convert some.parquet --sequences set.fa -o out.{name}")
    command("plot heatmap some.parquet -o some.png")
    assert "needs every pair" in command("convert some.parquet --format phylip", code=1).err
