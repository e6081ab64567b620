"""The reads in SAM and BAM: each once, and on the strand that it was sequenced from."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from gpualign.errors import warn
from gpualign.formats.readers.extra import library
from gpualign.formats.readers.pieces import Piece, Row, decode, in_tables, table_of
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.disk import LocalPlace
from gpualign.scoring.alphabets import COMPLEMENT_LETTERS

SAM_START = re.compile(
    rb"@(?:HD|SQ|RG|PG)\t[A-Za-z]{2}:|@CO\t.*\n(?![A-Za-z]*\n\+)|[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t(?:\*|(?:\d+[MIDNSHP=X])+)\t"
)
BAM_MAGIC = b"BAM\1"
_PAIRED, _REVERSE, _FIRST, _SECOND, _NOT_PRIMARY = 1, 16, 64, 128, 256 | 2048
_COMPLEMENTS = bytes(COMPLEMENT_LETTERS.get(byte, byte) for byte in range(256))


def parse_sam(piece: Piece) -> tuple[pa.Table, int]:
    """htslib would turn a protein's letters into N, and refuses mapped reads with no header."""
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
                rows.append(
                    _read(
                        name, int(fields[1]), fields[9], fields[10], b"H" in fields[5], piece.source
                    )
                )
    return table_of(rows), used


def read_bam(source: Source, blocks: Iterable[bytes]) -> Iterator[pa.Table]:
    pysam = library("pysam", source.name, "BAM")
    pysam.set_verbosity(0)
    with ExitStack() as stack, reading(source.name):
        if source.kind == "file" and isinstance(source.place, LocalPlace):
            file: Any = str(source.place.path)
        else:  # htslib reads only from a descriptor
            file = stack.enter_context(tempfile.TemporaryFile())
            file.writelines(blocks)
            file.seek(0)
        try:
            reads = stack.enter_context(pysam.AlignmentFile(file, "rb", check_sq=False))
            yield from in_tables(
                _read(
                    each.query_name,
                    each.flag,
                    (each.query_sequence or "*").encode(),
                    b"*"
                    if each.query_qualities is None
                    else pysam.qualities_to_qualitystring(each.query_qualities).encode(),
                    "H" in (each.cigarstring or ""),
                    source.name,
                )
                for each in reads.fetch(until_eof=True)
                if not each.flag & _NOT_PRIMARY
            )
        except ValueError as error:
            raise EOFError(error) from None


def _read(
    name: str, flag: int, letters: bytes, qualities: bytes, is_clipped: bool, source: str
) -> Row:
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
