"""Names the columns of a table that has no header, where its cells tell what they are."""

import re

from gpualign.errors import InputError, warn
from gpualign.formats.readers.columns import TableSpec
from gpualign.scoring.alphabets import DNA, NUCLEOTIDES, guess_alphabet

_BLAST = "qseqid sseqid pident length mismatch gapopen qstart qend sstart send evalue bitscore"
_LETTERS = re.compile(r"[A-Za-z][A-Za-z*.-]*|[-.]+[A-Za-z][A-Za-z*.-]*")
_NUMBER = re.compile(r" *-?[0-9.]+(?:e[-+]?[0-9]+)?", re.I)
# Headings that are made of sequence letters.
_HEADING = re.compile(
    "seqs?|sequences?|peptides?|proteins?|epitopes?|junctions?|primers?|oligos?|barcodes?|reads?|"
    "query|queries|targets?|subject|reference|ref|dna|rna|aa|nt|names?|ids?|first|second",
    re.I,
)
_SURE_LENGTH = 10  # Few headings are this long and all in one case, so such a cell is a sequence.


def names_without_header(source: str, rows: list[list[str]], spec: TableSpec) -> list[str] | None:
    """Returns names for the columns, or None if the first row seems to be a header."""
    wanted, is_id = spec.columns, spec.is_id
    width = len(rows[0])
    first = rows[0]
    names = [str(number) for number in range(1, width + 1)]
    if wanted[0].name.isdecimal():
        return names
    if width >= 12 and all(map(_NUMBER.fullmatch, first[2:12])):
        if is_id is None:
            raise InputError(
                f"{source} is a table of hits, which holds ids and no letters. "
                "Use pairs, and give their set with --sequences."
            )
        return [wanted[0].name, wanted[1].name, *_BLAST.split()[2:], *names[12:]]
    if is_id is not None:
        is_pair = width > 1 and (is_id(first[0]) or is_id(first[1]))
        return [wanted[0].name, wanted[1].name, *names[2:]] if is_pair else None

    roles = {
        "sequence": (["sequence"], ["id"]),
        "query": (["query", "target"], ["query_id", "target_id"]),
    }
    if wanted[0].name not in roles:
        return None
    sides, ids = roles[wanted[0].name]
    columns = [[row[k] for row in rows if len(row) == width] for k in range(width)]
    lettered = (k for k in range(width) if _holds_sequences(columns[k]))
    sizes = {k: sum(map(len, columns[k])) / len(columns[k]) for k in lettered}
    if spec.any_text and width == len(sides):
        sizes = dict.fromkeys(range(width), _SURE_LENGTH)
    ranked = sorted(sizes, key=lambda k: -sizes[k])
    if len(ranked) < len(sides):
        return None
    chosen = sorted(ranked[: len(sides)])
    spare = ranked[len(sides) :]
    others = [k for k in range(width) if k not in chosen]
    named = dict(zip(chosen, sides, strict=True))
    named |= zip(others, ids, strict=False) if len(others) >= len(ids) else ()
    is_sure = all(
        len(first[k]) >= _SURE_LENGTH or not first[k].upper().strip("ACGTUN") for k in chosen
    )
    if not is_sure or any(sizes[k] >= _SURE_LENGTH for k in spare):
        guess = ", ".join(f"column {k + 1} as {name}" for k, name in named.items())
        warn(
            f"{source} seems to have no header, and is read from its first row: {guess}. To settle "
            f"that, add a header."
        )
    *body, last = map(len, columns[0])
    if width == 1 and len(set(body)) == 1 and body[0] in (50, 60, 70, 80, 100) and last < body[0]:
        warn(
            f"{source} is read as one sequence a line. If it is one wrapped sequence, put a line "
            f"'>name' above it."
        )
    return [named.get(k, name) for k, name in enumerate(names)]


def _holds_sequences(cells: list[str]) -> bool:
    """Says whether a column holds sequences, its first cell included."""
    first = cells[0]
    rest = [cell for cell in cells[1:] if _LETTERS.fullmatch(cell)]
    if not _LETTERS.fullmatch(first) or _HEADING.fullmatch(first) or 2 * len(rest) < len(cells) - 1:
        return False
    is_long = len(first) >= 2 * _SURE_LENGTH
    letters = "".join(rest)
    if letters and guess_alphabet(letters.encode()) is DNA:
        return is_long or not first.upper().strip(NUCLEOTIDES + "UX-.")
    return is_long or first.isupper() or (first.islower() and not letters.isupper())
