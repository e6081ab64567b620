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
# No sequence has one of these words in it, and many a long heading does.
_IN_A_HEADING = re.compile("sequence|protein|amino|nucleotide|junction|consensus", re.I)
_TRUTH = {"true", "false", "yes", "no", "none", "null", "nan", "na"}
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
    others = [k for k in range(width) if k not in chosen]
    named = dict(zip(chosen, sides, strict=True))
    named |= zip(others, ids, strict=False) if len(others) >= len(ids) else ()
    is_sure = all(_begins_with_a_sequence(columns[k]) for k in chosen)
    has_headings = any(_begins_with_a_heading(columns[k]) for k in others)
    if has_headings and not is_sure:
        return None
    # Nothing is guessed where only one column could hold each of the sequences and of their ids.
    has_choice = len(others) not in (0, len(ids)) or any(
        max(map(len, filter(_LETTERS.fullmatch, columns[k])), default=0) >= _SURE_LENGTH
        for k in others
    )
    if has_choice or has_headings or not is_sure:
        guess = ", ".join(f"column {k + 1} as {name}" for k, name in sorted(named.items()))
        warn(
            f"{source} seems to have no header, and is read from its first row: {guess}. To settle "
            f"that, add a header, or give a column's number or name with {wanted[0].flag}."
        )
    *body, last = map(len, columns[0])
    if width == 1 and len(set(body)) == 1 and body[0] in (50, 60, 70, 80, 100) and last < body[0]:
        warn(
            f"{source} is read as one sequence a line. If it is one wrapped sequence, put a line "
            f"'>name' above it."
        )
    return [named.get(k, name) for k, name in enumerate(names)]


def _holds_sequences(cells: list[str]) -> bool:
    """Says whether a column may hold sequences, its first cell included."""
    first = cells[0]
    rest = [cell for cell in cells[1:] if _LETTERS.fullmatch(cell)]
    is_heading = _HEADING.fullmatch(first) or _IN_A_HEADING.search(first)
    if not _LETTERS.fullmatch(first) or is_heading or 2 * len(rest) < len(cells) - 1:
        return False
    if {cell.lower() for cell in rest or [first]} <= _TRUTH:
        return False
    is_long = len(first) >= 2 * _SURE_LENGTH
    letters = "".join(rest)
    if letters and guess_alphabet(letters.encode()) is DNA:
        return is_long or not first.upper().strip(NUCLEOTIDES + "UX-.")
    return is_long or first.isupper() or (first.islower() and not any(map(str.isupper, letters)))


def _begins_with_a_sequence(cells: list[str]) -> bool:
    """Says whether the first cell is surely one: it is bases, or long and like those below it."""
    first, *rest = cells
    if not first.upper().strip("ACGTUN"):
        return True
    below = "".join(rest) or first.upper()
    is_long = len(first) >= _SURE_LENGTH and len(below) >= _SURE_LENGTH * len(rest)
    is_odd = {*first.upper()} & {*"BJOUZ."} - {*below.upper()} or "PEPTIDE" in first.upper()
    is_unlike = guess_alphabet(first.encode()) is not guess_alphabet(below.encode())
    return is_long and not (is_odd or is_unlike) and first.isupper() == below.isupper()


def _begins_with_a_heading(cells: list[str]) -> bool:
    """Says whether the first cell is a usual heading, or a word above numbers or truth values."""
    first, *rest = cells

    def is_value(cell: str) -> bool:
        return not cell or cell.lower() in _TRUTH or bool(_NUMBER.fullmatch(cell))

    is_above_values = any(rest) and all(map(is_value, rest)) and not is_value(first)
    return is_above_values or bool(_HEADING.fullmatch(first))
