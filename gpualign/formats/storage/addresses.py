"""Turns a path or an address into a Location."""

import os
import re

from gpualign.formats.storage.disk import LocalFile
from gpualign.formats.storage.location import Location


def location_of(path: str | os.PathLike[str]) -> Location:
    if re.match("[a-z0-9]+://", text := os.fspath(path)):
        from gpualign.formats.storage.objects import StoredObject  # Arrow's stores load slowly

        return StoredObject(text)
    return LocalFile(text)
