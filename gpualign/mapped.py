"""Maps files into memory, and knows which buffers lie in them."""

import io
import mmap
from contextlib import suppress
from typing import IO, Any
from weakref import WeakKeyDictionary, finalize

import pyarrow as pa

from gpualign.native import native_module

_maps = WeakKeyDictionary[mmap.mmap, range]()  # Each has the addresses that it takes.


def mapped(file: Any) -> pa.Buffer | None:
    """Returns a file's content without reading it, or None if it cannot be mapped.

    The content follows any change to the file, and has zeros for what is cut off.
    """
    if (native := native_module()) is None or not isinstance(file, io.BufferedReader):
        return None
    with suppress(OSError, ValueError):
        content = _content(pages := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        if (guard := native.guard_mapping(content.address, content.size)) >= 0:
            finalize(pages, native.forget_mapping, guard)
            return content
    return None


def mapped_for_good(file: IO[bytes]) -> pa.Buffer:
    """Returns the content of a file that nothing can change."""
    return _content(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def _content(pages: mmap.mmap) -> pa.Buffer:
    content = pa.py_buffer(pages)
    _maps[pages] = range(content.address, content.address + content.size)
    return content


def is_mapped(buffer: pa.Buffer | None) -> bool:
    return buffer is not None and any(buffer.address in each for each in list(_maps.values()))


def release_mapped_pages() -> None:
    """Has the system count the pages that were used as its cache again, and not as this process."""
    for pages in list(_maps) if hasattr(mmap, "MADV_DONTNEED") else ():
        pages.madvise(mmap.MADV_DONTNEED)
