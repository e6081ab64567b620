"""One output file. It appears only when whole, and never in place of another unasked."""

import io
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import PurePath
from typing import Any, BinaryIO, cast

import pyarrow as pa

from gpualign.checks import check_choice
from gpualign.errors import OptionError, OutputError, warn
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.storage.disk import LocalFile
from gpualign.formats.storage.location import Location
from gpualign.formats.writers.protocol import Contents, Needs, ResultInfo, Writer
from gpualign.results.rows import Rows
from gpualign.scoring.scheme import Scheme
from gpualign.vocabulary import Columns, OutputFormat

# Each format's writer, and the suffixes that choose it besides its own name. A writer is
# imported when it is used.
_FORMATS: dict[OutputFormat, tuple[str, Sequence[str]]] = {
    "parquet": ("parquet.ParquetWriter", ["pq"]),
    "arrow": ("arrow.ArrowWriter", ["feather"]),
    "tsv": ("delimited.TsvWriter", ["tab", "txt"]),
    "csv": ("delimited.CsvWriter", []),
    "blast6": ("blast6.Blast6Writer", ["m8", "b6"]),
    "paf": ("paf.PafWriter", []),
    "sam": ("sam.SamWriter", []),
    "pair": ("pair.PairWriter", ["needle", "water"]),
    "fasta": ("fasta.FastaWriter", ["fa", "afa"]),
    "a3m": ("a3m.A3mWriter", []),
    "matrix": ("grid.MatrixWriter", ["mat"]),
    "phylip": ("grid.PhylipWriter", ["phy", "dist"]),
    "abc": ("abc.AbcWriter", []),
    "graphml": ("graphml.GraphmlWriter", []),
    "clstr": ("clusters.ClstrWriter", []),
    "uc": ("clusters.UcWriter", []),
    "mmseqs": ("clusters.MmseqsWriter", []),
}
_COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")


def _writer_of(format: OutputFormat) -> type[Writer]:
    module, _, name = _FORMATS[format][0].partition(".")
    return cast(type[Writer], getattr(import_module(f"gpualign.formats.writers.{module}"), name))


def has_many_files(format: OutputFormat | None) -> bool:
    """Says whether a folder in this format has a file for each query, and so is no dataset."""
    return format in _FORMATS and _writer_of(format).has_a_file_for_each_query


def is_folder(path: str | os.PathLike[str]) -> bool:
    location = location_of(path)
    with location.writing():
        return location.name != "-" and (location.name.endswith("/") or location.kind() == "folder")


def check_destination(location: Location, overwrite: bool, inputs: Iterable[Location]) -> None:
    """Checks that a file can be written here, so that a mistake shows before the work."""
    with location.writing():
        kind = location.kind()
        if kind == "folder" or location.name.endswith("/"):
            raise OptionError(f"{location.name} is a folder. Name a file in it.")
        if isinstance(location, LocalFile) and not location.path.resolve().parent.is_dir():
            folder = PurePath(location.name).parent
            raise OutputError(
                f"{location.name} cannot be written: {folder} is no folder. Make it first."
            )
        if kind == "file" and any(map(location.same_as, inputs)):
            raise OptionError(f"{location.name} is also an input. Write to another file.")
        if kind == "file" and not overwrite:
            raise FileExistsError
        location.clear_leftovers()


def suffixes_of(name: str) -> tuple[str, str]:
    """Returns the suffix of a name's format, with no dot, and that of its compression."""
    last = PurePath(name).suffix.lower()
    compression = last if last in _COMPRESSIONS else ""
    return PurePath(name.lower().removesuffix(compression)).suffix[1:], compression


@dataclass(frozen=True)
class Destination:
    """What the user has said of one output. `value` is the column for a matrix or a graph."""

    path: str | os.PathLike[str]
    format: OutputFormat | None
    overwrite: bool
    value: str | None = None
    columns: Columns | None = None  # the fields of BLAST's table

    @property
    def name(self) -> str:
        """What messages call it."""
        return "standard output" if os.fspath(self.path) == "-" else location_of(self.path).name


