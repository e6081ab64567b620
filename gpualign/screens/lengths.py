"""The simplest screen: if every letter counts as a column, identity is at most shorter / longer."""

import numpy as np

from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.work import Block

# A list of pairs is aligned at about this share of a block's speed, since it shares fewer look-ups.
_LIST_SPEED = 0.6


def lengths_bound_identity(scheme: Scheme) -> bool:
    """Says whether identity is taken over every letter of both sequences."""
    definition = scheme.settings["identity"]
    if scheme.translation:  # The ends of the DNA may hold a codon fewer than its length suggests.
        return False
    return bool(definition == "full" or (definition == "aligned" and not scheme.free_ends))


def with_similar_lengths(batch: Batch, min_identity: float) -> Batch:
    """Returns the pairs whose lengths allow the identity, or the whole block if most do."""
    m, n = batch.lengths(batch.work.pairs())
    possible = np.flatnonzero(np.minimum(m, n) / np.maximum(np.maximum(m, n), 1) >= min_identity)
    stays_whole = isinstance(batch.work, Block) and len(possible) > _LIST_SPEED * len(batch.work)
    return batch if stays_whole else batch.take(possible)
