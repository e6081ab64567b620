"""Substitution matrices: built in, from a file, or from Python."""

import codecs
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scoring_matrices import ScoringMatrix

from gpualign.errors import InputError, OptionError, with_flags
from gpualign.scoring.alphabets import BASES, NUCLEOTIDES
from gpualign.scoring.exact import exact

_NCBI_LETTERS = "ARNDCQEGHILKMFPSTWYVBJZX*"


@dataclass(frozen=True, repr=False)
class Matrix:
    name: str
    letters: str
    rows: tuple[tuple[Fraction, ...], ...]  # one for each query letter
    built_in: bool = False

    def __repr__(self) -> str:
        return repr(self.name)


def load_matrix(source: Any) -> Matrix:
    """Loads a name, a path, `{"letters": ..., "rows": ...}`, or a Biopython or pyopal matrix."""
    if isinstance(source, Matrix):
        return source
    if isinstance(source, str | os.PathLike):
        if Path(source).is_file():
            return _read(Path(source))
        return built_in(str(source))
    if isinstance(source, Mapping) and source.keys() >= {"letters", "rows"}:
        return _checked("custom matrix", source["letters"], source["rows"])
    if hasattr(source, "alphabet"):
        return _checked("custom matrix", source.alphabet, source)
    raise OptionError("--matrix takes a name, a file, or a mapping with 'letters' and 'rows'.")


@cache
def built_in(name: str) -> Matrix:
    known = name.upper().replace("EBLOSUM", "BLOSUM").replace("EPAM", "PAM")
    if known in ncbi_matrices():
        return _checked(known, _NCBI_LETTERS + "UO", ncbi_matrices()[known].tolist(), built_in=True)
    if known not in ScoringMatrix.BUILTIN_MATRICES:
        raise OptionError(
            f"--matrix {name} is neither a file nor a known matrix. "
            "Name one such as BLOSUM62, NCBI-PAM250 or EDNAFULL, or give a file."
        )
    matrix = ScoringMatrix.from_name(known)
    rows = [[round(value, 4) for value in matrix[row]] for row in range(len(matrix))]
    return _checked(known, matrix.alphabet, rows, built_in=True)


@cache
def ncbi_matrices() -> dict[str, NDArray[np.int64]]:
    """Returns BLAST's matrices with two more letters, since it scores U as C and O as X."""
    found = {}
    size = len(_NCBI_LETTERS)
    order = [*range(size), *map(_NCBI_LETTERS.index, "CX")]
    for line in Path(__file__).with_name("ncbi_matrices.tsv").read_text().splitlines():
        if not line.startswith("#"):
            name, *scores = line.split()
            table = np.zeros((size, size), np.int64)
            table[np.tril_indices(size)] = table.T[np.tril_indices(size)] = list(map(int, scores))
            found[name] = table[np.ix_(order, order)]
    return found


@cache
def blastn_matrix(match: int, mismatch: int) -> Matrix:
    """Builds blastn's matrix. Codes that share a base score a rounded mean, as in BLAST."""

    def score(a: str, b: str) -> int:
        if not set(BASES[a]) & set(BASES[b]):
            return mismatch
        bases = max(len(BASES[a]), len(BASES[b]))
        mean = ((bases - 1) * mismatch + match) / bases
        return int(mean + (0.5 if mean > 0 else -0.5))

    rows = [[score(a, b) for b in NUCLEOTIDES] for a in NUCLEOTIDES]
    return _checked(f"blastn {match:+}/{mismatch:+}", NUCLEOTIDES, rows, built_in=True)


def _checked(
    name: str, letters: Iterable[str], rows: Iterable[Iterable[float]], built_in: bool = False
) -> Matrix:
    try:
        names = list(letters)
        values = [list(row) for row in rows]
    except TypeError:
        raise OptionError(f"{name}: give letters, and a row of numbers for each.") from None
    if not all(isinstance(each, str) and len(each) == 1 and each.isascii() for each in names):
        raise OptionError(f"{name}: each of its letters must be one ASCII character.")
    size = len(names)
    if not size or len(set(names)) < size:
        raise OptionError(f"{name}: list each of its letters once.")
    if len(values) != size or any(len(row) != size for row in values):
        raise OptionError(f"{name} has {size} letters, so it needs {size} rows of {size} scores.")
    every = (value for row in values for value in row)
    distinct = dict.fromkeys(every) if built_in else every
    exact_values = {value: exact(f"A score of {name}", value) for value in distinct}
    scores = tuple(tuple(exact_values[value] for value in row) for row in values)
    return Matrix(name, "".join(names), scores, built_in)


def _read(path: Path) -> Matrix:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    numbered = enumerate(map(str.split, text.splitlines()), 1)
    lines = [
        (number, words) for number, words in numbered if words and not words[0].startswith("#")
    ]
    if not lines:
        raise InputError(f"{path} holds no matrix. It needs a line of letters, then their rows.")
    (_, letters), *body = lines
    rows: dict[str, list[float]] = {}
    for number, (letter, *scores) in body:
        place = f"{path}, line {number}"
        if letter not in letters or letter in rows or len(scores) != len(letters):
            raise InputError(
                f"{place}: expected a new letter of the header, then {len(letters)} scores."
            )
        try:
            rows[letter] = [float(score) for score in scores]
        except ValueError:
            raise InputError(f"{place}: every score must be a number.") from None
    if missing := [letter for letter in letters if letter not in rows]:
        raise InputError(f"{path} has no row for {missing[0]!r}. Add one for each header letter.")
    try:
        return _checked(str(path), letters, [rows[letter] for letter in letters])
    except OptionError as error:
        raise InputError(with_flags(error)) from None
