"""Files as other tools write them are read rightly, or else get a warning or a useful error."""

import os
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign import Aligner, GpualignWarning, InputError, Job, read, read_result
from gpualign.formats.reader import Reader
from gpualign.sequences.records import concatenated

from support.running import write_fasta
from support.samples import DNA

A, B, C = "MKWVTFISLLFLFSSAYSRG", "HEAGAWGHEEPQRSTVWYLK", "CCPPDDNNEEQQHHKKRRMM"


@pytest.fixture
def records_of(tmp_path):
    def of(text):
        (path := tmp_path / "file").write_text(text)
        records = concatenated(Reader(read(path)).sequences())
        letters = records.letters.cast(pa.large_string()).to_pylist()
        return dict(zip(records.ids.to_pylist(), letters, strict=True))

    return of


def test_a_dot_with_a_quality_is_a_base(records_of):
    assert records_of("@r\nAC..T.\n+\nII!!I!\n") == {"r": "ACNNTN"}
    assert records_of("r\t4\t*\t0\t0\t*\t*\t0\t0\tAC.T\tII!I\n") == {"r": "ACNT"}


def test_dots_in_fasta_are_told_from_an_alignment(records_of):
    assert records_of(f">a\n{A}.\n>b\n{B} .\n") == {"a": A, "b": B}
    with pytest.warns(GpualignWarning, match="has 1 dot inside .* stop codons"):
        assert records_of(f">a\n{A}.{B}.\n") == {"a": A + B}
    for row in (f"..{A}...", f"{A}.-"):
        with pytest.warns(GpualignWarning, match="already aligned"):
            assert records_of(f">a\n{row}\n") == {"a": A}


@pytest.mark.parametrize("block", [30, 2**22])
def test_a3m_of_mmseqs_and_hh_suite(records_of, monkeypatch, block):
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", block)
    assert records_of(f"#20\t1\n>1\n{A}\n\0>2\n{B}gh\n\0") == {"1": A, "2": B + "gh"}
    with pytest.warns(GpualignWarning, match="ss_pred"):
        assert records_of(f">ss_pred PSIPRED\nCCHHEE\n>ss_conf\n998877\n>q\n{A}\n") == {"q": A}


def test_zeros_at_the_end_of_a_damaged_file_are_still_refused(tmp_path):
    (path := tmp_path / "cut.fa").write_text(f">1\n{A}\n" + "\0" * 40)
    with pytest.raises(InputError, match="not a sequence letter"):
        Aligner().all_vs_all(path)


@pytest.mark.parametrize("block", [30, 2**22])
def test_a_header_that_is_glued_to_a_sequence(records_of, monkeypatch, tmp_path, block):
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", block)
    with pytest.warns(GpualignWarning, match="lacks a line break"):
        found = records_of(f">a x>y\n{A}\n{B}>b c->d\n{B}*>c\n{C}\n")
    assert found == {"a": A + B, "b": B, "c": C}
    text = Aligner(preset="edit", alphabet="text").all_vs_all(tmp_path / "file", include_self=True)
    assert len(text) == 1
    with pytest.raises(InputError, match=r"Put a line break before the '@'\.$"):
        records_of("@a\nACGT\n+\nIIII@b\nAC\n+\nII\n")


def test_an_error_offers_text_only_for_text():
    for letters, is_offered in ((f"{A}_{B}", False), ("two words", True), (f">id\n{A}", False)):
        with pytest.raises(InputError) as error:
            Aligner().pairs([letters], [A])
        assert ("alphabet" in str(error.value)) == is_offered


def test_x_masks_dna_as_well_as_protein(rng):
    gene = "".join(rng.choices(DNA, k=60))
    with pytest.warns(GpualignWarning, match="scored as N"):
        masked = Aligner().align("x" * 90 + gene, gene)
    assert masked.score == Aligner().align("N" * 90 + gene, gene).score
    assert Aligner().align("X" * 9 + "ACG", "ACG") == Aligner(alphabet="protein").align(
        "X" * 9 + "ACG", "ACG"
    )


@pytest.mark.parametrize(
    ("letters", "guess"),
    [("GGGGS" * 3, "DNA"), ("STAGCATS", "DNA"), ("CCYTAYGGGRBGCASCAG", "protein")],
)
def test_a_guess_that_rests_on_little(letters, guess):
    for call in (Aligner().align, lambda a, b: Aligner().pairs([a], [b])):
        with pytest.warns(GpualignWarning, match=f"taken for {guess}"):
            call(letters, letters)
    assert Aligner(alphabet="protein").align(letters, letters).identity == 1
    for plain in ("GAGA", "GTGYCAGCMGCCGCGGTAA", "MKWV"):
        assert Aligner().align(plain, plain).identity == 1


