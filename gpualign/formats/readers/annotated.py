"""Reads GenBank, EMBL, Swiss-Prot, PIR, Stockholm and Clustal, through Biopython."""

import io
import itertools
import re
import warnings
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
    "Swiss-Prot": ("swiss", rb"ID {3}.* AA\.? *\n"),
    "EMBL": ("embl", rb"ID {3}.*;"),
    "PIR": ("pir", rb">(?:[PFD]1|[DR][LC]|N[13]|XX);[^=\n]*\n(?![A-Z]{50,}\n)[^>\n]*\n[^>*]*\*"),
    "Stockholm": ("stockholm", rb"# STOCKHOLM \d"),
    "Clustal": ("clustal", rb"(?:CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign)\b.*\n\s*\n"),
}
_DAMAGE = re.compile("Premature end|Expected sequence length")


def annotated_format(head: bytes) -> str | None:
    return next((name for name, (_, start) in _FORMATS.items() if re.match(start, head)), None)


def read_annotated(source: str, blocks: Iterable[bytes], format: str) -> Iterator[pa.Table]:
    parse = library("Bio.SeqIO", source, format).parse
    stream = _Metered(source, blocks)
    text = io.TextIOWrapper(io.BufferedReader(stream), "utf-8", "replace")

    def records() -> Iterator[Any]:
        yield from parse(text, _FORMATS[format][0])
        if format not in ("PIR", "Clustal") and not stream.tail.rstrip().endswith(b"//"):
            raise ValueError("it does not end in '//'")

    def rows() -> Iterator[Row]:
        found = records()
        for number in itertools.count(1):
            try:
                with warnings.catch_warnings(action="ignore"):
                    warnings.filterwarnings("error", _DAMAGE.pattern)
                    record = next(found, None)
            except (GpualignError, MemoryError):
                raise
            except Exception as error:  # its parsers raise many kinds
                raise InputError(
                    f"{source}, record {number}: this is damaged {format} "
                    f"({cause_of(error)[:200] or 'it is cut short'}). Make or copy it again."
                ) from None
            if record is None:
                return
            stream.count = 0
            if record.seq.defined:
                words = record.description.removeprefix(record.id).split()
                header = " ".join([">" + record.id, *words]).encode()
                yield Row(record.id, bytes(record.seq), header=header)
            else:
                yield Row(record.id, b"", fault="it describes a sequence, but holds no letters")

    return in_tables(rows())


class _Metered(io.RawIOBase):
    """Presents blocks as a file, and refuses a record that grows past the limit."""

    def __init__(self, source: str, blocks: Iterable[bytes]) -> None:
        self._source = source
        self._blocks = iter(blocks)
        self._block = memoryview(b"")
        self.count, self.tail = 0, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._block and (block := next(self._blocks, None)) is not None:
            self._block = memoryview(block)
            self.count = self.count + len(block)
            self.tail = (self.tail + block.rstrip())[-2:]
        if self.count > 2 * LONGEST_SEQUENCE:
            raise InputError(
                f"{self._source} has a record past the limit of {LONGEST_SEQUENCE:,} letters. "
                f"Split it."
            )
        size = min(len(buffer), len(self._block))
        buffer[:size], self._block = self._block[:size], self._block[size:]
        return size
