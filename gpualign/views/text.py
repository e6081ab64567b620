"""An alignment as wrapped, numbered blocks of text."""

import html
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from gpualign.scoring.alphabets import COMPLEMENT_LETTERS
from gpualign.views.escapes import CONTROLS, escaped

if TYPE_CHECKING:
    from gpualign.alignment import Alignment

_WIDTH = 60
_MARKS = str.maketrans("=XID", "|.  ")
_ANSI = {"X": "1;31", "I": "1;36", "D": "1;36"}
_BACKGROUNDS = {"X": "#d55e0055", "I": "#0072b255", "D": "#0072b255"}  # for a light or a dark page

# Dresses text: a run of one kind of column, or anything else if the kind is empty.
Paint = Callable[[str, str], str]


def plain(text: str, kind: str) -> str:
    return text


def in_colour(text: str, kind: str) -> str:
    return f"\x1b[{_ANSI[kind]}m{text}\x1b[0m" if kind in _ANSI else text


def as_html(text: str, kind: str) -> str:
    text, colour = html.escape(text), _BACKGROUNDS.get(kind)
    return f'<span style="background: {colour}">{text}</span>' if colour else text


def describe(hit: "Alignment", paint: Paint = plain) -> str:
    title = escaped(
        f"{hit.query_id} ({hit.query_length:,} letters) against "
        f"{hit.target_id} ({hit.target_length:,} letters)"
    )
    if hit.score is None:
        return paint(f"{title}\nNo alignment fits the band or the number of gaps.", "")
    facts = [
        f"score {round(hit.score, 6)}"
        if hit.distance is None
        else f"distance {round(hit.distance, 6)}"
    ]
    if hit.identity is not None:
        facts.append(f"identity {hit.identity:.1%}")
    facts.append(f"{hit.matches}/{hit.length} identical, {hit.gaps}/{hit.length} gaps")
    if hit.evalue is not None:
        facts.append(f"{hit.bit_score:.1f} bits, E-value {hit.evalue:.2g}")
    if hit.strand == "-":
        facts.append("minus strand")
    cigar = "\n      ".join(re.findall(rf".{{,{_WIDTH + 10}}}\D", hit.cigar)) or "*"
    heading = paint(f"{title}\n{', '.join(facts)}\nCIGAR {cigar}", "")
    return "\n\n".join([heading, *_blocks(hit, paint)])


def _blocks(hit: "Alignment", paint: Paint) -> Iterator[str]:
    query = hit.query[hit.query_start : hit.query_end]
    query_numbers = range(hit.query_start + 1, hit.query_end + 1)
    if hit.strand == "-":
        query, query_numbers = query.translate(COMPLEMENT_LETTERS)[::-1], query_numbers[::-1]
    target_numbers = range(hit.target_start + 1, hit.target_end + 1)
    digits = len(str(max(hit.query_end, hit.target_end)))
    step = 3 if hit.translated else 1  # codons stand over their residues
    upper = _Row("query", query, query_numbers, {"=": step, "X": step, "I": 1, "D": 0})
    lower = _Row(
        "target",
        hit.target[hit.target_start : hit.target_end],
        target_numbers,
        {"=": 1, "X": 1, "I": 0, "D": 1},
    )

    columns = "".join(op * int(size) for size, op in re.findall(r"(\d+)(\D)", hit.cigar))
    for start in range(0, len(columns), _WIDTH // step):
        piece = [(op, 1 if op == "I" else step) for op in columns[start : start + _WIDTH // step]]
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
        first, cells = self.done, []
        for op, width in piece:
            letters = self.letters[self.done : self.done + self.takes[op]]
            cells.append((op, CONTROLS.sub("?", letters).center(width) if letters else "-" * width))
            self.done += len(letters)
        numbers = self.numbers[first : self.done]
        left, right = (numbers[0], numbers[-1]) if numbers else ("", "")
        runs = groupby(cells, lambda cell: cell[0])
        painted = "".join(paint("".join(text for _, text in run), op) for op, run in runs)
        return f"{self.name:6} {left:>{digits}} {painted} {right}".rstrip()
