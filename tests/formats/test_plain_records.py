"""The compiled parser reads plain records as the general ones do, and leaves them all the rest."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from gpualign import InputError
from gpualign.formats.readers import fasta, fastq
from gpualign.formats.readers.cleaning import without
from gpualign.formats.readers.pieces import FAULTS, Piece
from gpualign.formats.readers.plain_records import plain_records
from gpualign.sequences.records import as_bytes, first_copies, records_from

HEADERS = ["", " ", "a", "a b", " \ta\tb ", "a\vb", ">", "@", "+"]
ODDITIES = [b"\n", b" ", b"7", b">", b"@", b"+", b";", b"\xc3\xa9", b"\xe9", b"\x7f", b"\0", b""]


def text_of(rng, module, count):
    records = []
    for _ in range(count):
        header, letters = rng.choice(HEADERS), "".join(rng.choices("ACgt*-.", k=rng.randrange(90)))
        if module is fasta:
            lines = [letters[k : k + 30] for k in range(0, len(letters), 30)]
            records += [f">{header}", *lines, *[""] * rng.randrange(2)]
        else:
            qualities = "".join(rng.choices("@+!~I", k=len(letters)))
            records += [f"@{header}", letters, rng.choice(["+", f"+{header}"]), qualities]
    return "\n".join([*records, ""]).encode()


def outcome(module, piece):
    try:
        table, used = (fasta.parse_fasta if module is fasta else fastq.parse_fastq)(piece)
    except InputError as error:
        return str(error)
    columns = {FAULTS: [None] * len(table)} | table.to_pydict()
    return columns | {
        "sequence": without(table["sequence"].combine_chunks(), b"\n").to_pylist()
    }, used


@pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
@pytest.mark.parametrize("module", [fasta, fastq])
def test_both_parsers_agree_on_sound_and_on_damaged_text(rng, monkeypatch, module):
    pieces = []
    for _ in range(400):
        text = text_of(rng, module, rng.randrange(1, 5))
        if rng.random() < 0.7:
            at = rng.randrange(1, len(text))
            text = text[:at] + rng.choice(ODDITIES) + text[at + rng.randrange(2) :]
        pieces.append(Piece("x", text + b"\n" * (not text.endswith(b"\n")), 0, True))
    pieces.append(Piece("x", large := text_of(rng, module, 9000), 0, True, threads=5))
    pieces.append(Piece("x", large[:-70], 0, False, threads=5))
    is_plain = [bool(plain_records(each, len(each.text), module is fastq)) for each in pieces]
    assert 100 < sum(is_plain) < 350
    assert all(is_plain[-2:])
    found = [outcome(module, each) for each in pieces]
    monkeypatch.setattr(module, "plain_records", lambda *_, **__: None)
    for piece, each in zip(pieces, found, strict=True):
        assert each == outcome(module, piece), piece.text[:400]


@pytest.mark.parametrize(("count", "threads"), [(0, 1), (1, 2), (3000, 1), (40_000, 3)])
def test_first_copies(rng, count, threads):
    words = ["".join(rng.choices("A\0", k=rng.randrange(20))) for _ in range(count)]
    firsts = {}
    expected = [firsts.setdefault(each, k) for k, each in enumerate(words)]
    assert first_copies(records_from("", words).letters, threads).tolist() == expected


@pytest.mark.parametrize("container", [list, tuple])
@pytest.mark.parametrize(
    "items", [[], [""], ["é"], [b"AC"], ["", b"\0\xff", "Aé€", "C" * 99], ["A", "\udc80", "C"]]
)
def test_strings_are_joined_as_their_bytes(container, items):
    expected = [each if isinstance(each, bytes) else as_bytes(each) for each in items]
    letters = records_from("", container(items)).letters
    letters.validate(full=True)
    assert letters.to_pylist() == expected


@pytest.mark.parametrize("text_type", [pa.string(), pa.large_string()])
@pytest.mark.parametrize("first", [0, 95, 10**18 - 5])
def test_records_without_ids_are_named_by_their_numbers(text_type, first):
    records = replace(records_from("", ["A"] * 12), first=first)
    for rows in ([], [3], [11, 0, 0, 5, 4], range(12)):
        names = records.numbered(np.array(rows, np.int64), text_type)
        assert names.equals(pa.array([str(first + k) for k in rows], text_type))
