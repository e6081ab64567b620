"""Finds dense families, and proves of two whole families at once that no link joins them.

A family is a centre with the sequences that are linked to it. A member's excess is the number of
its letters outside its longest common subsequence (LCS) with the centre. Taking those letters out
leaves part of the centre, so two members' LCS is at most that of their centres plus their two
excesses. No alignment has more matches than the LCS, and `--min-identity` asks for a least number.
"""

from dataclasses import replace

import numpy as np

from gpualign.backends.protocol import Task
from gpualign.graphs.linked_set import LinkedSet
from gpualign.options import Options, scheme_for
from gpualign.reducers.components import unite
from gpualign.results.selection import Keep
from gpualign.sequences.work import Indices, PairList

LOOSE = -1
# Each round tries this many centres. It must take in this share of the sequences that are left,
# or else the set has too few large families to repay the search.
_CENTRES, _LEAST_SHARE = 8, 0.03
FEWEST_SEQUENCES = 2000  # Fewer than these have so few pairs that they are screened in a moment.


def families_of(members: LinkedSet, rank: Indices, roots: Indices) -> Indices:
    """Returns each sequence's centre, or LOOSE. The links to the centres are united in `roots`."""
    centres, finder = np.full(len(members.set), LOOSE), members.finder
    random, left = np.random.default_rng(0), np.arange(len(members.set))
    while len(left):
        tried = random.choice(left, min(_CENTRES, len(left)), replace=False)
        batches = finder.between(tried, left)
        found = [np.stack([(pairs := e.work.pairs()).queries, pairs.targets]) for e in batches]
        ends = np.concatenate([np.stack([tried, tried]), *found], axis=1)
        # A sequence tries only its first centre, so centres of one family come to share it.
        ends = ends[:, np.argsort(rank[ends[0]], kind="stable")]
        centre, member = ends[:, np.unique(ends[1], return_index=True)[1]]
        if len(member) - len(tried) < _LEAST_SHARE * len(left):
            break
        is_later = rank[member] > rank[centre]
        pairs = PairList(*np.where(is_later, [member, centre], [centre, member]))
        links = finder.links_of(pairs.pairs(np.argsort(pairs.queries)))
        unite(roots, links.queries, links.targets)
        is_joined = roots[member] == roots[centre]
        centres[member[is_joined]] = centre[is_joined]
        if is_joined.sum() < _LEAST_SHARE * len(left):
            break
        left = np.flatnonzero(centres == LOOSE)
    return centres


def neighbourhoods(members: LinkedSet, inside: Indices, centres: Indices) -> Indices:
    """Numbers the sequences `inside` families so that no link joins two different numbers."""
    distinct, family = np.unique(centres[inside], return_inverse=True)
    if len(distinct) == 1 or not (share := _least_matches_a_letter(members)):
        return np.zeros(len(inside), np.int64)
    lengths = members.set.packed.lengths[inside]
    excess, shortest = np.zeros(len(distinct), np.int64), np.full(len(distinct), lengths.max())
    order = np.argsort(family, kind="stable")
    common = _lcs(members, centres[inside][order], inside[order])
    np.maximum.at(excess, family[order], lengths[order] - common)
    np.minimum.at(shortest, family, lengths)

    a, b = np.triu_indices(len(distinct), 1)
    most = _lcs(members, distinct[a], distinct[b]) + excess[a] + excess[b]
    scheme = members.scheme
    is_whole = scheme.settings["identity"] == "full" or (
        scheme.settings["identity"] == "aligned" and not (scheme.free_ends or scheme.ends_anywhere)
    )
    letters = (np.maximum if is_whole else np.minimum)(shortest[a], shortest[b])
    may_link = most + 1e-6 >= share * letters
    unite(numbers := np.arange(len(distinct)), a[may_link], b[may_link])
    return numbers[family]


def _least_matches_a_letter(members: LinkedSet) -> float:
    """Returns the matches that a link needs for each letter of its shorter sequence, or else 0."""
    scheme, request = members.scheme, members.context.request
    identity = scheme.settings["identity"]
    sides = {end.partition("-")[0] for end in scheme.free_ends}
    is_literal = not (scheme.matching & ~np.eye(len(scheme.matching), dtype=bool)).any()
    if not is_literal or scheme.strands > 1 or identity == "ungapped":
        return 0
    may_clip_both = identity == "aligned" and (scheme.ends_anywhere or len(sides) == 2)
    return (request.min_identity or 0) * (request.min_coverage or 0 if may_clip_both else 1)


def _lcs(members: LinkedSet, queries: Indices, targets: Indices) -> Indices:
    packed = members.set.packed
    counting = Options(alphabet=members.scheme.settings["alphabet"], match=1, mismatch=0, gap=0)
    scheme = scheme_for(counting)
    scheme = replace(scheme, matrix=np.eye(len(scheme.matrix), dtype=scheme.matrix.dtype))
    task = Task(scheme, packed, packed, PairList(queries, targets))
    return members.context.backend.score(task, Keep()).scores
