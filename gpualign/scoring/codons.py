"""NCBI's genetic codes."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.alphabets import BASES, DNA, PROTEIN

_RESIDUES = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
_STANDARD = dict(zip(map("".join, product("TCAG", repeat=3)), _RESIDUES, strict=True))
# By NCBI's number: the codons that differ from the standard code, each followed by its residue.
GENETIC_CODES = {
    1: "",
    2: "TGAW ATAM AGA* AGG*",
    3: "TGAW CTTT CTCT CTAT CTGT ATAM",
    4: "TGAW",
    5: "TGAW ATAM AGAS AGGS",
    6: "TAAQ TAGQ",
    9: "TGAW AAAN AGAS AGGS",
    10: "TGAC",
    11: "",
    12: "CTGS",
    13: "TGAW ATAM AGAG AGGG",
    14: "TAAY TGAW AAAN AGAS AGGS",
    15: "TAGQ",
    16: "TAGL",
    21: "TGAW ATAM AAAN AGAS AGGS",
    22: "TCA* TAGL",
    23: "TTA*",
    24: "TGAW AGAS AGGK",
    25: "TGAG",
    26: "CTGA",
    27: "TAAQ TAGQ TGAW",
    28: "TAAQ TAGQ TGAW",
    29: "TAAY TAGY",
    30: "TAAE TAGE",
    31: "TAAE TAGE TGAW",
    32: "TAGW",
    33: "TAAY TGAW AGAS AGGK",
}


@cache
def codon_table(genetic_code: int) -> NDArray[np.uint8]:
    """Returns the residue for the codes of three bases. An ambiguous codon may be X."""
    residues = _STANDARD | {word[:3]: word[3] for word in GENETIC_CODES[genetic_code].split()}
    table = np.full([len(DNA.letters)] * 3, PROTEIN.code("X"), np.uint8)
    for codon in product(BASES, repeat=3):
        readings = {residues["".join(each)] for each in product(*(BASES[base] for base in codon))}
        if len(readings) == 1:
            table[tuple(map(DNA.code, codon))] = PROTEIN.code(readings.pop())
    return table
