"""A dataset's files: a manifest, and a Parquet file for each part that is done."""

import io
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, BinaryIO, Literal, cast

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign.datasets.manifest import Manifest
from gpualign.errors import InputError, OutputError, counted
from gpualign.formats.readers import parquet
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.location import PARTIAL, Location, is_unreachable
from gpualign.formats.writers.parquet import ParquetWriter
from gpualign.formats.writers.protocol import Writer
from gpualign.runs.run import Run

State = Literal["done", "missing", "damaged"]
MANIFEST = "_gpualign_manifest.json"  # Parquet readers pass over a leading underscore
_PART = re.compile(r"part-([0-9]{6})\.parquet")
_FURTHER = re.compile(r"_removed-[0-9]{6}")
_PART_KEY = "gpualign_part"


def part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def _further_name(table: str, number: int) -> str:
    return f"_{table}-{number:06}"


def _files_of(manifest: Manifest, number: int) -> set[str]:
    return {part_name(number), *(_further_name(each, number) for each in manifest.further_tables)}


class Folder:
    """The folder of one dataset, which several runs may be filling at once."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.name = location.name
        self._seen: list[int] | None = None  # the manifest's stamp, when it was last found right

    @staticmethod
    def for_writing(location: Location) -> "Folder":
        with location.writing():
            if location.kind() in ("file", "stream"):
                raise OutputError(
                    f"{location.name} is a file, so it cannot be a dataset. Name a folder."
                )
        return Folder(location)

    def check_unused(self) -> None:
        try:
            with self.location.claimed(alone=True):
                pass
        except BlockingIOError:
            raise OutputError(
                f"{self.name} is being filled by another run, so --overwrite is refused. Let that "
                f"end first."
            ) from None

    def part(self, number: int) -> Location:
        return self.location.child(part_name(number))

    def manifest(self) -> Manifest | None:
        source = Source(self.location.child(MANIFEST))
        if source.kind == "nothing":
            return None
        with reading(source.name), source.location.open() as file:
            return Manifest.decoded(file.read(), source.name)

    def existing_manifest(self) -> Manifest:
        if (manifest := self.manifest()) is None:
            raise InputError(f"{self.name} is no dataset: it has no {MANIFEST}. Check the path.")
        return manifest

    def create(self, manifest: Manifest, overwrite: bool) -> Manifest:
        """Returns the manifest that stands, which another shard may have written meanwhile."""
        with self.location.writing():
            self.location.make_folder()
            if overwrite:
                self.check_unused()
                self._clear()
            self._check_other_files(manifest, overwrite)
            # If another shard was first, it may also have swept this one's partial file.
            with (
                suppress(FileExistsError, FileNotFoundError),
                self.location.child(MANIFEST).publishing(False) as file,
            ):
                file.write(manifest.encoded())
        return self.existing_manifest()

    def check_still(self, manifest: Manifest) -> None:
        """Checks that this is still the job's dataset. An unchanged manifest is not read again."""
        stamp = None
        with reading(self.name), suppress(FileNotFoundError):
            stamp = self.location.child(MANIFEST).stamp()
        if stamp is None or stamp != self._seen:
            if (now := self.manifest()) is None or now.id != manifest.id:
                raise OutputError(
                    f"{self.name} was removed or overwritten during the run. "
                    "Run again, once nothing else writes there."
                )
            self._seen = stamp

    def check_done(self, manifest: Manifest, numbers: Iterable[int]) -> None:
        """Checks that the parts which a run has counted on are all still there."""
        self.check_still(manifest)
        with reading(self.name):
            present = self.location.listing()
        if lost := sum(not _files_of(manifest, number) <= present.keys() for number in numbers):
            raise OutputError(
                f"{counted(lost, 'finished part')} of {self.name} went missing during the run. "
                "Run again, which mends that."
            )

    def states(
        self, manifest: Manifest, numbers: Iterable[int], rows_alone: bool = False
    ) -> dict[int, State]:
        """For a reader of `rows_alone`, a part is whole without its further tables."""
        with reading(self.location.name):
            present = self.location.listing()
        state = self._state_of_rows if rows_alone else self.state
        return {k: state(manifest, k) if part_name(k) in present else "missing" for k in numbers}

    def state(self, manifest: Manifest, number: int) -> State:
        """Reads a part, and any further tables that belong beside it."""
        state = self._state_of_rows(manifest, number)
        for table in manifest.further_tables:
            state = self._state_of_further(manifest, number, table) if state == "done" else state
        return state

    def _state_of_further(self, manifest: Manifest, number: int, table: str) -> State:
        source = Source(self.location.child(_further_name(table, number)))
        if source.kind == "nothing":
            return "missing"
        with reading(source.name), source.location.open() as file:
            try:
                metadata = _further_in(file).schema.metadata or {}
            except (OSError, ValueError, pa.ArrowException) as error:
                if is_unreachable(error):
                    raise
                return "damaged"
        own = _further_signature(manifest, number)
        # The lists of version 0.2 do not say whose they are.
        return "done" if metadata.get(_PART_KEY.encode(), own) == own else "damaged"

    def _state_of_rows(self, manifest: Manifest, number: int) -> State:
        """Reads a whole part, and compares it with the checksum in its footer."""
        source = Source(self.part(number))
        if source.kind == "nothing":
            return "missing"
        with reading(source.name), source.location.open() as file:
            signature = _signature_in(file)
            checksum = 0
            if (signature.get("dataset"), signature.get("number")) != (manifest.id, number):
                return "damaged"
            file.seek(0)
            for start in range(0, size := signature.get("bytes", 0), 2**24):
                checksum = zlib.crc32(file.read(min(size - start, 2**24)), checksum)
            return "done" if checksum == signature.get("crc32") else "damaged"

    @contextmanager
    def writing(self, manifest: Manifest, number: int, run: Run) -> Iterator[Writer]:
        """Gives the writer of one part, which appears only once it is whole."""
        location = self.part(number)
        self.check_still(manifest)
        with location.writing():
            try:
                with location.publishing(overwrite=True) as file:
                    summed = _Summed(file)
                    with closing(ParquetWriter(cast(BinaryIO, summed), run.info())) as writer:
                        yield writer
                        writer.flush()
                        signature = {"dataset": manifest.id, "number": number} | summed.so_far
                        writer.finish(run.metadata() | {_PART_KEY: json.dumps(signature)})
                    self.check_still(manifest)
            except FileNotFoundError:
                self.check_still(manifest)
                # A twin of this run may have finished the part first, and swept.
                if self.state(manifest, number) != "done":
                    raise

    def write_further(self, manifest: Manifest, number: int, name: str, table: pa.Table) -> None:
        table = table.replace_schema_metadata({_PART_KEY: _further_signature(manifest, number)})
        with self.location.child(_further_name(name, number)).publishing(overwrite=True) as file:
            pq.write_table(table, file, compression="zstd", write_page_checksum=True)

    def further(self, name: str, number: int) -> pa.Table:
        location = self.location.child(_further_name(name, number))
        with reading(location.name), location.open() as file:
            return _further_in(file).replace_schema_metadata()

    def remove_partial_files(self, manifest: Manifest, numbers: Iterable[int]) -> None:
        """Removes what killed runs have left of these parts, which are done now."""
        done = {MANIFEST, *(name for number in numbers for name in _files_of(manifest, number))}
        with self.location.writing():
            for name in self.location.listing():
                if (begun := PARTIAL.fullmatch(name)) and begun[1] in done:
                    self.location.child(name).remove()

    def _clear(self) -> None:
        """Removes the files that the manifest lists, or whose footers mark them as parts."""
        count = 0
        with suppress(InputError):
            count = len(self.existing_manifest().plan)
        for name in self.location.listing():
            begun, part = PARTIAL.fullmatch(name), _PART.fullmatch(name)
            is_leftover = begun and (begun[1] == MANIFEST or _PART.fullmatch(begun[1]))
            is_leftover = is_leftover or _FURTHER.fullmatch(begun[1] if begun else name)
            if is_leftover or (part and (int(part[1]) < count or self._signature_of(name))):
                self.location.child(name).remove()
        self.location.child(MANIFEST).remove()

    def _check_other_files(self, manifest: Manifest, overwrite: bool) -> None:
        """Refuses a folder with other Parquet files, which readers would take for parts."""
        names = self.location.listing()
        for name in () if MANIFEST in names else names:
            if not name.endswith(".parquet") or name.startswith((".", "_")):
                continue
            if (dataset := self._signature_of(name).get("dataset")) == manifest.id:
                continue
            if dataset and _PART.fullmatch(name):
                raise OutputError(
                    f"{self.name} has parts of another job. Choose another, or pass --overwrite."
                )
            if _PART.fullmatch(name) or not overwrite:
                raise OutputError(
                    f"{self.name} holds {name}, which is no part of this job. "
                    "Move it, or choose another folder."
                )

    def _signature_of(self, name: str) -> dict[str, Any]:
        source = Source(self.location.child(name))
        if source.kind != "file":
            return {}
        with reading(source.name), source.location.open() as file:
            return _signature_in(file)


def _further_signature(manifest: Manifest, number: int) -> bytes:
    return json.dumps({"dataset": manifest.id, "number": number}).encode()


def _further_in(file: Any) -> pa.Table:
    return pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)


def _signature_in(file: Any) -> dict[str, Any]:
    """Returns what a part's footer says of it, which is empty if the footer is damaged."""
    try:
        footer = parquet.opened(file)
        signature = footer.metadata.metadata[_PART_KEY.encode()]
        is_whole = footer.schema_arrow.metadata[_PART_KEY.encode()] == signature
        return dict(json.loads(signature)) if is_whole else {}
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        if is_unreachable(error):
            raise
        return {}


class _Summed(io.RawIOBase):
    """Passes bytes on, and keeps their number and checksum."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.so_far = {"bytes": 0, "crc32": 0}

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        size, checksum = self.so_far.values()
        self.so_far = {"bytes": size + len(data), "crc32": zlib.crc32(data, checksum)}
        return self._file.write(data)
