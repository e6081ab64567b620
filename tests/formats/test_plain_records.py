"""The compiled parser reads plain records as the general ones do, and leaves them all the rest."""

import pytest

from gpualign import InputError
from gpualign.formats.readers import fasta, fastq
from gpualign.formats.readers.cleaning import without
from gpualign.formats.readers.pieces import FAULTS, Piece
from gpualign.formats.readers.plain_records import plain_records
from gpualign.sequences.records import first_copies, records_from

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


def test_first_copies(rng):
    words = ["".join(rng.choices("A\0", k=rng.randrange(20))) for _ in range(3000)]
    expected = [words.index(each) for each in words]
    assert first_copies(records_from("", words).letters).tolist() == expected
