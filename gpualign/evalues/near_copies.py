"""Credits the pairs that are alike from end to end, which are related whatever they are made of."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Task
from gpualign.results.hits import Hits
from gpualign.sequences.packed import Packed, offsets_of
from gpualign.sequences.profiles import Profiles
from gpualign.sequences.work import Indices

# A pair's likeness is its score over the higher of what its two sequences score against themselves.
# Its credit rises from none to its whole score between these two. With the default scorings they
# are about 76% and 88% identity for protein, and 88% and 94% for DNA. Even protamines, which are
# half arginine, reach little over 0.4 against the reverse of another.
_LEAST, _FULL = 0.7, 0.85


def near_copy_scores(task: Task, hits: Hits, minus: bool) -> NDArray[np.float64]:
    """Returns the credit of rows on one strand. A translated query counts by its worst frame."""
    own_scores = task.scheme.matrix.diagonal().astype(np.int64)
    indices, which = np.unique(hits.pairs.queries, return_inverse=True)
    queries = replace(task, queries=task.queries.take(indices)).on_strand(minus).queries
    frames = [_self_scores(each, own_scores) for each in queries.frames(task.scheme.step)]
    highest = np.maximum(np.min(frames, axis=0)[which], 1)
    rows = np.flatnonzero(hits.scores > _LEAST * highest)
    indices, which = np.unique(hits.pairs.targets[rows], return_inverse=True)
    targets = _self_scores(task.targets.take(indices), own_scores)
    highest[rows] = np.maximum(highest[rows], targets[which])
    shares = (hits.scores / highest - _LEAST) / (_FULL - _LEAST)
    return np.asarray(hits.scores * shares.clip(0, 1))


def _self_scores(packed: Packed, own_scores: Indices) -> Indices:
    """Returns the score of each sequence's best stretch against itself. A run of N can end one."""
    own = own_scores[packed.codes]
    if isinstance(packed, Profiles):
        own = packed.scores[np.arange(len(own)), packed.codes].astype(np.int64)
    gains = np.diff(offsets_of(own.clip(0))[packed.offsets])
    # Between two sequences comes a loss that no stretch can cross with profit, and a last ends all.
    totals = np.cumsum(np.insert(own, packed.offsets, np.append(0, -gains)))
    best = totals - np.minimum.accumulate(totals)
    return np.maximum.reduceat(best, packed.offsets + np.arange(len(packed) + 1))[:-1]
