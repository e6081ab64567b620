"""Finds sequences that lie within others with no gap, from long words that they share.

This is a quick look for a warning, and no screen: what it finds is so, but it may miss some.
"""

import numpy as np

from gpualign.backends.machine import threads_for
from gpualign.context import Context
from gpualign.native import native_module
from gpualign.scoring.alphabets import DNA
from gpualign.sequences.encoded import NO_GROUP, EncodedSet
from gpualign.sequences.work import Indices

NO_PARTNER = -1
# For protein and for DNA: a length of which there are billions of words, and the size up to which
# a set has every word indexed. A small index stays in the cache, but reads have few words to try.
_PROTEIN_WORDS, _DNA_WORDS = (8, 2**19), (16, 2**21)
# A larger set has down to every seventh word indexed, and fewer only if they would pass 128 MB.
_USUAL_STRIDE, _MOST_WORDS = 7, 2**24
_LEAST_IDENTITY = 0.8  # At a lower one, the best local alignment may cover only a part.


class ContainedIndex:
    """The words of a set of DNA or protein, for a job whose filters say how alike a link is."""

    def __init__(self, context: Context, targets: EncodedSet) -> None:
        self._targets, self._threads = targets, threads_for(context.options)
        request, packed, module = context.request, targets.packed, native_module()
        is_dna = context.scheme.alphabet is DNA
        (word, few), letters = _DNA_WORDS if is_dna else _PROTEIN_WORDS, len(packed.codes)
        stride = max(min(-(-letters // few), _USUAL_STRIDE), -(-letters // _MOST_WORDS)) | 1
        slots = np.zeros(2 * letters // stride + 1, np.uint32)
        self._index = module.WordIndex(packed.codes, packed.offsets, word, stride, slots)
        share = 1 - max(request.min_identity or 0, _LEAST_IDENTITY)
        most = 2**30 if request.max_distance is None else min(request.max_distance, 2**30)
        self._likeness = module.Likeness(
            2 * word - 1, share, int(most), 4 if is_dna else 20, is_dna
        )

    def partners(self, queries: EncodedSet, firsts: Indices | None = None) -> Indices:
        """Returns for each query a target that holds it or that it holds, on either strand.

        A query passes over the targets before its entry in `firsts`, and those of other groups.
        """
        firsts = np.zeros(len(queries), np.int64) if firsts is None else firsts
        partners, sequences = np.empty_like(firsts), (queries.packed.codes, queries.packed.offsets)
        self._index.find(*sequences, firsts, self._likeness, partners, self._threads)
        if queries.groups is not None and self._targets.groups is not None:
            theirs = np.append(self._targets.groups, NO_GROUP)[partners]
            partners[(queries.groups != theirs) | (theirs == NO_GROUP)] = NO_PARTNER
        return partners
