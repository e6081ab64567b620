"""Single linkage: links stream into a union-find, and a pair that is joined is not aligned."""

from dataclasses import replace

import numpy as np

from gpualign.graphs.linked_set import LinkedSet
from gpualign.graphs.links import Links
from gpualign.sequences.work import Indices

# So few pairs take less time to align than another round of choosing among them would.
_FEW_PAIRS = 256


def components_of(members: LinkedSet, order: Indices, both_orders: bool) -> Indices:
    """Returns for each sequence the one of its component that comes first in `order`."""
    roots = np.arange(members.count)
    finder = members.finder
    backwards = order[::-1]
    if members.stored is not None:
        for links in members.stored:
            _unite(roots, links)
    else:
        # The screen passes over the pairs whose exclusions agree, and those follow the roots.
        exclusions = roots[backwards]
        side = replace(finder.side(backwards), exclusions=exclusions)
        offset = None if both_orders else 1
        for batch in finder.candidates(backwards, side, backwards, offset, members.on_share):
            # One link joins two components, so each tries a few of its pairs first.
            ration = 1
            while len(batch.work):
                a, b = roots[batch.work.pairs().queries], roots[batch.work.pairs().targets]
                apart = np.flatnonzero(a != b)
                is_due = (_turns(a[apart]) < ration) | (len(apart) < _FEW_PAIRS)
                _unite(roots, Links.joined(finder.links([batch.take(apart[is_due])])))
                batch = batch.take(apart[~is_due])
                ration = 4 * ration
            exclusions[:] = roots[backwards]
    members.on_done(members.count)
    _, firsts, which = np.unique(roots[order], return_index=True, return_inverse=True)
    roots[order] = order[firsts][which]
    return roots


def _turns(keys: Indices) -> Indices:
    """Returns for each key how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    turns = np.empty_like(keys)
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return turns


def _unite(roots: Indices, links: Links) -> None:
    """Joins the components of each link, in place.

    Every sequence then points straight at its root.
    """
    ends = np.stack([roots[links.queries], roots[links.targets]])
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
