"""Where a result goes. A file appears only when whole, and never in place of one unasked."""

import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

import pyarrow as pa
from xopen import xopen

from gpualign.choices import OutputFormat
from gpualign.errors import OptionError, OutputError
from gpualign.io.parquet import ParquetWriter
from gpualign.io.tsv import TsvWriter


class Writer(Protocol):
    def write(self, batch: pa.RecordBatch) -> None: ...

    def finish(self, metadata: dict[str, str]) -> None:
        """Called after the last batch of a job that succeeded."""

    def close(self) -> None: ...


_WRITERS: dict[OutputFormat, Callable[[BinaryIO, pa.Schema], Writer]] = {
    "parquet": ParquetWriter,
    "tsv": TsvWriter,
}
_SUFFIXES: dict[str, OutputFormat] = {".parquet": "parquet", ".pq": "parquet"}
_SUFFIXES |= dict.fromkeys([".tsv", ".tab", ".txt"], "tsv")
_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")


class Output:
    """Checks the destination when made, so that a mistake shows before the work."""

    def __init__(
        self, path: str | None, format: OutputFormat | None, overwrite: bool, inputs: Iterable[str]
    ) -> None:
        self.name = "standard output" if path in (None, "-") else str(path)
        self._path = None if path in (None, "-") else Path(self.name)
        self._overwrite = overwrite
        self._compression = ""
        if self._path is not None:
            with self._writing():
                self._check_place(self._path, inputs)
            self._compression = self._path.suffix.lower() * (
                self._path.suffix.lower() in _COMPRESSIONS
            )
        self._format = format or self._format_by_name()
        if self._format == "parquet" and self._compression:
            raise OptionError(f"Parquet compresses itself. Drop {self._compression} from {path}.")
        if self._format == "parquet" and self._path is None and sys.stdout.isatty():
            raise OptionError("Parquet is not for a terminal. Give -o FILE.")

    @contextmanager
    def writer(self, schema: pa.Schema) -> Iterator[Writer]:
        with self._writing(), ExitStack() as stack:
            file = stack.enter_context(self._file())
            if self._compression:
                file = stack.enter_context(
                    xopen(file, "wb", threads=0, format=self._compression[1:])
                )
            yield stack.enter_context(closing(_WRITERS[self._format](file, schema)))

    @property
    def _is_stream(self) -> bool:
        """A device or a pipe, such as /dev/null."""
        return self._path is None or (self._path.exists() and not self._path.is_file())

    def _format_by_name(self) -> OutputFormat:
        suffix = Path(self.name.lower().removesuffix(self._compression)).suffix
        if suffix not in _SUFFIXES and not self._is_stream:
            raise OptionError(
                f"{self.name} names no format. End it in .parquet or .tsv, or give --format."
            )
        return _SUFFIXES.get(suffix, "tsv")

    def _check_place(self, path: Path, inputs: Iterable[str]) -> None:
        if self.name.endswith(os.sep) or path.is_dir():
            raise OptionError(
                f"{self.name} is a folder. Name a file, such as {path / 'result.parquet'}."
            )
        if not path.resolve().parent.is_dir():
            raise OutputError(
                f"{self.name} cannot be written: {path.parent} is no folder. Make it first."
            )
        if path.is_file():
            if any(os.path.exists(each) and path.samefile(each) for each in inputs):
                raise OptionError(f"{self.name} is also an input. Write to another file.")
            if not self._overwrite:
                raise self._exists()

    def _exists(self) -> OutputError:
        return OutputError(f"{self.name} exists. Choose another name, or pass --overwrite.")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise OutputError(
                f"{self.name} cannot be written: {error.strerror or error}."
            ) from None

    @contextmanager
    def _file(self) -> Iterator[BinaryIO]:
        if self._path is None:
            yield sys.stdout.buffer
        elif self._is_stream:
            with self._path.open("wb") as stream:
                yield stream
        else:
            final = self._path.resolve()
            partial = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.partial")
            try:
                with partial.open("xb") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                self._publish(partial, final)
            finally:
                with suppress(OSError):
                    partial.unlink()

    def _publish(self, partial: Path, final: Path) -> None:
        if not self._overwrite:
            # A link fails if another run has taken the name meanwhile. Not every disk has links.
            with suppress(OSError):
                return os.link(partial, final)
            if final.exists():
                raise self._exists()
        return os.replace(partial, final)
