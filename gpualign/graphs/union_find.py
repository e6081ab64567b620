"""Joins components, a whole batch of links at a time."""

import numpy as np

from gpualign.sequences.work import Indices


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
