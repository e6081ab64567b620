"""Which letters match, where one may stand for several."""

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import OptionError
from gpualign.scoring.alphabets import BASES, PROTEIN, TEXT, Alphabet
from gpualign.vocabulary import Ambiguity

# What each ambiguity code stands for. X masks a base, and stands for none.
CODES = {
    "dna": {letter: bases for letter, bases in BASES.items() if len(bases) > 1} | {"X": "X"},
    "protein": {"B": "DN", "Z": "EQ", "J": "IL", "X": PROTEIN.letters[:20] + "UO"},
}


def matching(alphabet: Alphabet, ambiguity: Ambiguity | None) -> NDArray[np.bool_]:
    """Returns a table of which codes match, with the query's letters in rows."""
    same = np.eye(len(alphabet.letters), dtype=bool)
    if ambiguity in (None, "literal"):
        return same
    if alphabet is TEXT:
        raise OptionError("Text has no ambiguity codes. Drop --ambiguity, or --alphabet text.")
    codes = CODES[alphabet.name]
    if ambiguity == "never":
        return np.asarray(same & [letter not in codes for letter in alphabet.letters])
    meanings = [set(codes.get(letter, letter)) for letter in alphabet.letters]
    rows = [[a >= b if ambiguity == "query" else bool(a & b) for b in meanings] for a in meanings]
    return np.array(rows)
