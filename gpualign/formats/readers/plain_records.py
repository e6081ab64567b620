"""Parses the usual FASTA and FASTQ in compiled code, on threads. The parsers take all the rest."""

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.pieces import HEADERS, LONGEST_HEADER, QUALITIES, Piece
from gpualign.native import native_module
from gpualign.sequences.records import array_of


def plain_records(piece: Piece, stop: int, is_fastq: bool) -> tuple[pa.Table, int] | None:
    """Returns the whole records before `stop` and their size, or None if any one is unusual."""
    if (native := native_module()) is None:
        return None
    text = np.frombuffer(piece.text, np.uint8, stop)
    if (found := native.plain_records(text, is_fastq, LONGEST_HEADER, piece.threads)) is None:
        return None
    used, *buffers = found
    ids, letters, headers, qualities = (array_of(*each) for each in buffers)
    columns = {"id": ids.view(pa.large_string()), "sequence": letters, HEADERS: headers}
    columns |= {QUALITIES: qualities} if is_fastq else {}
    return None if piece.final and used < stop else (pa.table(columns), used)