class Output:
    """An output file with its format, which are checked when it is made."""

    def __init__(
        self, destination: Destination, inputs: Iterable[Location], contents: Contents = "pairs"
    ) -> None:
        path, format, overwrite, value, self._columns = vars(destination).values()
        self._contents = contents
        self._is_standard = os.fspath(path) == "-"
        self._location = location_of("standard output" if self._is_standard else path)
        self.name = destination.name
        self._overwrite = overwrite
        self._value = value
        self._stored: Any = None
        self._may_warn = self._location.most_bytes < math.inf
        if format is not None:
            check_choice("--format", format, OutputFormat)
        self._is_folder = has_many_files(format) and is_folder(path)
        if self._is_folder:
            self._check_folder(f".{format}", inputs)
        elif not self._is_standard:
            check_destination(self._location, overwrite, inputs)
        self.suffix, self._compression = suffixes_of(self.name)
        self.format = format or self._format_by_name()
        self.kind = _writer_of(self.format)
        if contents not in self.kind.holds:
            raise OptionError(
                f"The format {self.format} cannot hold {contents}. Choose from "
                f"{', '.join(self._fitting)}."
            )
        if self.format == "parquet" and self._compression:
            raise OptionError(
                f"Parquet compresses itself. Drop {self._compression} from {self.name}."
            )
        if self.format == "parquet" and self._is_standard and sys.stdout.isatty():
            raise OptionError("Parquet is not for a terminal. Give -o FILE.")
        if value is not None and self.format not in ("matrix", "abc"):
            raise OptionError(f"--value is for matrix and abc, not {self.format}. Drop it.")
        if self._columns is not None and self.format != "blast6":
            raise OptionError(f"--columns is for blast6, not {self.format}. Add --format blast6.")

    def needs(self, present: list[str]) -> Needs:
        """Says what its format takes from the sequences, for a result with these columns."""
        return self.kind.needs(self._columns, present)

    @contextmanager
    def writer(self, info: ResultInfo) -> Iterator[Writer]:
        info = replace(info, value=self._value, columns=self._columns)
        info = replace(info, new_file=self._file_within) if self._is_folder else info
        with (
            io.BytesIO() if self._is_folder else self.file() as file,
            closing(self.kind(file, info)) as writer,
        ):
            yield writer

    def _check_folder(self, suffix: str, inputs: Iterable[Location]) -> None:
        with self._location.writing():
            if (kind := self._location.kind()) == "file":
                raise OptionError(f"{self.name} is a file. Name a folder.")
            names = self._location.listing() if kind == "folder" else ()
            present = [self._location.child(each) for each in names if each.endswith(suffix)]
            if any(own.same_as(each) for each in inputs for own in (self._location, *present)):
                raise OptionError(f"{self.name} is also an input. Write to another folder.")
        for each in present[:1] * (not self._overwrite):
            check_destination(each, False, ())

    @contextmanager
    def _file_within(self, name: str) -> Iterator[BinaryIO]:
        with (location := self._location.child(name)).writing():
            self._location.make_folder()
            with location.publishing(self._overwrite) as file:
                yield file

    @contextmanager
    def file(self) -> Iterator[BinaryIO]:
        with self._location.writing(), ExitStack() as stack:
            file: Any = stack.enter_context(
                nullcontext(sys.stdout.buffer)
                if self._is_standard
                else self._location.publishing(self._overwrite, rescues=True)
            )
            self._stored = file
            if self._compression:
                from xopen import xopen

                packed = xopen(file, "wb", threads=0, format=self._compression[1:])
                file = stack.enter_context(packed)
            yield file

    def check_growth(self, share_done: float) -> None:
        """Warns once if the file, at its rate so far, will be too large for its store."""
        most = self._location.most_bytes
        # The first thousandth may be mostly a header.
        if self._may_warn and self._stored and self._stored.tell() > most * max(share_done, 0.001):
            self._may_warn = False
            warn(self._location.too_large("seems set to pass"))

    def write(self, table: pa.Table, scheme: Scheme) -> None:
        """Writes a whole table, with its metadata."""
        with self.writer(info := ResultInfo(table.schema)) as writer:
            for batch in table.to_batches(2**16):
                writer.write(Rows(batch, scheme))
            writer.finish({"gpualign": json.dumps(info.record)})

    @property
    def _fitting(self) -> list[OutputFormat]:
        return [name for name in _FORMATS if self._contents in _writer_of(name).holds]

    def _format_by_name(self) -> OutputFormat:
        for name, (_, others) in _FORMATS.items():
            if self.suffix in (name, *others):
                return name
        if self._is_standard or self._location.kind() == "stream":
            return "tsv"
        may_be_dataset = self._contents == "pairs"
        raise OptionError(
            f"{self.name} names no format. End it in one of .{', .'.join(self._fitting)}"
            f"{', or in / for a dataset' * may_be_dataset}; or give --format."
        )
