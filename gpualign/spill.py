"""A temporary file for what does not fit in memory. Having no name, it cannot be left behind."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, NamedTuple

import pyarrow as pa

from gpualign.errors import OutputError
from gpualign.mapped import mapped_for_good


class Spilled(NamedTuple):
    """A table in a spill, which lasts as long as any of its tables does."""

    spill: "Spill"
    start: int
    size: int

    def read(self) -> pa.RecordBatch:
        return pa.ipc.open_stream(self.spill.content(self.start, self.size)).read_next_batch()


class Spill:
    """Any thread may use it. The file is made when the first table comes."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self.size = 0

    def put(self, table: pa.RecordBatch) -> Spilled:
        with self._appending() as file:
            with pa.ipc.new_stream(file, table.schema) as stream:
                stream.write_batch(table)
            return Spilled(self, self.size, file.tell() - self.size)

    def append(self, data: memoryview) -> None:
        """Adds bare bytes, for `whole`."""
        with self._appending() as file:
            file.write(data)

    def whole(self) -> pa.Buffer:
        """Returns all its bytes without reading them."""
        with self._appending() as file:
            return mapped_for_good(file) if self.size else pa.py_buffer(b"")

    def content(self, start: int, size: int) -> bytes:
        with self._lock, _reporting():
            assert self._file is not None
            self._file.seek(start)
            return self._file.read(size)

    @contextmanager
    def _appending(self) -> Iterator[IO[bytes]]:
        with self._lock, _reporting():
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, _discard, self._file)
            self._file.seek(self.size)
            yield self._file
            self._file.flush()
            self.size = self._file.tell()


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # After a full disk, closing tries the last write again.
        file.close()


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"What does not fit in --memory cannot be kept in {tempfile.tempdir or 'TMPDIR'}: "
            f"{error.strerror or error}. Set TMPDIR to a folder with more room, or raise --memory."
        ) from None
