"""Leaves out the copies of a target that earlier ones keep out of every query's top."""

from dataclasses import replace

import numpy as np

from gpualign.context import Context
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.work import Block, Indices, turns

_MOST_KEPT = 0.5  # A new set must be so much smaller, since it needs an index of its own.


def without_later_copies(context: Context, pairs: Batch) -> Batch:
    """Takes every query against every target, and may return fewer targets.

    Copies have the same row with any query, and a tie goes to the first. So only the first `--top`
    can be kept, and as many more as a query may be barred from.
    """
    request, targets = context.request, pairs.targets
    is_whole = (
        isinstance(pairs.work, Block) and pairs.work.offset is None and targets.groups is None
    )
    if not (is_whole and context.may_screen and request.top and not request.keep_ties):
        return pairs
    if targets.packed.distinct_share > _MOST_KEPT:
        return pairs
    barred = np.bincount(pairs.exclusions[1]).max() if pairs.exclusions else 0
    key = without_later_copies, request.top + barred

    def first_ones() -> tuple[Indices, EncodedSet | None]:
        kept = np.flatnonzero(turns(targets.packed.first_copies) < key[1])
        return kept, targets.take(kept) if len(kept) <= _MOST_KEPT * len(targets) else None

    kept, fewer = targets.derived(key, first_ones)
    if fewer is None:
        return pairs
    exclusions = pairs.exclusions and (pairs.exclusions[0], pairs.exclusions[1][kept])
    return replace(Batch.whole(pairs.queries, fewer), exclusions=exclusions)
