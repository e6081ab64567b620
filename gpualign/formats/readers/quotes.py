"""Tells a quote that encloses a cell from one that is only a character, such as a ditto mark."""

import re

from gpualign.errors import warn
from gpualign.formats.readers.pieces import Piece, decode

# A quote that is not closed within this many bytes is taken for a mere character.
_LONGEST_CELL = 2**24


class Quotes:
    def __init__(self, separator: str, width: int) -> None:
        self._separator = separator.encode()
        self._width = width
        mark = re.escape(self._separator)

        def row(inside: bytes) -> bytes:
            cell = rb'(?:"(?:%s++|"")*+" *+|[^"%s\n][^%s\n]*+|)' % (inside, mark, mark)
            return rb"%s(?:%s%s){%d}\n" % (cell, mark, cell, width - 1)

        self._plain_rows = re.compile(rb'(?:[^"\n]*+\n|%s)*+' % row(rb'[^"\n]'))
        self._long_row = re.compile(row(rb'[^"]'))
        self._cell = re.compile(rb'"((?:[^"]|"")*+)" *+(?=%s|$)|[^%s]*+' % (mark, mark))

    def regular(self, piece: Piece) -> tuple[bytes, int]:
        """Returns the whole rows, with no stray quote left, and how many bytes they took."""
        text = piece.text
        stop = piece.text.rfind(b"\n") + 1
        if b'"' not in text:
            return text[:stop], stop
        parts, at = [], 0
        while at < stop:
            plain = self._plain_rows.match(text, at, stop)
            assert plain is not None
            parts.append(plain[0])
            if (at := plain.end()) == stop:
                break
            line = text[at : text.index(b"\n", at)]
            row = self._long_row.match(text, at, min(stop, at + _LONGEST_CELL))
            if row and not self._is_several(row[0], piece.source):
                parts.append(row[0])
                at = row.end()
            elif (
                not (row or piece.final or stop - at > _LONGEST_CELL)
                and text.count(b'"', at, stop) % 2
            ):
                break  # its cell may end in the next block
            else:
                cells = (b'"%s"' % cell.replace(b'"', b'""') for cell in self.cells(line))
                is_comment = line.startswith(b"#") and not self._fits(line)
                parts.append(b"\n" if is_comment else self._separator.join(cells) + b"\n")
                at += len(line) + 1
        return b"".join(parts), at

    def cells(self, line: bytes) -> list[bytes]:
        """Splits one line.

        Quotes count where they enclose a cell, unless the row fits only without.
        """
        cells, at = [], 0
        while at <= len(line):
            cell = self._cell.match(line, at)
            assert cell is not None
            cells.append(cell[0] if cell[1] is None else cell[1].replace(b'""', b'"'))
            at = cell.end() + 1
        split = line.split(self._separator)
        return split if len(cells) != self._width == len(split) else cells

    def _fits(self, line: bytes) -> bool:
        return len(self.cells(line)) == self._width

    def _is_several(self, row: bytes, source: str) -> bool:
        """Says whether the lines that a quoted cell would span are rows by themselves."""
        lines = [line for line in row.split(b"\n") if line.strip()]
        fitting = sum(map(self._fits, lines))
        if fitting < 2 or 2 * fitting <= len(lines):
            return False
        is_ditto = b'"' in lines[0].split(self._separator)
        is_several = self._separator == b"\t" or is_ditto or fitting > 2
        if not is_several:
            warn(
                f"{source} has a quoted cell over lines that each look like a row, from "
                f"{decode(lines[0][:60])!r}. They are read as one. If they are two, drop the "
                f"quotes."
            )
        return is_several
