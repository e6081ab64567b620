"""Follows the components of a graph as the threshold on its links moves."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


class Curves(NamedTuple):
    """What the links of each strength or more make of the set, from the strongest down."""

    strengths: Any
    components: Any
    largest: Any
    alone: Any


def strongest_forest(count: int, batches: Iterable[tuple[Any, Any, Any]]) -> tuple[Any, Any, Any]:
    """Keeps, in one pass, the few links that decide the components at every threshold.

    They are a maximum spanning forest, and are returned with the strongest first.
    """
    kept: Any = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    held = []
    for batch in chain(batches, [None]):
        held += [] if batch is None else [batch]
        if batch is None or sum(len(each[0]) for each in held) >= count:
            i, j, strengths = map(np.concatenate, zip(kept, *held, strict=True))
            order = np.argsort(-strengths, kind="stable")
            low, high = np.minimum(i, j)[order], np.maximum(i, j)[order]
            # Ranks serve as weights, since SciPy takes 0 for no link and adds up equal pairs.
            ranks = np.unique(low << 32 | high, return_index=True)[1]
            ranks = ranks[low[ranks] != high[ranks]]
            ends = low[ranks].astype(np.int32), high[ranks].astype(np.int32)
            graph = sparse.csr_matrix((ranks + 1.0, ends), (count, count))
            tree = csgraph.minimum_spanning_tree(graph)
            rows = order[np.sort(tree.data).astype(np.int64) - 1]
            kept, held = (i[rows], j[rows], strengths[rows]), []
    return kept[0], kept[1], kept[2]


def curves_of(count: int, valid: int, batches: Iterable[tuple[Any, Any, Any]]) -> Curves:
    """`count` records are numbered, and `valid` of them are in the graph."""
    i, j, strengths = strongest_forest(count, batches)
    parents, sizes = list(range(count)), [1] * count
    largest, alone, points = 1, valid, []
    for ends in zip(i.tolist(), j.tolist(), strict=True):
        small, large = sorted((_root(parents, each) for each in ends), key=sizes.__getitem__)
        alone -= (sizes[small] == 1) + (sizes[large] == 1)
        parents[small] = large
        sizes[large] += sizes[small]
        points.append((largest := max(largest, sizes[large]), alone))
    lasts = np.flatnonzero(np.diff(strengths, append=-np.inf))
    return Curves(strengths[lasts], valid - 1 - lasts, *np.array(points).reshape(-1, 2)[lasts].T)


def _root(parents: list[int], member: int) -> int:
    while parents[member] != member:
        member = parents[member]
    return member
