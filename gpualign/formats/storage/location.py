"""A file or a folder, wherever it is kept."""

import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, BinaryIO, Literal

from gpualign.errors import OutputError

Kind = Literal["file", "folder", "stream", "nothing"]
# A file under way, and in its group the name that it will take.
PARTIAL = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial")
# After a failed request, Arrow takes a file on GCS for closed, and does not say why.
_BROKEN_OFF = "(on|from|to|in) (a )?closed (file|stream)"
UNFINISHED = set[str]()  # A process that must end at once removes these files first.


class Location(ABC):
    name: str  # for messages and metadata, so never with a credential
    most_bytes = math.inf  # that one file here can have

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def child(self, name: str) -> "Location": ...

    @abstractmethod
    def kind(self) -> Kind: ...

    @abstractmethod
    def listing(self) -> dict[str, Kind]:
        """Returns what a folder holds, by name."""

    @abstractmethod
    def stamp(self) -> list[int]:
        """Returns a file's size, and then numbers that change whenever the file does."""

    @abstractmethod
    def open(self) -> Any: ...

    @abstractmethod
    def publishing(
        self, overwrite: bool, rescues: bool = False
    ) -> AbstractContextManager[BinaryIO]:
        """Gives a file that appears here only once the block has ended well.

        With `rescues`, a finished file that cannot be uploaded stays on this machine.
        """

    @abstractmethod
    def make_folder(self) -> None: ...

    @abstractmethod
    def remove(self) -> None: ...

    def claimed(self, alone: bool) -> AbstractContextManager[object]:
        """Holds a shared or an exclusive lock.

        Raises BlockingIOError if it cannot be had `alone`.
        """
        return nullcontext()

    def clear_leftovers(self) -> None:  # noqa: B027
        """Removes what dead runs have left of this file."""

    def too_large(self, verb: str) -> str:
        return (
            f"{self.name} {verb} {self.most_bytes / 2**30:,.0f} GiB, which is the most for one "
            "file there. Write a dataset instead, by ending the address with a /."
        )

    def same_as(self, other: "Location") -> bool:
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


@contextmanager
def unfinished(path: str) -> Iterator[None]:
    """Removes a file of this machine at the end, if it is still among the UNFINISHED."""
    UNFINISHED.add(path)
    try:
        yield
    finally:
        if path in UNFINISHED:
            with suppress(OSError):
                os.remove(path)
        UNFINISHED.discard(path)


def is_unreachable(error: Exception) -> bool:
    """Tells a store that does not answer from bad content. Arrow has the same errors for both."""
    from_store = re.search(f"AWS Error|google::cloud|Bucket '|{_BROKEN_OFF}", str(error))
    return bool(from_store or (isinstance(error, OSError) and error.errno))


def cause_of(error: BaseException) -> str:
    text = getattr(error, "strerror", None) or str(error)
    if re.search("HTTP status 301|PermanentRedirect|bucket is located in", text):
        region = found[1] if (found := re.search("located in '([^']+)'", text)) else "REGION"
        return f"its bucket is in another region. Set AWS_REGION={region}, or add ?region={region}"
    if re.search(_BROKEN_OFF, text):
        return "the store has refused the request, or broken it off"
    return text.strip().partition("\n")[0].rstrip(".")
