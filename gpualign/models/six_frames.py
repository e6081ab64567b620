"""DNA against protein with no frameshifts: each reading frame is aligned as a protein.

Frames 0 to 2 begin at those bases of the plus strand, and 3 to 5 at those of the minus strand.
"""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.models.frameshifts import translated
from gpualign.results.traces import Traces
from gpualign.scoring.alphabets import COMPLEMENT_CODES
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed, offsets_of
from gpualign.sequences.work import Indices

_TRANSLATED = WeakKeyDictionary[Packed, dict[tuple[int, int], Packed]]()


class Stretches(NamedTuple):
    """Parts of the frames of some DNA, in residues."""

    sequences: Indices
    frames: Indices
    starts: Indices
    stops: Indices

    @staticmethod
    def of_frames(dna: Packed, sequences: Indices, scheme: Scheme) -> "Stretches":
        """Returns every frame of each sequence in turn."""
        frames = np.tile(np.arange(3 * scheme.strands), len(sequences))
        sequences = np.repeat(sequences, 3 * scheme.strands)
        sizes = np.maximum(dna.lengths[sequences] - frames % 3, 0) // 3
        return Stretches(sequences, frames, 0 * sizes, sizes)

    def take(self, rows: Indices) -> "Stretches":
        return Stretches(*(each[rows] for each in self))

    def residues(self, dna: Packed, scheme: Scheme) -> Packed:
        """Translates them. All of the DNA is translated once, and kept for as long as it is."""
        assert scheme.translation is not None
        known, key = (
            _TRANSLATED.setdefault(dna, {}),
            (scheme.translation.genetic_code, scheme.strands),
        )
        whole = known.get(key) or known.setdefault(key, _frames_of_all(dna, *key))
        is_minus, frames = np.divmod(self.frames, 3)
        firsts = dna.offsets[self.sequences + is_minus]
        starts, rows = np.divmod(np.where(is_minus, len(dna.codes) - firsts, firsts) + frames, 3)
        rows += 3 * is_minus
        starts = np.minimum(starts + self.starts, whole.lengths[rows])  # An empty one may lie past.
        return whole.stretches(rows, starts, starts + self.stops - self.starts)

    def in_bases(self, traces: Traces, scheme: Scheme) -> Traces:
        """Turns a path through each into one along its strand, whose gaps count bases."""
        assert scheme.translation is not None
        side, paths = scheme.translation.side, traces.paths.copy()
        ends = paths[:, 2 * side : 2 * side + 2]
        ends[:] = 3 * (ends + self.starts[:, None]) + self.frames[:, None] % 3
        return replace(traces, paths=paths).with_longer_runs("ID"[side], 3)


def _frames_of_all(dna: Packed, genetic_code: int, strands: int) -> Packed:
    """Returns the frames of all the sequences end to end, of which any one's frame is a stretch."""
    bases = [dna.codes]
    if strands > 1:
        bases.append(np.frombuffer(dna.codes[::-1].tobytes().translate(COMPLEMENT_CODES), np.uint8))
    residues = (translated(Packed(each, dna.offsets), genetic_code).codes for each in bases)
    frames = [each[k::3] for each in residues for k in range(3)]
    return Packed(np.concatenate(frames), offsets_of(list(map(len, frames))))
