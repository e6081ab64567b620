"""Reads GenBank, EMBL, Swiss-Prot, PIR, Stockholm and Clustal, through Biopython."""

import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from gpualign.errors import GpualignError, InputError
from gpualign.formats.readers.optional import library
from gpualign.formats.readers.pieces import Row, in_tables
from gpualign.formats.storage.location import cause_of
from gpualign.scoring.scheme import LONGEST_SEQUENCE

# Each format's name there, and how it begins. PIR has a line of prose under each '>' line.
_FORMATS = {
    "GenBank": ("genbank", rb"(?:GB\w+\.SEQ .*\n(?:.*\n){,20})?LOCUS {2}"),
    "Swiss-Prot": ("swiss", rb"ID {3}\S+ +(?:Reviewed|Unreviewed|STANDARD|PRELIMINARY|IPI);.* AA"),
    "EMBL": ("embl", rb"ID {3}.*;"),
    "PIR": ("pir", rb">(?:[PFD]1|[DR][LC]|N[13]|XX);[^=\n]*\n(?![A-Z]{50,}\n|>).*\n[^>*]*\*"),
    "Stockholm": ("stockholm", rb"# STOCKHOLM \d"),
    "Clustal": (
        "clustal",
        rb"(?:CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign"
        rb"|\w.{,99} multiple sequence alignment)\b.*\n\s*\n",
    ),
}
_NO_ACCESSION = re.compile(r"\.*|<?unknown(?: id>)?(?:\.\d*)?|<unknown\S*")
_DECLARED_LENGTH = re.compile(rb"\n(?:LOCUS|ID) {2}[^\n]* (\d{9,}) (?:bp|aa|BP|AA)")
_FIRST_LINES = {"GenBank": b"LOCUS" + 7 * b" ", "EMBL": b"ID   "}


def annotated_format(head: bytes) -> str | None:
    return next((name for name, (_, start) in _FORMATS.items() if re.match(start, head)), None)


def read_annotated(source: str, blocks: Iterable[bytes], format: str) -> Iterator[pa.Table]:
    parse = library("Bio.SeqIO", source, format).parse
    if format == "Clustal":  # The parser knows only some of the programs that write it.
        blocks = itertools.chain([b"CLUSTAL "], blocks)
    declared = deque[bytes]()
    if format in _FIRST_LINES:
        blocks = _noting_lengths(blocks, _FIRST_LINES[format], declared)
    stream = _Stream(_whole_records(source, blocks, b"\n>" if format == "PIR" else b"\n//"))
    text = io.TextIOWrapper(io.BufferedReader(stream), "utf-8", "replace")

    def records() -> Iterator[Any]:
        for record in parse(text, _FORMATS[format][0]):
            # The parser only warns of this.
            if declared and (length := declared.popleft()) and int(length) != len(record):
                raise ValueError(f"it declares {int(length):,} letters, and has {len(record):,}")
            yield record
        if format not in ("PIR", "Clustal") and not stream.tail.rstrip().endswith(b"//"):
            raise ValueError("it does not end in '//'")

    def rows() -> Iterator[Row]:
        found = records()
        for number in itertools.count(1):
            try:
                record = next(found, None)
            except (GpualignError, MemoryError, Warning):
                raise
            except Exception as error:  # its parsers raise many kinds
                raise InputError(
                    f"{source}, record {number}: this is damaged {format} "
                    f"({cause_of(error)[:200] or 'it is cut short'}). Make or copy it again."
                ) from None
            if record is None:
                return
            # Plasmid editors give no accession, and then the LOCUS line has the name.
            is_unnamed = format == "GenBank" and _NO_ACCESSION.fullmatch(record.id)
            name = record.name if is_unnamed else record.id
            if record.seq.defined:
                words = record.description.removeprefix(record.id).split()
                yield Row(name, bytes(record.seq), header=" ".join([">" + name, *words]).encode())
            else:
                yield Row(name, b"", fault="it describes a sequence, but holds no letters")

    return in_tables(rows())


def _noting_lengths(blocks: Iterable[bytes], start: bytes, found: deque[bytes]) -> Iterator[bytes]:
    """Notes the length that each record's first line declares, which is empty if it has none."""
    first_line, rest = re.compile(rb"\n%b(?:.* (\d+) +(?i:bp|aa)\b)?" % start), b"\n"
    for block in blocks:
        end = (text := rest + block).rfind(b"\n")
        found += first_line.findall(text, 0, end)
        rest = text[end : end + 1000]
        yield block


def _whole_records(source: str, blocks: Iterable[bytes], boundary: bytes) -> Iterator[bytes]:
    """Holds blocks back until a record ends, so that one past the limit never reaches the parser.

    The parser needs several times a record's size. Layout takes less than half of that size.
    """
    held: list[bytes] = []
    for block in blocks:
        seam = (held[-1][-200:] if held else b"\n") + block
        declared = max(map(int, _DECLARED_LENGTH.findall(seam)), default=0)
        if max(declared, sum(map(len, held)) // 2) > LONGEST_SEQUENCE:
            raise InputError(
                f"{source} has a record past the limit of {LONGEST_SEQUENCE:,} letters. Split it."
            )
        if boundary in seam:
            yield from held
            held = []
        held.append(block)
    yield from held


class _Stream(io.RawIOBase):
    """Presents blocks as a file, and remembers its last two characters."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._block, self.tail = blocks, memoryview(b""), b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._block and (block := next(self._blocks, None)) is not None:
            self._block = memoryview(block)
            self.tail = (self.tail + block.rstrip())[-2:]
        size = min(len(buffer), len(self._block))
        buffer[:size], self._block = self._block[:size], self._block[size:]
        return size
