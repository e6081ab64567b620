"""Parses FASTA."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import warn
from gpualign.formats.readers.pieces import HEADERS, Lines, Piece, check_header_sizes, first_words
from gpualign.formats.readers.plain_records import plain_records
from gpualign.sequences.records import array_of, letters_and_offsets

COMMENT_MARKS = b";#!"
# `cat` leaves this of a file that has no last line break.
_GLUED = re.compile(rb"^((?:[^>;#!\n][^>\n]*)?[A-Za-z*.])(?=>\S)", re.M)
_ENTRY_END = re.compile(rb"\n\0(?=>|#|\n?\Z)")  # MMseqs2 and HH-suite end an A3M with a zero byte.
_OF_STRUCTURE = pa.array(["ss_pred", "ss_conf", "ss_dssp", "sa_dssp"], pa.large_string())


def parse_fasta(piece: Piece) -> tuple[pa.Table, int]:
    """Parses the whole records of a piece, and leaves out those by which A3M notes structure."""
    table, used = _records(piece, mends=True)
    if (is_note := pc.is_in(table["id"].combine_chunks(), _OF_STRUCTURE)).true_count:
        warn(
            f"{piece.source} has records such as ss_pred, which are no sequences and are left out."
        )
        table = table.filter(pc.invert(is_note))
    return table, used


def parse_text_fasta(piece: Piece) -> tuple[pa.Table, int]:
    """Parses FASTA in which any character may be a letter."""
    return _records(piece, mends=False)


def _records(piece: Piece, mends: bool) -> tuple[pa.Table, int]:
    """Among odd letters, line ends stay to tell position numbers."""
    used = len(piece.text) if piece.final else piece.text.rfind(b"\n>") + 1
    if not used:
        header_end = piece.text.find(b"\n")
        check_header_sizes(piece, np.array([header_end if header_end >= 0 else len(piece.text)]))
        piece.check_unfinished(copies=1)
    elif found := plain_records(piece, used, is_fastq=False):
        return found
    lines = Lines(_mended(piece, used)) if mends else Lines(piece.text, used)
    is_header = lines.initials == ord(">")
    headers = np.flatnonzero(is_header)
    check_header_sizes(piece, lines.sizes[headers] - 2)

    body = np.flatnonzero(~is_header & ~np.isin(lines.initials, list(COMMENT_MARKS)))
    letters, offsets = letters_and_offsets(lines.take(body))
    starts = offsets[np.append(np.searchsorted(body, headers), len(body))]
    titles = lines.take(headers)
    sequences = array_of(letters, starts)
    columns = {"id": first_words(piece, titles), "sequence": sequences, HEADERS: titles}
    return pa.table(columns), used


def _mended(piece: Piece, used: int) -> bytes:
    text = _ENTRY_END.sub(b"\n", piece.text[:used])
    if text.count(b">") > text.count(b"\n>") + 1:
        text, count = _GLUED.subn(rb"\1\n", text)
        if count:
            warn(f"{piece.source} lacks a line break before a header. It is read as if it had one.")
    return text
