"""The graph that `split` divides. Two rows are linked if any of their sequences are."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpualign.graphs.linked_set import LinkedSet
from gpualign.graphs.links import Links
from gpualign.graphs.single_linkage import SingleLinkage
from gpualign.reducers.components import unite
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import NO_GROUP
from gpualign.sequences.work import Indices, PairList

# A component of this many rows is sampled before its links are listed, which could be 100,000.
FEWEST_IN_A_CLIQUE = 500
# If so many of so many random pairs are links, a cut would keep a seventh of it at best.
_SAMPLED, _LINKED = 1000, 990
_MOST_SAMPLED = 40_000  # These take a few seconds to align.


class RowGraph:
    def __init__(self, members: LinkedSet) -> None:
        self._members, self._of_rows = members, members.valid.of_rows
        self._random = np.random.default_rng(0)
        self.cliques: list[Indices] = []  # These components were too dense to cut.

    def components(self, units: Indices | None) -> Indices:
        """Numbers the components in the order of their first rows.

        `units` has for each row another that it must stay with.
        """
        members, count = self._members, len(self._of_rows)
        leaders = SingleLinkage(members, np.arange(len(members.set)), both_orders=True).leaders()
        if self._of_rows.shape[1] > 1:
            # A sequence joins the rows that have it if it is linked to any, or else to itself.
            joins = (np.bincount(leaders)[leaders] > 1) | self._links_itself
            rows, columns = np.nonzero(joins[self._of_rows])
            roots = np.arange(count + len(members.set))
            unite(roots, rows, count + leaders[self._of_rows[rows, columns]])
            leaders = roots[:count]
        if units is not None:
            unite(leaders := leaders.copy(), np.arange(count), units)
        return np.unique(leaders, return_inverse=True)[1]

    def links_within(self, rows: Indices) -> Any:
        """Returns both ends of the links among these rows, or None if nearly all are linked."""
        from scipy import sparse

        if (
            len(rows) >= FEWEST_IN_A_CLIQUE
            and self._members.stored is None
            and self._is_clique(rows)
        ):
            self.cliques.append(rows)
            return None
        finder, own = self._members.finder, np.unique(self._of_rows[rows])
        found: Iterable[Links]
        if self._members.stored is None:
            subset = finder.subset(own)
            pairs = replace(Batch.whole(subset, subset), exclusions=(own, own))
            found = finder.links(finder.candidates(pairs, own, own))
        else:
            found = [self._stored.take(np.isin(self._stored.queries, own))]
        pieces = (np.array([each.queries, each.targets], np.int32) for each in found)
        ends = np.concatenate([np.empty((2, 0), np.int32), *pieces], axis=1)
        if (width := self._of_rows.shape[1]) == 1:
            return ends[:, ends[0] != ends[1]]
        ends = np.append(ends, [own[self._links_itself[own]]] * 2, axis=1)
        count = len(self._members.set)
        links = sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
        cells = np.repeat(np.arange(len(rows)), width), self._of_rows[rows].ravel()
        has = sparse.csr_array((np.ones(len(cells[0]), bool), cells), (len(rows), count))
        ends = rows[np.array((has @ links @ has.T).nonzero())].astype(np.int32)
        return ends[:, ends[0] != ends[1]]

    def parting_identity(self, rows: Indices) -> float | None:
        """Estimates an identity that hardly any two of these rows reach, or None if many are equal.

        With one pair drawn for each row, too few links are left above it to hold them together.
        """
        pairs = self._some_pairs(rows, min(2 * len(rows), _MOST_SAMPLED))
        identities = self._members.finder.aligned(pairs)["identity"].fill_null(0).to_numpy()
        identities = identities.reshape(-1, self._of_rows.shape[1] ** 2).max(axis=1)
        if (identities == 1).mean() > 0.5:
            return None
        return min(float(np.floor(identities[identities < 1].max() * 100 + 1)) / 100, 1)

    @cached_property
    def _stored(self) -> Links:
        return Links.joined(self._members.stored or ())

    @cached_property
    def _links_itself(self) -> Any:
        finder, count = self._members.finder, len(self._members.set)
        is_shared = np.bincount(self._of_rows.ravel(), minlength=count) > 1
        groups = self._members.set.groups  # A sequence of no group is in no pair.
        shared = np.flatnonzero(is_shared if groups is None else is_shared & (groups != NO_GROUP))
        links = finder.links_of(PairList(shared, shared))
        return np.isin(np.arange(count), links.queries)

    def _is_clique(self, rows: Indices) -> bool:
        finder, pairs = self._members.finder, self._some_pairs(rows, _SAMPLED)
        links = finder.links_of(pairs.pairs(np.argsort(pairs.queries)))
        is_link = np.isin(pairs.keys, PairList(links.queries, links.targets).keys)
        return bool(is_link.reshape(_SAMPLED, -1).any(axis=1).sum() >= _LINKED)

    def _some_pairs(self, rows: Indices, count: int) -> PairList:
        """Draws pairs of rows, and returns for each in turn all the pairs of their sequences."""
        first = self._random.integers(len(rows), size=count)
        second = (first + self._random.integers(1, len(rows), size=count)) % len(rows)
        width = self._of_rows.shape[1]
        queries, targets = self._of_rows[rows[first]], self._of_rows[rows[second]]
        return PairList(np.repeat(queries, width, axis=1).ravel(), np.tile(targets, width).ravel())
