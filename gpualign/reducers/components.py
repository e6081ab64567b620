"""Keeps the components that links make, in a union-find that takes a batch at a time."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpualign.reducers.protocol import LinkReducer
from gpualign.results.hits import Hits
from gpualign.sequences.work import Indices, PairList


class Components(LinkReducer):
    """The components of so many sequences. Two are joined if their `roots` are the same."""

    def __init__(self, count: int) -> None:
        self.roots = np.arange(count)

    def owners(self, pairs: PairList) -> Indices:
        return self.roots[pairs.queries]

    def is_open(self, pairs: PairList) -> NDArray[np.bool_]:
        return np.asarray(self.roots[pairs.queries] != self.roots[pairs.targets])

    def add(self, hits: Hits) -> None:
        unite(self.roots, hits.pairs.queries, hits.pairs.targets)

    def merge(self, other: Self) -> None:
        moved = np.flatnonzero(other.roots != self.roots)
        unite(self.roots, moved, other.roots[moved])


def unite(roots: Indices, first: Indices, second: Indices) -> None:
    """Joins the components of `first[k]` and `second[k]`, in place.

    Every member then points straight at its root.
    """
    ends = np.stack([roots[first], roots[second]])
    touched, ends = np.unique(ends[:, ends[0] != ends[1]].ravel(), return_inverse=True)
    if not len(touched):
        return
    parents = np.arange(len(touched))
    ends = ends.reshape(2, -1)
    while ends.size:
        np.minimum.at(parents, ends.max(axis=0), ends.min(axis=0))
        while not np.array_equal(above := parents[parents], parents):
            parents = above
        ends = parents[ends]
        ends = ends[:, ends[0] != ends[1]]
    roots[touched] = touched[parents]
    roots[:] = roots[roots]
