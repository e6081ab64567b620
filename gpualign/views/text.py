"""An alignment as wrapped, numbered blocks of text."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpualign.scoring.alphabets import COMPLEMENT_LETTERS
from gpualign.views.escapes import CONTROLS, escaped

if TYPE_CHECKING:
    from gpualign.alignment import Alignment

_WIDTH = 60
_MARKS = str.maketrans("=XID", "|.  ")


def describe(hit: "Alignment") -> str:
    title = escaped(
        f"{hit.query_id} ({hit.query_length:,} letters) against "
        f"{hit.target_id} ({hit.target_length:,} letters)"
    )
    if hit.score is None:
        return f"{title}\nNo path fits the band."
    facts = [f"score {hit.score}" if hit.distance is None else f"distance {hit.distance}"]
    if hit.identity is not None:
        facts.append(f"identity {hit.identity:.1%}")
    facts.append(f"{hit.matches}/{hit.length} identical, {hit.gaps}/{hit.length} gaps")
    if hit.strand == "-":
        facts.append("minus strand")
    return "\n\n".join([f"{title}\n{', '.join(facts)}\nCIGAR {hit.cigar or '*'}", *_blocks(hit)])


def _gapped(letters: str, columns: str, gap: str) -> str:
    rest = iter(CONTROLS.sub("?", letters))
    return "".join("-" if column == gap else next(rest) for column in columns)


def _blocks(hit: "Alignment") -> Iterator[str]:
    columns = "".join(op * int(size) for size, op in re.findall(r"(\d+)(\D)", hit.cigar))
    query = hit.query[hit.query_start : hit.query_end]
    query_numbers = range(hit.query_start + 1, hit.query_end + 1)
    if hit.strand == "-":
        query, query_numbers = query.translate(COMPLEMENT_LETTERS)[::-1], query_numbers[::-1]
    target = hit.target[hit.target_start : hit.target_end]
    target_numbers = range(hit.target_start + 1, hit.target_end + 1)
    digits = len(str(max(hit.query_end, hit.target_end)))

    def lines(name: str, letters: str, numbers: range, gap: str) -> Iterator[str]:
        row = _gapped(letters, columns, gap)
        for start in range(0, len(columns), _WIDTH):
            piece = slice(start, start + _WIDTH)
            count = len(columns[piece]) - columns[piece].count(gap)
            first, last = (numbers[0], numbers[count - 1]) if count else ("", "")
            numbers = numbers[count:]
            yield f"{name:6} {first:>{digits}} {row[piece]} {last}".rstrip()

    marks = columns.translate(_MARKS)
    upper, lower = (
        lines("query", query, query_numbers, "D"),
        lines("target", target, target_numbers, "I"),
    )
    for start, top, bottom in zip(range(0, len(columns), _WIDTH), upper, lower, strict=True):
        middle = " " * (digits + 8) + marks[start : start + _WIDTH]
        yield f"{top}\n{middle.rstrip()}\n{bottom}"
