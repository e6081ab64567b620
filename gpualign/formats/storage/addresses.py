"""From what a user names to a place."""

import os
import re

from gpualign.formats.storage.disk import LocalPlace
from gpualign.formats.storage.place import Place


def place_of(path: str | os.PathLike[str]) -> Place:
    if re.match("[a-z0-9]+://", text := os.fspath(path)):
        from gpualign.formats.storage.objects import StoredObject  # Arrow's stores load slowly

        return StoredObject(text)
    return LocalPlace(text)
