"""Files, folders and pipes of this machine."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gpualign.formats.storage.place import Kind, Place


class LocalPlace(Place):
    def __init__(self, name: str, path: Path | None = None) -> None:
        self.name = name
        self.path = path or Path(name).absolute()  # so that it means the same to another process

    def child(self, name: str) -> Place:
        return LocalPlace(os.path.join(self.name, name), self.path / name)

    def kind(self) -> Kind:
        if self.path.is_file():
            return "file"
        return "folder" if self.path.is_dir() else "stream" if self.path.exists() else "nothing"

    def listing(self) -> dict[str, Kind]:
        with os.scandir(self.path) as entries:
            return {entry.name: "folder" if entry.is_dir() else "file" for entry in entries}

    def stamp(self) -> list[int]:
        status = self.path.stat()
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]

    def open(self) -> BinaryIO:
        return self.path.open("rb")

    def same_as(self, other: Place) -> bool:
        with suppress(OSError):
            return isinstance(other, LocalPlace) and self.path.samefile(other.path)
        return False

    def make_folder(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    @contextmanager
    def publishing(self, overwrite: bool) -> Iterator[BinaryIO]:
        if self.kind() == "stream":
            with self.path.open("wb") as stream:
                yield stream
            return
        final = self.path.resolve()
        partial = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _rename(partial, final, overwrite)
        finally:
            with suppress(OSError):
                partial.unlink()


def _rename(partial: Path, final: Path, overwrite: bool) -> None:
    if not overwrite:
        # A link fails if another run has taken the name meanwhile. Not every disk has links.
        with suppress(OSError):
            return os.link(partial, final)
        if final.exists():
            raise FileExistsError
    return os.replace(partial, final)
