"""A file or a folder, wherever it is kept."""

import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Literal

from gpualign.errors import OutputError

Kind = Literal["file", "folder", "stream", "nothing"]
# A file under way, and in its group the name that it will take.
PARTIAL = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial")


class Place(ABC):
    name: str  # for messages and metadata, so never with a credential

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def child(self, name: str) -> "Place": ...

    @abstractmethod
    def kind(self) -> Kind: ...

    @abstractmethod
    def listing(self) -> dict[str, Kind]:
        """What a folder holds, by name."""

    @abstractmethod
    def stamp(self) -> list[int]:
        """A file's size, then numbers that change whenever it does."""

    @abstractmethod
    def open(self) -> Any: ...

    @abstractmethod
    def publishing(self, overwrite: bool) -> AbstractContextManager[BinaryIO]:
        """A file that appears here only once the block has ended well."""

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def remove(self) -> None: ...

    def same_as(self, other: "Place") -> bool:
        return self.name.rstrip("/") == other.name.rstrip("/")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turns what the system raises into one sentence."""
        try:
            yield
        except BrokenPipeError:
            raise
        except FileExistsError:
            raise OutputError(
                f"{self.name} exists. Choose another name, or pass --overwrite."
            ) from None
        except OSError as error:
            raise OutputError(f"{self.name} cannot be written: {cause_of(error)}.") from None


def cause_of(error: BaseException) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return text.strip().partition("\n")[0].rstrip(".")


def place_of(text: str) -> Place:
    if re.match("[a-z0-9]+://", text):
        from gpualign.io.object_storage import StoredObject

        return StoredObject(text)
    return LocalPlace(text)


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
