"""Reads zip archives, and Excel workbooks, which are zips too. Neither may unpack without limit."""

import csv
import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from gpualign.errors import GpualignError, InputError, warn
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.folders import natural_order, worth_reading
from gpualign.formats.readers.optional import library
from gpualign.formats.readers.source import BLOCK_BYTES
from gpualign.formats.storage.location import cause_of

# Sequences pack to a quarter or so, and very alike ones to a fiftieth.
_MOST_RATIO, _ALWAYS_ALLOWED = 100, 2**25
# A sheet has at most as many rows as Excel allows. A header is looked for in the first 50, as in a
# text table.
_MOST_ROWS, _FIRST_ROWS = 2**20, 50


class Archive:
    def __init__(self, name: str, file: Any) -> None:
        self.name, self._file = name, file
        self._allowed = max(_MOST_RATIO * file.seek(0, os.SEEK_END), _ALWAYS_ALLOWED)
        self._unpacked = 0
        self._zip = zipfile.ZipFile(file)
        # zipfile gives no more of a member than is listed, and inflates it a piece at a time.
        entries = self._zip.infolist()
        self._check(sum(each.file_size for each in entries))
        if any(
            each.flag_bits & 1 or each.compress_type not in (0, zipfile.ZIP_DEFLATED)
            for each in entries
        ):
            raise InputError(
                f"{name} is encrypted, or packed by an unusual method. Unpack it first."
            )
        if "mimetype" in self._zip.namelist() or "xl/workbook.bin" in self._zip.namelist():
            raise InputError(
                f"{name} is an OpenDocument or binary workbook. Save it as xlsx or CSV."
            )

    @property
    def is_workbook(self) -> bool:
        return "xl/workbook.xml" in self._zip.namelist()

    def members(self, is_genomes: bool) -> Iterator[tuple[str, Any]]:
        """Yields the name and the open file of each member that holds records."""
        names = [each.filename for each in self._zip.infolist() if not each.is_dir()]
        shown = [name for name in names if not re.search(r"(^|/)(?!\.\.?/)[._]", name)]
        for name in worth_reading(self.name, sorted(shown, key=natural_order), is_genomes):
            with self._zip.open(name) as member:
                yield f"{self.name}/{name}", member

    def metered(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Counts blocks against the limit.

        A member may be compressed again, and cells may share text.
        """
        for block in blocks:
            self._unpacked += len(block)
            self._check(self._unpacked)
            yield block

    def sheet(self, wanted: Sequence[Column]) -> Iterator[bytes]:
        """Yields as TSV the first sheet with the wanted column, or else with any cell."""
        load = library("openpyxl", self.name, "an Excel workbook (xlsx)").load_workbook
        try:
            sheets = load(self._file, read_only=True, data_only=True, keep_links=False).worksheets
            heads = {each: list(islice(_rows(each), _FIRST_ROWS)) for each in sheets}
            filled = [each for each in sheets if heads[each]]
            fitting = [each for each in filled if any(map(wanted[0].find, heads[each]))] or filled
            if len(fitting) > 1:
                warn(
                    f"{self.name}: only the sheet {fitting[0].title!r} is read, and not "
                    f"{fitting[1].title!r}. To read another, save it as a file of its own."
                )
            for sheet in fitting[:1]:
                yield from self.metered(_as_tsv(_rows(sheet), max(map(len, heads[sheet]))))
        except (GpualignError, MemoryError, Warning):
            raise
        except Exception as error:  # its parsers raise many kinds
            raise EOFError(cause_of(error)) from None

    def _check(self, size: int) -> None:
        if size > self._allowed:
            raise InputError(
                f"{self.name} unpacks to more than {_MOST_RATIO} times its size, which is the "
                f"limit. "
                "If that is meant, unpack it first, or save it as CSV."
            )


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Yields the rows that have a cell, each as far as its last."""
    sheet.reset_dimensions()
    rows = sheet.iter_rows(values_only=True)
    for row in islice(rows, _MOST_ROWS):
        filled = {k: _text_of(cell) for k, cell in enumerate(row) if cell is not None}
        if filled:
            yield [filled.get(k, "") for k in range(max(filled) + 1)]
    if next(rows, None) is not None:
        raise ValueError("it has more rows than Excel allows")


def _text_of(cell: object) -> str:
    """Excel writes a control code as _x000D_, and openpyxl leaves that as it is."""
    return re.sub(r"[\r\n]|_x00[01][0-9A-Fa-f]_", " ", str(cell))


def _as_tsv(rows: Iterable[list[str]], width: int) -> Iterator[bytes]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow([*row, *[""] * width][:width])
        if text.tell() > BLOCK_BYTES:
            yield text.getvalue().encode()
            text.seek(text.truncate(0))
    yield text.getvalue().encode()
