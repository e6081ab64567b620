"""One alignment, as an object."""

from dataclasses import dataclass, field

from gpualign.views.text import as_html, describe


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
    translated: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        """For Jupyter."""
        style = "line-height: 1.25; max-height: 40em; overflow: auto"
        return f'<pre style="{style}">{describe(self, as_html)}</pre>'
