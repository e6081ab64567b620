"""Opens an input: a file, an object, a pipe or standard input, compressed or not."""

import codecs
import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, BinaryIO

import pyarrow as pa

from gpualign.errors import GpualignError, InputError
from gpualign.formats.storage.location import Kind, Location, cause_of, is_unreachable
from gpualign.native import reuse_freed_blocks
from gpualign.workers import Workers

# A block is large enough that Python's share of parsing is small, and still fits a cache.
BLOCK_BYTES = 2**22
_MOST_TEXTS_AHEAD = 8
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ\x00", b"\x28\xb5\x2f\xfd")
_SKIPPABLE_FRAME = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")  # pzstd begins with one.
# These go by name, since the packages that unpack are loaded late, and xopen chooses among them.
_UNPACKING = ("error", "LZMAError", "BadZipFile", "ZstdError", "IsalError")
_DAMAGE = (OSError, EOFError, UnicodeError, pa.ArrowException)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class ReadState:
    """How far a pass over an input has come."""

    position: int = 0  # how many records are behind
    share_read: float = 0.0  # of the file in hand; stays 0 for a pipe
    needed_from: int = 0  # a reader may pass over the records before this
    needed_until: int = sys.maxsize  # and should decode none ahead from this one on
    workers: Workers = field(default_factory=Workers)  # that may decode ahead
    threads: int = 1  # that a parser may use
    mapped: set[str] = field(default_factory=set)  # A reader adds the files that it maps.


class Source:
    """One file or stream of an input."""

    def __init__(self, location: Location, read_state: ReadState | None = None) -> None:
        self.location = location
        self.read_state = read_state or ReadState()
        self.is_standard = location.name == "-"
        self.name = "standard input" if self.is_standard else location.name
        self._share_read, self._is_read_ahead = 0.0, False

    @cached_property
    def kind(self) -> Kind:
        with reading(self.name):
            return "stream" if self.is_standard else self.location.kind()

    def begins_with(self, magic: bytes) -> bool:
        """Says whether it is a file that begins with these bytes."""
        if self.kind != "file":
            return False
        with reading(self.name), self.location.open() as file:
            return bool(file.read(len(magic)) == magic)

    def blocks(self) -> Iterator[bytes]:
        with reading(self.name), self._open() as file:
            size = self.location.stamp()[0] if self.kind == "file" else 0
            for block in unpacked(self.name, file):
                self._share_read = file.tell() / size if size else 0.0
                if not self._is_read_ahead:
                    self.read_state.share_read = self._share_read
                yield block

    def ahead(self, tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
        """Yields the tables that are made of its blocks, ahead of time once it has workers."""
        state, self._is_read_ahead = self.read_state, True
        items: Iterator[Any] = ((table, self._share_read) for table in tables)
        while not state.workers.chunks_ahead and (item := next(items, None)):
            table, state.share_read = item
            yield table
        items = state.workers.ahead(items, min(state.workers.chunks_ahead, _MOST_TEXTS_AHEAD))
        for table, state.share_read in items:
            yield table

    def _open(self) -> Any:
        if self.is_standard:
            return open(sys.stdin.fileno(), "rb", closefd=False)
        return self.location.open()


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns what the system, Arrow and the decompressors raise into one sentence."""
    try:
        yield
    except GpualignError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path.") from None
    except Exception as error:
        cause = cause_of(error)
        if is_unreachable(error):
            raise InputError(f"{name} cannot be read: {cause}.") from None
        if isinstance(error, _DAMAGE) or type(error).__name__ in _UNPACKING:
            raise InputError(
                f"{name} is damaged or cut short ({cause}). Make or copy it again."
            ) from None
        raise


def unpacked(name: str, file: Any) -> Iterator[bytes]:
    """Yields a file's content, decompressed. The first block is long enough to tell the format."""
    reuse_freed_blocks()
    with reading(name):
        head, stream = file.read(8), file
        if (is_usual := head.startswith(_COMPRESSED)) or _SKIPPABLE_FRAME.match(head):
            from xopen import xopen

            whole = io.BufferedReader(_Rewound(head, file), 2**20)
            head, stream = b"", xopen(whole, "rb", threads=0, format=None if is_usual else "zst")
        # Unlike a sum, a join lets other threads run while it copies.
        block = b"".join([head, stream.read(max(BLOCK_BYTES - len(head), 0))])
        while block:
            yield block
            block = stream.read(BLOCK_BYTES)


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read(len(buffer))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def as_text(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yields text with no byte-order mark, one byte for each ASCII character, and LF line ends."""
    decoder, after_return = None, False
    for number, block in enumerate(blocks):
        if number == 0 and (encoding := _wide_encoding(block)):
            decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        if decoder:
            block = decoder.decode(block).encode()
        if b"\xef" in block:  # joined files have a mark each
            block = block.replace(codecs.BOM_UTF8, b"")
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _wide_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    zeros = [byte == 0 for byte in head[:4]]
    if zeros in ([False, True] * 2, [True, False] * 2):
        return marked or ("utf-16-be" if zeros[0] else "utf-16-le")
    return marked
