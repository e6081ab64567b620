"""Files, folders and pipes of this machine."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from gpualign.formats.storage.location import PARTIAL, Kind, Location, unfinished

_SENT_AT_ONCE = 2**22  # A disk takes this many bytes in some 10 ms.


class LocalFile(Location):
    def __init__(self, name: str, path: Path | None = None) -> None:
        self.name = name
        self.path = path or Path(name).absolute()  # so that it means the same to another process

    def child(self, name: str) -> Location:
        return LocalFile(os.path.join(self.name, name), self.path / name)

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

    def same_as(self, other: Location) -> bool:
        with suppress(OSError):
            return isinstance(other, LocalFile) and self.path.samefile(other.path)
        return False

    def make_folder(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    @contextmanager
    def claimed(self, alone: bool) -> Iterator[object]:
        """Holds a lock, and gives whether the disk has locks. A lock ends with its process."""
        with ExitStack() as stack:
            is_locked = False
            try:
                fcntl = import_module("fcntl")
                stack.callback(os.close, descriptor := os.open(self.path, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
                is_locked = True
            except BlockingIOError:
                raise
            except (ImportError, OSError):
                pass
            yield is_locked

    def clear_leftovers(self) -> None:
        final = self.path.resolve()
        with suppress(OSError):
            for name in os.listdir(final.parent):
                if (begun := PARTIAL.fullmatch(name)) and begun[1] == final.name[:50]:
                    leftover = LocalFile(name, final.with_name(name))
                    with suppress(OSError), leftover.claimed(alone=True) as is_locked:
                        if is_locked:
                            leftover.remove()

    @contextmanager
    def publishing(self, overwrite: bool, rescues: bool = False) -> Iterator[BinaryIO]:
        if self.kind() == "stream":
            with self.path.open("wb") as stream:
                yield stream
            return
        final = self.path.resolve()
        partial = final.with_name(f".{final.name[:50]}.{os.urandom(4).hex()}.partial")
        with (
            unfinished(str(partial)),
            io.BufferedWriter(_SentEarly(partial, "xb")) as file,
            LocalFile("", partial).claimed(alone=False),
        ):
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            _rename(partial, final, overwrite)


class _SentEarly(io.FileIO):
    """A new file that goes to the disk as it grows, so that `fsync` has little left to wait for."""

    _sent = 0

    def write(self, content: Any) -> int:
        size = super().write(content)
        if hasattr(os, "posix_fadvise") and (unsent := self.tell() - self._sent) >= _SENT_AT_ONCE:
            # Linux starts to write these pages, without waiting, and keeps them until it has.
            with suppress(OSError):
                os.posix_fadvise(self.fileno(), self._sent, unsent, os.POSIX_FADV_DONTNEED)
            self._sent += unsent
        return size


def _rename(partial: Path, final: Path, overwrite: bool) -> None:
    if not overwrite:
        # A link fails if another run has taken the name meanwhile. Not every disk has links.
        with suppress(OSError):
            return os.link(partial, final)
        if final.exists():
            raise FileExistsError
    return os.replace(partial, final)
