"""What the text formats share: blocks of whole records, lines as arrays, and headers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpualign.errors import InputError, warn
from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.sequences.records import array_of

# No real header comes near this, so a longer one means that a line end is missing.
LONGEST_HEADER = 2**20
NEWLINE = ord("\n")
# Parsers add these columns, whose names no file uses. A zero byte would do as well, but Arrow cuts
# names short at one.
FAULTS = "\1faults"
QUALITIES = "\1qualities"
HEADERS = "\1headers"  # whole lines, with their marks
PROFILES = "\1profiles"
AS_READ = "\1as read"  # the letters, with their gaps and stops
# A table of single rows is about as large as the table of one block of text.
_TABLE_ROWS, _TABLE_LETTERS = 2**15, 2**22
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Piece(NamedTuple):
    """Some text that begins with a record."""

    source: str
    text: bytes
    first: int  # how many records came before
    final: bool  # if so, the text ends with a line end
    threads: int = 1  # that a parser may use

    def error(self, k: int, cause: str, header: bytes = b"") -> InputError:
        name = b"".join(header[1:200].split()[:1]).decode(errors="replace")
        name *= header.startswith((b">", b"@"))
        place = f"{self.source}, record {self.first + k + 1}{f' ({name})' * bool(name)}"
        return InputError(f"{place}: {cause}")

    def check_unfinished(self, copies: int) -> None:
        """Refuses a record that is too large for so many sequences, before the rest is read."""
        size = len(self.text)
        room = copies * LONGEST_SEQUENCE + 2 * LONGEST_HEADER
        # Line ends, spaces and position numbers take room too, but not half of it.
        if size > 2 * room or (size > room and size - self.text.count(b"\n") > room):
            cause = f"it has more than {LONGEST_SEQUENCE:,} letters, which is the limit. Split it."
            raise self.error(0, cause, self.text[:200].partition(b"\n")[0])


# Gives the whole records in a piece, and how many bytes they take.
Parser = Callable[[Piece], tuple[pa.Table, int]]


def parsed(
    source: str, blocks: Iterable[bytes], parse: Parser, threads: int = 1
) -> Iterator[pa.Table]:
    """Parses blocks of text, and yields at least one table."""
    pending: list[bytes] = []
    first = size = wanted = 0
    for block in blocks:
        pending.append(block)
        size += len(block)
        if size >= wanted:
            text = b"".join(pending)
            table, used = parse(Piece(source, text, first, False, threads))
            pending = [text[used:]]
            first = first + len(table)
            size = len(text) - used
            # A long record is looked at again only once it has grown by a share.
            wanted = size + size // 4
            if len(table):
                yield table
    text = b"".join(pending)
    yield parse(Piece(source, text + b"\n" * (not text.endswith(b"\n")), first, True, threads))[0]


class Row(NamedTuple):
    """One record, for the readers that get them one at a time."""

    id: str
    sequence: bytes
    qualities: bytes | None = None
    fault: str | None = None
    header: bytes | None = None


def table_of(rows: Sequence[Row]) -> pa.Table:
    types = pa.large_string(), pa.large_binary(), pa.large_binary(), pa.string(), pa.large_binary()
    columns = [pa.array([row[k] for row in rows], kind) for k, kind in enumerate(types)]
    return pa.table(columns, ["id", "sequence", QUALITIES, FAULTS, HEADERS])


def in_tables(rows: Iterable[Row]) -> Iterator[pa.Table]:
    """Collects rows, and yields at least one table."""
    held, letters = [], 0
    for row in rows:
        held.append(row)
        if (letters := letters + len(row.sequence)) > _TABLE_LETTERS or len(held) == _TABLE_ROWS:
            yield table_of(held)
            held, letters = [], 0
    yield table_of(held)


class Lines:
    """The whole lines of a text, each with its line end."""

    def __init__(self, text: bytes, stop: int | None = None) -> None:
        self._text = text
        self._bytes = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(self._bytes[:stop] == NEWLINE) + 1
        self.offsets = np.concatenate([[0], ends])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, k: int) -> bytes:
        return self._text[self.offsets[k] : self.offsets[k + 1] - 1]

    @cached_property
    def initials(self) -> NDArray[np.uint8]:
        return self._bytes.take(self.offsets[:-1])

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    def take(self, rows: NDArray[np.int64]) -> pa.LargeBinaryArray:
        return array_of(self._text, self.offsets).take(rows)


def check_header_sizes(piece: Piece, sizes: NDArray[np.int64]) -> None:
    if sizes.max(initial=0) > LONGEST_HEADER:
        cause = "its header is longer than 1 MB, which is the limit. Is a line end missing?"
        raise piece.error(int(sizes.argmax()), cause)


def first_words(piece: Piece, headers: pa.LargeBinaryArray) -> pa.LargeStringArray:
    """Returns the id in each header line, which begins with its format's mark."""
    titles = pc.binary_slice(headers, 1, LONGEST_HEADER + 1).view(pa.large_string())
    words = pc.ascii_split_whitespace(pc.ascii_ltrim_whitespace(titles), max_splits=1)
    ids = pc.list_element(words, 0).view(pa.large_binary())
    try:
        return ids.cast(pa.large_string())
    except pa.ArrowInvalid:
        return pa.array((decode(each, piece.source) for each in ids.to_pylist()), pa.large_string())


def decode(text: bytes, source: str | None = None) -> str:
    """Decodes UTF-8, and takes any other byte to be of Windows-1252, the commonest code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        if source:
            warn(
                f"{source} is not UTF-8, so it is read as Windows-1252. "
                "If its ids look wrong, save it as UTF-8."
            )
        return text.decode(errors="surrogateescape").translate(_LEGACY)
