"""DNA against protein. A pair is three bases and a residue, scored on their translation.

Between pairs, a gap of b bases and r residues costs start + per_base * b + per_residue * r, plus
`frameshift` if b is no multiple of 3. The state is b modulo 3, or None outside a gap.
"""

import numpy as np

from gpualign.models.automaton import INSERTION, PAIR, Automaton, explore
from gpualign.scoring.codons import codon_table
from gpualign.scoring.scheme import FrameCosts
from gpualign.sequences.packed import Packed

_AT_ONCE = 2**16  # The numbers of so many codons stay in the cache.


def frame_automaton(costs: FrameCosts) -> Automaton:
    def step(phase: int | None, column: int) -> tuple[int | None, int]:
        if column == PAIR:
            return None, 0
        cost = costs.gap_per_base if column == INSERTION else costs.gap_per_residue
        after = ((phase or 0) + (column == INSERTION)) % 3
        # The frameshift is charged on leaving the frame, and given back on returning to it.
        shift = costs.frameshift * (bool(after) - bool(phase))
        return after, cost + shift + costs.gap_start * (phase is None)

    return explore(None, step)


def translated(bases: Packed, genetic_code: int) -> Packed:
    """Returns at each base the residue of the codon that starts there.

    No pair uses the last two.
    """
    table, codes = codon_table(genetic_code), np.pad(bases.codes, (0, 2))
    residues = np.empty_like(bases.codes)
    for first in range(0, len(residues), _AT_ONCE):
        some = codes[first : first + _AT_ONCE + 2].astype(np.uint16)
        codons = (some[:-2] * len(table) + some[1:-1]) * len(table) + some[2:]
        table.take(codons, out=residues[first : first + _AT_ONCE], mode="clip")
    return Packed(residues, bases.offsets)
