"""Files as people have them read the same, or are refused with the place and the cause."""

import bz2
import gzip
import io
import lzma
import re

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio import SeqIO
from hypothesis import given
from hypothesis import strategies as st

import gpualign
from gpualign import GpualignWarning, InputError
from gpualign.formats.reader import Reader
from gpualign.formats.readers import source
from gpualign.scoring.alphabets import TEXT
from gpualign.sequences.records import concatenated

pytestmark = pytest.mark.filterwarnings("ignore:.*(blank cell|no column .id.)")
RECORDS = [("007", "ACGTACGTAC"), ("NA", ""), ("café", "GGTT")]
FASTA = ">007 first\nACGTAC\nGTAC\n>NA\n>café\nGGTT\n"
FASTQ = "@007 first\nACGTACGTAC\n+\n@+IIIIIIII\n@NA\n\n+\n\n@café\nGGTT\n+café\nIIII\n"
CSV = "id,sequence\n007,ACGTACGTAC\nNA,\ncafé,GGTT\n"
SAVED = {
    "plain": str.encode,
    "no last line end": lambda text: text[:-1].encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines around": lambda text: f"\n \n{text}\n\n".encode(),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be")
    },
    "gzip": lambda text: gzip.compress(text[:9].encode()) + gzip.compress(text[9:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
}


def read(path, content=None, alphabet=None, **layout):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    records = concatenated(Reader(gpualign.read(path, **layout), alphabet).sequences())
    return list(
        zip(
            records.names().to_pylist(), map(bytes.decode, records.letters.to_pylist()), strict=True
        )
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", [FASTA, FASTQ, CSV], ids=["fasta", "fastq", "csv"])
def test_however_it_was_saved_and_wherever_blocks_end(path, text, saved, monkeypatch):
    for size in (2**22, *range(40, 47)):
        monkeypatch.setattr(source, "BLOCK_BYTES", size)
        assert read(path, SAVED[saved](text)) == RECORDS


@pytest.mark.parametrize(
    "text",
    [
        "; old\n# note\n> 007\tx\n  1 ACGTAC\xa0GT\n; inside\n\n  9 AC*\n>NA\n\n>café \nGGTT 4\n",
        "@007\nACGTAC\nGTAC\n+007\n@IIII\n+IIII\n\n@NA\n+\n@café\nGG\nTT\n+\nIIII\n",
        'My sequences\n\nID;Note;Sequence\n007;"a;\nb";ACGTACGTAC\n;;\nNA;;\n\ncafé;; GGTT \n',
        "sequence\tid\nACGTACGTAC\t007\n\tNA\nGGTT\tcafé\n",
    ],
)
def test_however_it_was_laid_out(path, text):
    assert read(path, text) == RECORDS


@pytest.mark.parametrize("text", [FASTA, FASTQ, CSV], ids=["fasta", "fastq", "csv"])
def test_a_legacy_code_page_is_a_guess_that_is_told(path, text):
    content = text.encode("cp1252").replace(b"NA", "Ж".encode())
    with pytest.warns(GpualignWarning, match="read as Windows-1252"):
        assert read(path, content) == [RECORDS[0], ("Ж", ""), RECORDS[2]]
    assert read(path, ">a café\nAC".encode("cp1252")) == [("a", "AC")]


@pytest.mark.parametrize("start", [">big\n", "@big\n", "id,sequence\nbig,"])
def test_a_record_past_the_limit_is_refused_before_its_end(path, start, monkeypatch):
    monkeypatch.setattr("gpualign.formats.readers.pieces.LONGEST_SEQUENCE", 1000)
    whole = gzip.compress(start.encode() + b"A" * 2**26, compresslevel=1)
    with pytest.raises(InputError, match=r"record 1.*more than 1,000 letters"):
        read(path, whole[:-100])


def test_aligned_input_loses_its_gaps_with_one_warning(path):
    with pytest.warns(GpualignWarning, match="dropped 3 gap characters"):
        assert read(path, ">a\nAC--G\n>b\n.AC\n") == [("a", "ACG"), ("b", "AC")]


def test_text_keeps_every_character_and_a_stray_digit_stays_to_be_refused(path):
    assert read(path, ">a\nA-b 1\n.*\n", alphabet=TEXT) == [("a", "A-b 1.*")]
    assert read(path, ">\nAC7GT\n") == [("0", "AC7GT")]


@pytest.mark.parametrize(
    "kind",
    [
        pa.string(),
        pa.large_string(),
        pa.string_view(),
        pa.binary(),
        pa.dictionary(pa.int8(), pa.string()),
    ],
    ids=str,
)
def test_parquet_columns_of_any_text_type(path, kind):
    pq.write_table(pa.table({"Name": [7, 8], "seq": pa.array(["AC", ""], kind)}), path)
    assert read(path, sequence_column="seq", id_column="name") == [("7", "AC"), ("8", "")]
    assert read(path, sequence_column="SEQ") == [("0", "AC"), ("1", "")]


def test_a_parquet_folder_is_read_in_natural_order(path):
    for number in (10, 2, 1):
        (path / f"id={number}").mkdir(parents=True)
        pq.write_table(
            pa.table({"sequence": ["A" * number]}), path / f"id={number}" / "part.parquet"
        )
    (path / "_SUCCESS").touch()
    assert read(path) == [(str(number), "A" * number) for number in (1, 2, 10)]
    (path / "id=10").rename(path / "id=007")
    assert [name for name, _ in read(path)] == ["1", "2", "007"]


def test_long_sequences_that_repeat_come_in_small_chunks(path):
    pq.write_table(pa.table({"sequence": ["ACGT" * 10_000] * 1000}), path)
    sizes = [len(chunk) for chunk in Reader(gpualign.read(path)).sequences()]
    assert (path.stat().st_size < 10**5, sum(sizes), max(sizes) < 250) == (True, 1000, True)


def parquet_bytes(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "does not exist"),
        (
            parquet_bytes(name=["a"], seq=["A"]),
            "has no column 'sequence'; its columns are 'name', 'seq'",
        ),
        (parquet_bytes(id=["a", "b"], sequence=["A", None]), "record 2 (b): the sequence is null"),
        (parquet_bytes(sequence=[1]), "must hold text"),
        (parquet_bytes(sequence=["A"])[:-9], "damaged or cut short"),
        (gzip.compress(FASTA.encode())[:-12], "damaged or cut short"),
        ("A few words, and\0 no table\n", "put a line '>name' above it"),
        ("name,seq\na,AC\n", "its columns are 'name', 'seq'"),
        (CSV + "x,AC,GT\n", "record 4: it has 3 cells"),
        (FASTQ[:-3], "record 3 (café): the file ends inside it"),
        (">" + "x" * 2**21, "header is longer than 1 MB"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(path, content, words):
    with pytest.raises(InputError, match=f"{re.escape(str(path))}.*{re.escape(words)}"):
        read(path, content)


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
def test_damaged_files_are_read_or_refused_and_nothing_else(path):
    whole = [
        SAVED[saved](text)
        for text in (FASTA, FASTQ, CSV)
        for saved in ("plain", "utf-16", "gzip", "bzip2", "xz", "zstd")
    ]
    whole.append(parquet_bytes(id=["a"], sequence=["ACGT"]))
    outcomes = set()

    @given(st.sampled_from(whole), st.integers(0, 999), st.integers(0, 9), st.binary(max_size=4))
    def attempt(content, at, lost, added):
        at %= len(content)
        path.write_bytes(content[:at] + added + content[at + lost :])
        try:
            outcomes.add(type(list(Reader(gpualign.read(path)).sequences())))
        except InputError:
            outcomes.add(InputError)

    for _ in range(2):
        attempt()
    assert outcomes == {list, InputError}


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
@pytest.mark.parametrize("kind", ["fasta", "fastq"])
def test_biopythons_own_test_files(data, kind):
    files = [
        each for each in (data / "formats" / kind).iterdir() if not each.name.startswith("README")
    ]
    assert len(files) > 20
    for file in files:
        if file.name.startswith("error"):
            with pytest.raises(InputError, match=f"{file.name}, record"):
                read(file)
            continue
        with (gzip.open if file.suffix.endswith("gz") else open)(file, "rt") as text:
            style = "fasta-blast" if "blast" in file.name else "fasta-pearson"
            records = SeqIO.parse(text, style if kind == "fasta" else kind)
            expected = [(each.id, re.sub(r"[-.]|\*$", "", str(each.seq))) for each in records]
        assert read(file) == expected, file.name
