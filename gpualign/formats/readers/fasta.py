"""Parses FASTA."""

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.pieces import HEADERS, Lines, Piece, check_header_sizes, first_words
from gpualign.formats.readers.plain_records import plain_records
from gpualign.sequences.records import array_of, letters_and_offsets

COMMENT_MARKS = b";#!"


def parse_fasta(piece: Piece) -> tuple[pa.Table, int]:
    """Parses the whole records of a piece.

    Among odd letters, line ends stay to tell position numbers.
    """
    used = len(piece.text) if piece.final else piece.text.rfind(b"\n>") + 1
    if not used:
        header_end = piece.text.find(b"\n")
        check_header_sizes(piece, np.array([header_end if header_end >= 0 else len(piece.text)]))
        piece.check_unfinished(copies=1)
    elif found := plain_records(piece, used, is_fastq=False):
        return found
    lines = Lines(piece.text, used)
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