def test_the_summary_names_a_single_strand_and_the_mode_of_clusters(command, tmp_path):
    write_fasta(tmp_path / "d.fa", ["GATTACAGGC", "GATTACAGCC"])
    write_fasta(tmp_path / "p.fa", [A, B])
    for job in ("search d.fa d.fa", "find d.fa d.fa --max-distance 1", "all-vs-all d.fa"):
        assert "Only the plus strand" in command(job).err
        assert not any("strand" in command(job, "--strand", e).err for e in ("plus", "both"))
    assert "strand" not in command("search p.fa p.fa").err
    assert "The mode is infix" in command("cluster p.fa --min-identity 1").err
    metadata = Aligner().cluster([A, B], min_identity=1).schema.metadata
    assert b"The mode is global" in metadata[b"summary"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_inputs_that_name_their_columns_differently(command, tmp_path, suffix):
    tables = {"a": {"aa": [A, B], "acc": ["a1", "a2"]}, "b": {"sequence": [B], "id": ["b1"]}}
    tables |= {"c": {"seq": [A]}, "both": {"aa": [A], "seq": [B]}}
    for name, columns in tables.items():
        frame = pl.DataFrame(columns)
        writers = {"csv": frame.write_csv, "parquet": frame.write_parquet}
        writers.get(suffix, frame.write_ndjson)(tmp_path / name)

    def pairs(job):
        lines = command(job, "--min-identity 1 --mode global --id-column acc -q").out.splitlines()
        return [line.split("\t")[2:4] for line in lines[1:]]

    assert pairs("search a b --sequence-column aa") == [["a2", "b1"]]
    assert pairs("search b a --sequence-column aa") == [["b1", "a2"]]
    assert pairs("all-vs-all a b c --sequence-column aa,seq") == [["a1", "3"], ["a2", "b1"]]
    kept = command("purge a --against c --sequence-column aa,seq --id-column acc --min-identity 1")
    assert kept.out == f"aa\tacc\n{B}\ta2\n"
    for job, words in {
        "search a c --sequence-column aa": "with commas one for each input",
        "search b b --sequence-column sequense": "No input has a column 'sequense'",
        "search b b --id-column ids": "No input has a column 'ids'",
        "purge a --against b --min-score 9 --sequence-column aa,bb": "No input has a column 'bb'",
        "search a both --sequence-column aa,seq": "has both 'aa' and 'seq'",
    }.items():
        assert words in command(job, code=1).err


@pytest.mark.parametrize("job", ["purge", "dataset", "parts", "representatives"])
def test_a_table_that_is_written_back_keeps_its_metadata_and_types(command, tmp_path, job):
    """A command runs without pandas, and so does not know its types."""
    write_fasta(tmp_path / "test.fa", [C])
    words, output = {
        "purge": ("purge in --against test.fa -o out.parquet", "out.parquet"),
        "dataset": ("purge in --against test.fa -o out/", "out/part-000000.parquet"),
        "parts": ("split in --fractions all=1 --parts out", "out/all.parquet"),
        "representatives": ("cluster in --representatives out.parquet", "out.parquet"),
    }[job]

    def written_back(write):
        write(tmp_path / "in")
        command(words, "--min-identity 0.9 --overwrite")
        return tmp_path / output

    frame = pd.DataFrame({"sequence": [A, B], "count": pd.array([1, None], "Int64")})
    frame = frame.set_axis(pd.Index(["x", "y"], name="key"))
    assert pd.read_parquet(written_back(frame.to_parquet)).equals(frame)
    labels = pl.Series(["b", "a"], dtype=pl.Enum(["c", "b", "a"]))
    frame = pl.DataFrame({"sequence": [A, B], "label": labels})
    assert pl.read_parquet(written_back(frame.write_parquet)).schema == frame.schema
    field = pa.field("sequence", pa.string(), nullable=False, metadata={"unit": "residues"})
    table = pa.table([[A, B]], pa.schema([field], {"huggingface": "{}", "gpualign_letters": "0"}))
    schema = pq.read_schema(written_back(lambda path: pq.write_table(table, path)))
    assert schema.field(0).equals(field, check_metadata=True)
    assert schema.metadata[b"huggingface"] == b"{}"
    assert schema.metadata.get(b"gpualign_letters") != b"0"


def test_metadata_on_which_two_inputs_differ_is_dropped():
    notes = [{"names": names, "source": "lab"} for names in ("a,b", "b,a")]
    tables = [pa.table({"sequence": [A]}, metadata=each) for each in notes]
    metadata = Aligner().purge(read(tables), [C], min_identity=0.9).schema.metadata
    assert (metadata[b"source"], b"names" in metadata) == (b"lab", False)


def test_parts_that_differ_in_which_columns_can_be_null_are_read_as_one(tmp_path):
    """Version 0.3 let every column of a part be null."""
    table = pa.table([[A, B]], pa.schema([pa.field("sequence", pa.string(), nullable=False)]))
    for shard, given in (("0/2", pa.table({"sequence": [A, B]})), ("1/2", table)):
        job = Job.purge(Aligner(), given, [C], min_identity=0.9)
        job.write(f"{tmp_path}/out/", part_size=1, shard=shard)
    assert read_result(tmp_path / "out")["sequence"].to_pylist() == [A, B]


@pytest.mark.parametrize("job", ["best-hits in", "all-vs-all in", "search in test.fa"])
def test_a_warning_comes_once_for_all_the_files(command, tmp_path, job):
    (tmp_path / "in").mkdir()
    write_fasta(tmp_path / "test.fa", [C])
    for k in range(6):
        (tmp_path / f"in/{k}.fa").write_bytes(b">caf\xe9%d\n%b\n" % (k, A.encode()))
    (line,) = command(job, "-q").err.splitlines()
    assert line.startswith("Warning: in/0.fa is not UTF-8")
    assert line.endswith("The same goes for 4 further files and in/5.fa.")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no full device")
@pytest.mark.parametrize(
    ("words", "is_buffered"),
    [("show ACGT AGT", True), ("score AC AC", False), ("pairs a a", True), ("--version", True)],
)
def test_a_full_standard_output_is_an_error(tmp_path, words, is_buffered):
    write_fasta(tmp_path / "a", [A])
    environment = os.environ | {"PYTHONUNBUFFERED": "" if is_buffered else "1"}
    with open("/dev/full", "w") as full:
        options = {"stdout": full, "stderr": subprocess.PIPE, "env": environment, "cwd": tmp_path}
        done = subprocess.run([sys.executable, "-m", "gpualign", *words.split()], **options)
    message = b"Error: standard output cannot be written: No space left on device.\n"
    assert (done.returncode, done.stderr) == (1, message)
