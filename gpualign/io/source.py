"""Opens an input, whatever its name: a file, a pipe or standard input, compressed or not."""

import codecs
import io
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from xopen import xopen

from gpualign.errors import InputError

BLOCK_BYTES = 2**22
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ\x00", b"\x28\xb5\x2f\xfd")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Source:
    def __init__(self, path: str) -> None:
        self.path = path
        self.name = "standard input" if path == "-" else path
        self.share_read = 0.0  # stays 0 for a pipe

    def blocks(self) -> Iterator[bytes]:
        """The content, unpacked. The first block is long enough to tell the format."""
        with self.reading(), self._open() as file:
            status = os.fstat(file.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) else 0
            head = file.read(8)
            stream: Any = io.BufferedReader(_Rewound(head, file))
            if head.startswith(_COMPRESSED):
                stream = xopen(stream, "rb", threads=0)
            while block := stream.read(BLOCK_BYTES):
                self.share_read = file.tell() / size if size else 0.0
                yield block

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turns what the system and the decompressors raise into one sentence."""
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist. Check the path.") from None
        except Exception as error:
            if isinstance(error, OSError) and error.errno:
                raise InputError(f"{self.name} cannot be read: {error.strerror}.") from None
            known = isinstance(error, OSError | EOFError | zlib.error | lzma.LZMAError)
            # These two come from whichever packages xopen found.
            if known or type(error).__name__ in ("ZstdError", "IsalError", "error"):
                raise self.damaged(error) from None
            raise

    def damaged(self, error: Exception) -> InputError:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        return InputError(f"{self.name} is damaged or cut short ({cause}). Make or copy it again.")

    def _open(self) -> BinaryIO:
        if self.path == "-":
            return open(sys.stdin.fileno(), "rb", closefd=False)
        return open(self.path, "rb")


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
    """With no byte-order mark, one byte for each ASCII character, and lines that end in LF."""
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
