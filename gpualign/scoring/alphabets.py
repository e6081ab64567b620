"""Letters as small codes. Two letters are equal exactly when their codes are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpualign.native import other_than

NO_CODE = 255
NUCLEOTIDES = "ACGTNRYKMSWBDHV"
_MEANINGS = "A C G T ACGT AG CT GT AC CG AT CGT AGT ACT ACG"
BASES = dict(zip(NUCLEOTIDES, _MEANINGS.split(), strict=True))
_COMPLEMENTS = "TGCANYRMKSWVHDB"
_NO_LETTERS = bytes(byte for byte in range(256) if not bytes([byte]).isalpha())
_FEWEST_UNMASKED = 50
# Robinson and Robinson's residues per thousand, which BLAST uses, in the order of their codes.
_RESIDUES = (78, 51, 45, 54, 19, 43, 63, 74, 22, 51, 90, 57, 22, 39, 52, 71, 58, 13, 32, 64)


@dataclass(frozen=True)
class Alphabet:
    name: str
    letters: str  # in code order: the usual ones first, so a batch's highest code says much

    @cached_property
    def table(self) -> bytes:
        """Each byte's code, or NO_CODE, as `bytes.translate` takes them."""
        codes = {letter: code for code, letter in enumerate(self.letters)}
        if self.name == "dna":
            codes["U"] = codes["T"]
        if self.name != "text":
            codes |= {letter.lower(): code for letter, code in codes.items()}
        return bytes(codes.get(chr(byte), NO_CODE) for byte in range(256))

    def code(self, letter: str) -> int:
        return self.table[ord(letter)] if letter.isascii() else NO_CODE


DNA = Alphabet("dna", NUCLEOTIDES + "XEFIJLOPQZ*")
PROTEIN = Alphabet("protein", "ARNDCQEGHILKMFPSTWYVXBZ*UOJ")
TEXT = Alphabet("text", "".join(map(chr, range(128))))
ALPHABETS = {alphabet.name: alphabet for alphabet in (DNA, PROTEIN, TEXT)}

COMPLEMENT_CODES = bytes.maketrans(
    NUCLEOTIDES.encode().translate(DNA.table), _COMPLEMENTS.encode().translate(DNA.table)
)
COMPLEMENT_LETTERS = str.maketrans(
    NUCLEOTIDES + "U" + NUCLEOTIDES.lower() + "u", _COMPLEMENTS + "A" + _COMPLEMENTS.lower() + "a"
)


def background(alphabet: Alphabet) -> NDArray[np.float64] | None:
    """Returns how often each of the first codes occurs in random sequence, or None for text."""
    counts = {DNA: (1,) * 4, PROTEIN: _RESIDUES}.get(alphabet)
    return None if counts is None else np.array(counts) / sum(counts)


def guess_alphabet(sample: bytes) -> Alphabet:
    """Guesses DNA if 90% are ACGTUN, or 75% and the rest are ambiguity codes; else protein.

    About 30% of a typical protein's letters are among ACGTUN. X masks either kind, so it does not
    count where enough other letters are left to tell.
    """
    plain = len(sample) - len(others := beyond_bases(sample))
    others = others.translate(None, _NO_LETTERS)
    others = rest if plain + len(rest := others.replace(b"X", b"")) >= _FEWEST_UNMASKED else others
    if len(others) * 10 <= plain + len(others):
        return DNA
    are_few = len(others) * 4 <= plain + len(others)
    return DNA if are_few and not others.translate(None, NUCLEOTIDES.encode()) else PROTEIN


def beyond_bases(sample: bytes) -> bytes:
    """Returns in upper case all that is not among ACGTUN."""
    return other_than(b"ACGTUNacgtun", sample).upper()


def alphabet_of_matrix(letters: str) -> Alphabet:
    folded = set(letters.upper())
    if len(folded) < len(letters) or not folded <= set(PROTEIN.letters):
        return TEXT
    return DNA if folded <= set(NUCLEOTIDES + "UX*") else PROTEIN
