"""An alignment as wrapped, numbered blocks of text."""

import html
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

from gpualign.escapes import CONTROLS

WIDTH = 60  # A block has as many columns as BLAST's.
_MARKS = str.maketrans("=XID", "|.  ")
_ANSI = {"X": "1;31", "I": "1;36", "D": "1;36"}
_BACKGROUNDS = {"X": "#d55e0055", "I": "#0072b255", "D": "#0072b255"}  # for a light or a dark page

# Dresses text: a run of one kind of column, or anything else if the kind is empty.
Paint = Callable[[str, str], str]


def unpainted(text: str, kind: str) -> str:
    return text


def in_colour(text: str, kind: str) -> str:
    return f"\x1b[{_ANSI[kind]}m{text}\x1b[0m" if kind in _ANSI else text


def as_html(text: str, kind: str) -> str:
    text = html.escape(text)
    colour = _BACKGROUNDS.get(kind)
    return f'<span style="background: {colour}">{text}</span>' if colour else text


def blocks(
    letters: list[str], spans: list[range], cigar: str, steps: tuple[int, int], paint: Paint
) -> Iterator[str]:
    """Yields the text in blocks.

    `spans` number the aligned letters, and a pair has `steps` of them.
    """
    digits = len(str(max(max(span[0], span[-1]) if span else span.start - 1 for span in spans)))
    (down, across), step = steps, max(steps)
    upper = _Row("query", letters[0], spans[0], {"=": down, "X": down, "I": 1, "D": 0})
    lower = _Row("target", letters[1], spans[1], {"=": across, "X": across, "I": 0, "D": 1})
    widths = {"=": step, "X": step, "I": across, "D": down}
    columns = "".join(op * int(size) for size, op in re.findall(r"(\d+)(\D)", cigar))
    for start in range(0, len(columns), WIDTH // step):
        piece = [(op, widths[op]) for op in columns[start : start + WIDTH // step]]
        marks = " " * (digits + 8) + "".join(op.translate(_MARKS) * width for op, width in piece)
        above, below = (row.line(piece, digits, paint) for row in (upper, lower))
        yield f"{above}\n{marks.rstrip()}\n{below}"


@dataclass
class _Row:
    name: str
    letters: str
    numbers: range
    takes: dict[str, int]  # letters for each kind of column
    done: int = 0

    def line(self, piece: list[tuple[str, int]], digits: int, paint: Paint) -> str:
        first = self.done
        cells = []
        for op, width in piece:
            letters = self.letters[self.done : self.done + self.takes[op]]
            cells.append((op, CONTROLS.sub("?", letters).center(width) if letters else "-" * width))
            self.done += len(letters)
        numbers = self.numbers[first : self.done]
        left, right = (numbers[0], numbers[-1]) if numbers else ("", "")
        runs = groupby(cells, lambda cell: cell[0])
        painted = "".join(paint("".join(text for _, text in run), op) for op, run in runs)
        return f"{self.name:6} {left:>{digits}} {painted} {right}".rstrip()
