"""A protein with its own scores at each position, as a query of `search`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpualign.errors import InputError
from gpualign.formats.inputs import PathLike, read
from gpualign.formats.reader import Reader
from gpualign.options import Options, scheme_for
from gpualign.profiles.frequencies import RESIDUES
from gpualign.profiles.given import FINEST_SCALE, ScoredSequence, query_and_cell, rows_of_cell
from gpualign.scoring.alphabets import NO_CODE, PROTEIN
from gpualign.scoring.scheme import LARGEST_VALUE
from gpualign.sequences.records import as_bytes, concatenated, records_from

_USUAL = PROTEIN.letters[:RESIDUES]
_LARGEST = LARGEST_VALUE // FINEST_SCALE


class Profile(ScoredSequence):
    """A protein with a row of scores for each position. `search` takes a list or a mapping of them.

    Args:
        sequence: Its own letters, to which identity and the CIGAR refer.
        scores: An array with a row for each of those, and a column for each of the `letters`.
            Scores are rounded to thousandths, and whole ones are much the fastest.
        letters: The 20 residues in any order, by default BLAST's, and any of `BZXUOJ*`. A letter
            with no column scores as the aligner's matrix has it.

    Example:
        >>> only_w = [[9 if each == "W" else -2 for each in "ARNDCQEGHILKMFPSTWYV"]]
        >>> profile = Profile("FFF", only_w * 3)
        >>> Aligner(mode="local").search([profile], ["LFFFE", "LWWWE"])["score"].to_pylist()
        [0, 27]
    """

    def __init__(self, sequence: Any, scores: Any, letters: Iterable[str] = _USUAL) -> None:
        text, letters = as_bytes(sequence).decode(errors="replace"), _checked_letters(letters)
        for k, letter in enumerate(text):
            if PROTEIN.code(letter) == NO_CODE:
                raise InputError(f"The profile's position {k + 1}: {letter!r} is no residue.")
        super().__init__(text, _checked_scores(scores, len(text), letters), letters)

    @classmethod
    def from_alignment(
        cls, alignment: Iterable[Any] | Mapping[Any, Any] | PathLike, matrix: Any = "BLOSUM62"
    ) -> "Profile":
        """Returns the profile of an alignment's first row, as `search --profiles` makes it.

        Args:
            alignment: Its rows, or a file of A3M, Stockholm, Clustal or aligned FASTA.
            matrix: The matrix that gives the scale, and what to expect where few rows tell.

        Example:
            >>> profile = Profile.from_alignment(["MKW-V", "MRWAI", "LRW-I"])
            >>> profile.sequence, profile.scores.shape
            ('MKWV', (4, 20))
        """
        if isinstance(alignment, str | os.PathLike):
            found = concatenated(Reader(read(alignment, profiles=True)).sequences())
            if len(found) != 1:
                raise InputError(f"{found.source} has {len(found):,} alignments. Give one file.")
            assert found.profiles is not None
            query, cell = found.letters[0].as_py(), found.profiles[0].as_py()
        elif len(rows := records_from("The alignment", alignment).checked()):
            query, cell = query_and_cell(rows.letters.to_pylist(), rows.label)
        else:
            raise InputError("The alignment has no rows. Give the query first.")
        scheme = scheme_for(Options(matrix=matrix, alphabet="protein"))
        scores = rows_of_cell(cell, np.frombuffer(query.translate(PROTEIN.table), np.uint8), scheme)
        return cls(query, scheme.unscaled(scores[:, :RESIDUES]))

    def __repr__(self) -> str:
        return f"<Profile of {len(self.sequence):,} positions>"


def _checked_letters(given: Iterable[str]) -> str:
    letters = [str(each).upper() for each in given]
    for k, letter in enumerate(letters):
        if len(letter) != 1 or letter not in PROTEIN.letters or letter in letters[:k]:
            raise InputError(
                f"The profile's letter {k + 1}: {letter!r} is repeated, or is no residue. Leave it "
                "out, with its column."
            )
    if lacking := sorted(set(_USUAL) - set(letters)):
        raise InputError(f"The profile's letters lack {', '.join(lacking)}. Give all 20 residues.")
    return "".join(letters)


def _checked_scores(given: Any, length: int, letters: str) -> Any:
    try:
        scores = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError("The profile's scores must be numbers, in rows of one length.") from None
    if scores.shape != (length, len(letters)):
        raise InputError(
            f"The profile's scores have the shape {scores.shape}. Give ({length}, {len(letters)}): "
            "a row for each position of its sequence, and a column for each of its letters."
        )
    for position, column in np.argwhere(~(abs(scores) <= _LARGEST)):
        raise InputError(
            f"The profile's position {position + 1}, letter {letters[column]}: the score is "
            f"{scores[position, column]:g}. Give a number from {-_LARGEST:,} to {_LARGEST:,}."
        )
    scores = np.rint(scores * FINEST_SCALE) / FINEST_SCALE
    scores.flags.writeable = False
    return scores
