"""One alignment, as an object."""

import re
from dataclasses import dataclass, field
from typing import Literal

from gpualign.escapes import escaped
from gpualign.results.rendering import WIDTH, Paint, as_html, blocks, unpainted
from gpualign.scoring.alphabets import COMPLEMENT_LETTERS


@dataclass(frozen=True)
class Alignment:
    """A row of the result table as attributes, with the two sequences. It prints as a picture.

    Where no path fits `band` or `max_gaps`, the score and what follows from a path are None.
    """

    query: str = field(repr=False)
    target: str = field(repr=False)
    query_id: str
    target_id: str
    score: float
    distance: float | None
    strand: str
    query_start: int
    query_end: int
    query_length: int
    target_start: int
    target_end: int
    target_length: int
    cigar: str
    length: int
    matches: int
    mismatches: int
    gap_opens: int
    gaps: int
    identity: float | None
    query_coverage: float | None
    target_coverage: float | None
    query_index: int = 0
    target_index: int = 0
    evalue: float | None = None
    bit_score: float | None = None
    translated: bool | Literal["targets"] = field(default=False, repr=False)

    def __str__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        """Shows the alignment in colour in Jupyter."""
        style = "line-height: 1.25; max-height: 40em; overflow: auto"
        return f'<pre style="{style}">{describe(self, as_html)}</pre>'


def describe(hit: Alignment, paint: Paint = unpainted) -> str:
    """Returns the alignment as text for a person: its figures, and then its letters."""
    title = escaped(
        f"{hit.query_id} ({hit.query_length:,} letters) against "
        f"{hit.target_id} ({hit.target_length:,} letters)"
    )
    if hit.score is None:
        return paint(f"{title}\nNo alignment fits the band or the number of gaps.", "")
    name, value = ("score", hit.score) if hit.distance is None else ("distance", hit.distance)
    facts = [f"{name} {round(value, 6)}"]
    if hit.identity is not None:
        facts.append(f"identity {hit.identity:.1%}")
    facts.append(f"{hit.matches}/{hit.length} identical, {hit.gaps}/{hit.length} gaps")
    if hit.evalue is not None:
        facts.append(f"{hit.bit_score:.1f} bits, E-value {hit.evalue:.2g}")
    if hit.strand == "-":
        facts.append("minus strand")
    cigar = "\n      ".join(re.findall(rf".{{,{WIDTH + 10}}}\D", hit.cigar)) or "*"
    heading = paint(f"{title}\n{', '.join(facts)}\nCIGAR {cigar}", "")
    letters = [
        hit.query[hit.query_start : hit.query_end],
        hit.target[hit.target_start : hit.target_end],
    ]
    spans = [
        range(hit.query_start + 1, hit.query_end + 1),
        range(hit.target_start + 1, hit.target_end + 1),
    ]
    side = int(hit.translated == "targets")
    if hit.strand == "-":
        letters[side] = letters[side].translate(COMPLEMENT_LETTERS)[::-1]
        spans[side] = spans[side][::-1]
    return "\n\n".join([heading, *blocks(letters, spans, hit.cigar, steps_of(hit), paint)])


def steps_of(hit: Alignment) -> tuple[int, int]:
    """Returns how many letters of the query and of the target make one pair."""
    return (1, 3) if hit.translated == "targets" else (3 if hit.translated else 1, 1)
