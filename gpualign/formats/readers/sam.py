"""Reads the reads in SAM and BAM: each once, and on the strand that it was sequenced from."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpualign.errors import warn
from gpualign.formats.readers.optional import library
from gpualign.formats.readers.pieces import Piece, Row, decode, in_tables, table_of
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.disk import LocalFile
from gpualign.scoring.alphabets import COMPLEMENT_LETTERS

_PAIRED, _REVERSE, _FIRST, _SECOND, _NOT_PRIMARY = 1, 16, 64, 128, 256 | 2048
_COMPLEMENTS = bytes(COMPLEMENT_LETTERS.get(byte, byte) for byte in range(256))


class _Fields(NamedTuple):
    name: str
    flag: int
    letters: bytes
    qualities: bytes
    is_clipped: bool


def parse_sam(piece: Piece) -> tuple[pa.Table, int]:
    """Parses SAM without htslib, which turns a protein's letters into N and needs a header."""
    if not (used := piece.text.rfind(b"\n") + 1):
        piece.check_unfinished(copies=2)
    rows = []
    for line in piece.text[:used].split(b"\n"):
        if line.strip() and not line.startswith(b"@"):
            fields = line.split(b"\t", 11)
            name = decode(fields[0][:254], piece.source)
            if len(fields) < 11 or not fields[1].isdigit():
                rows.append(Row(name, b"", fault="it lacks SAM's eleven fields"))
            elif not int(fields[1]) & _NOT_PRIMARY:
                read = _Fields(name, int(fields[1]), fields[9], fields[10], b"H" in fields[5])
                rows.append(_read(read, piece.source))
    return table_of(rows), used


def read_bam(source: Source, blocks: Iterable[bytes]) -> Iterator[pa.Table]:
    pysam = library("pysam", source.name, "BAM")
    pysam.set_verbosity(0)
    with ExitStack() as stack, reading(source.name):
        if source.kind == "file" and isinstance(source.location, LocalFile):
            file: Any = str(source.location.path)
        else:  # htslib reads only from a descriptor
            file = stack.enter_context(tempfile.TemporaryFile())
            file.writelines(blocks)
            file.seek(0)
        try:
            reads = stack.enter_context(pysam.AlignmentFile(file, "rb", check_sq=False))
            primary = (each for each in reads.fetch(until_eof=True) if not each.flag & _NOT_PRIMARY)
            yield from in_tables(_read(_fields_of(each), source.name) for each in primary)
        except ValueError as error:
            raise EOFError(error) from None


def _fields_of(read: Any) -> _Fields:
    qualities = read.query_qualities
    encoded = b"*" if qualities is None else (np.asarray(qualities) + 33).astype(np.uint8).tobytes()
    letters, is_clipped = (read.query_sequence or "*").encode(), "H" in (read.cigarstring or "")
    return _Fields(read.query_name, read.flag, letters, encoded, is_clipped)


def _read(fields: _Fields, source: str) -> Row:
    name, flag, letters, qualities, is_clipped = fields
    if flag & _PAIRED and bool(flag & _FIRST) != bool(flag & _SECOND):
        name += "/1" if flag & _FIRST else "/2"
    if letters == b"*" or b"=" in letters:
        return Row(name, b"", fault="its letters are not stored")
    if is_clipped:
        warn(
            f"{source} has hard-clipped reads, whose ends are lost. For whole reads, give their "
            f"FASTQ."
        )
    if flag & _REVERSE:
        letters, qualities = letters.translate(_COMPLEMENTS)[::-1], qualities[::-1]
    return Row(name, letters, None if qualities == b"*" else qualities)
