"""Drops few sequences from components that are too large for any part.

The heaviest component is cut, again and again, until the pieces can be placed. Then each dropped
sequence that can come back does.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from gpualign.errors import warn
from gpualign.graphs.balance import DROPPED, Imbalance, SplitGoal
from gpualign.sequences.work import Indices

_EFFORT = 10**7  # One choice may visit this many links again, which takes SciPy about a second.
# A small graph gets four tries of each of six shares, and so many dropped sequences are tried
# again. Both were chosen by judgement, to keep a split to seconds.
_MOST_TRIES, _MOST_RETURNS = 24, 200
_FOR_CLASSES = 0.01  # At most this share of the sequences is dropped just to balance the classes.


def graph_of(count: int, ends: NDArray[np.int32]) -> Any:
    both = np.concatenate([ends, ends[::-1]], axis=1)
    return sparse.csr_array((np.ones(both.shape[1], bool), tuple(both)), (count, count))


def cut_to_fit(
    graph: Any,
    goal: SplitGoal,
    whole: tuple[Indices, Imbalance],
    links_within: Callable[[Indices], Any] | None = None,
    units: Indices | None = None,
) -> Indices:
    """Returns each sequence's part.

    If no cut helps, those are the parts of the `whole` components.

    With `links_within`, the graph need only join each component's first sequence to its others. A
    component's real links are asked for when it is first cut. Where there are too many to give, it
    stays a star whose centre is never dropped, so that all that is kept of it stays together.

    The sequences that are equal in `units` are never parted, nor dropped just to make them fewer.
    """
    is_open = np.full(graph.shape[0], links_within is None)
    is_clique = np.zeros_like(is_open)
    best = whole
    is_kept = np.ones(graph.shape[0], bool)
    components = _components(graph, is_kept, units)
    fewest = 0.0
    while any(best[1]):
        members, excess = _heaviest(components, goal, not best[1].sizes, units)
        own = None if units is None else np.unique(units[members], return_inverse=True)[1]
        pieces = len(members) if own is None else own.max() + 1
        if pieces < 2 or components.max() + pieces < len(goal.fractions):
            break
        if links_within and not is_open[members[0]]:
            is_open[members] = True
            if (ends := links_within(members)) is None:
                is_clique[members] = True
            else:
                ends = ends if units is None else ends[:, units[ends[0]] != units[ends[1]]]
                others = np.array(graph.nonzero(), np.int32)
                outside = others[:, ~np.isin(others[0], members)]
                graph = graph_of(len(is_kept), np.append(outside, ends, axis=1))
        if is_clique[members[0]]:
            is_kept[members[-excess:]] = False
        else:
            is_kept[members[_separator(graph[members][:, members], excess, goal.seed, own)]] = False
        if not best[1].sizes and is_kept.sum() < fewest:
            break
        found = goal.placed(components := _components(graph, is_kept, units))
        # Whole units may never fit, so with those it is enough to come nearer.
        bar = best[1].sizes if units is not None else min(best[1].sizes, 1)
        if not any(found[1]) or found[1].sizes < bar:
            best = found
        fewest = fewest or (best[0] != DROPPED).sum() * (1 - _FOR_CLASSES) * (not best[1].sizes)
    return _restored(graph, goal, *best, units)


def _components(graph: Any, is_kept: NDArray[np.bool_], units: Indices | None) -> Indices:
    found, graph = np.full(len(is_kept), DROPPED), graph[is_kept][:, is_kept]
    if units is None:
        found[is_kept] = csgraph.connected_components(graph, directed=False)[1]
    else:
        own = np.unique(units[is_kept], return_inverse=True)[1]
        found[is_kept] = csgraph.connected_components(_between(graph, own), directed=False)[1][own]
    return found


def _between(graph: Any, units: Indices) -> Any:
    """Returns the graph of the units, numbered from 0, with the number of links between two."""
    ends, count = units[np.array(graph.nonzero())].astype(np.int32), units.max(initial=-1) + 1
    return sparse.csr_array((np.ones(ends.shape[1], np.int64), tuple(ends)), (count, count))


def _heaviest(
    components: Indices, goal: SplitGoal, by_class: bool, units: Indices | None
) -> tuple[Indices, int]:
    """Returns the component with most beyond what a part can hold, and how much it should lose."""
    kept = np.flatnonzero(components != DROPPED)
    width = goal.class_count
    classes = goal.classes[kept] * by_class
    cells, counts = np.unique(components[kept] * width + classes, return_counts=True)
    totals = np.bincount(classes)[cells % width]
    beyond = counts - (goal.fractions.max() + goal.tolerance) * totals
    if units is not None:  # A component of one unit cannot be cut, so any other goes before it.
        pieces = np.bincount(np.unique(components[kept] << 32 | units[kept]) >> 32)
        beyond = np.where(pieces[cells // width] > 1, beyond, 0)
    k = (beyond if beyond.max() > 0 else counts / totals * (counts > 1)).argmax()
    members = np.flatnonzero(components == cells[k] // width)
    excess = max(beyond[k], goal.tolerance * totals[k] / 2) * len(members) / counts[k]
    return members, int(np.clip(np.ceil(excess), 1, max(len(members) - 1, 1)))


def _separator(graph: Any, excess: int, seed: int, units: Indices | None) -> Indices:
    """Chooses the sequences to drop that cost least for each of the excess that they take off."""

    def price(dropped: Indices) -> tuple[float, int, int]:
        sizes = np.bincount(_components(graph, ~np.isin(np.arange(count), dropped), units) + 1)[1:]
        taken_off = excess - np.maximum(sizes - room, 0).sum()
        further_cuts = ((sizes - 1) // room).sum()
        # A piece that nearly fills a part is as good as any larger one.
        return len(dropped) / min(taken_off, 0.8 * room), further_cuts, -len(dropped)

    count = graph.shape[0]
    degrees = np.diff(graph.indptr)
    hubs = np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)]
    room = count - excess
    choices = [hubs[: max(min(excess, room) >> shift, 1)] for shift in (0, 2, 4, 6)]
    return min(filter(len, [*choices, *_separators(graph, excess, seed, units)]), key=price)


def _separators(graph: Any, excess: int, seed: int, units: Indices | None) -> Iterator[Indices]:
    """Tries several cuts with few links across, and yields the fewest sequences that cover each."""
    count = graph.shape[0]
    wanted = min(excess / count, 0.5)
    pieces = -(-count // (count - excess))
    shares = [pieces // 2 / pieces, wanted, wanted / 2, (wanted + 0.5) / 2, wanted / 4, wanted / 8]
    for k in range(int(np.clip(_EFFORT // graph.nnz, 2, _MOST_TRIES)) * (count > 3)):
        aim = max(shares[k % len(shares)], 1 / count), 0.05 + k % 5 / 5, seed + k
        if units is None:
            sides = _sides(graph, *aim)
        else:
            sides = _sides(_between(graph, units), *aim, np.bincount(units))[units]
        near, far = np.flatnonzero(sides == 0), np.flatnonzero(sides == 1)
        if len(near) and len(far):
            is_near, is_far = _cover(graph[near][:, far])
            yield np.append(near[is_near], far[is_far])


def bisection() -> str:
    """Names the method that cuts a component here, on which a split depends besides its seed."""
    try:
        import_module("pymetis")
    except ImportError:
        return "breadth-first"
    return "metis"


def _sides(graph: Any, share: float, leeway: float, seed: int, sizes: Indices | None = None) -> Any:
    """Bisects a graph. Returns 0 for about that share of the sequences, and 1 for the rest.

    With `sizes`, a node stands for so many sequences, and an edge for its number of links.
    """
    if bisection() != "metis":
        warn(
            "Without METIS a split differs for the same seed, and may drop more "
            "sequences than it must. Run: pip install pymetis"
        )
        order = csgraph.breadth_first_order(graph, seed % graph.shape[0], return_predecessors=False)
        return np.argsort(order) >= share * len(order)
    import pymetis

    options = pymetis.Options(seed=seed % 2**31, ufactor=int(1000 * share * leeway) + 1)
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    weights = {} if sizes is None else {"vweights": sizes, "eweights": graph.data}
    shares = [share, 1 - share]
    _, halves = pymetis.part_graph(2, adjacency, tpwgts=shares, options=options, **weights)
    return np.asarray(halves)


def _cover(across: Any) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Returns the fewest rows and columns that hold every entry, by König's theorem."""
    partners = csgraph.maximum_bipartite_matching(across, perm_type="row")
    rows = ~np.isin(np.arange(across.shape[0]), partners)
    columns = np.zeros(across.shape[1], bool)
    reached = np.flatnonzero(rows)
    while len(reached):
        new = np.unique(across[reached].indices)
        new = new[~columns[new]]
        columns[new] = True
        reached = partners[new]
        rows[reached] = True
    return ~rows, columns


def _restored(
    graph: Any, goal: SplitGoal, parts: Indices, misses: Imbalance, units: Indices | None
) -> Indices:
    """Brings back the dropped sequences that fit a part, and then those that can be made to."""
    counts = goal.counts(parts)
    degrees = np.diff(graph.indptr)

    def dropped() -> list[int]:
        found = np.flatnonzero(parts == DROPPED)
        return list(found[np.argsort(degrees[found], kind="stable")])

    for member in dropped():
        neighbours = graph.indices[graph.indptr[member] : graph.indptr[member + 1]]
        mates = [] if units is None else np.unique(parts[units == units[member]]).tolist()
        near = {*parts[neighbours].tolist(), *mates} - {DROPPED}
        for part in (near or range(len(counts))) if len(near) < 2 else ():
            more = counts.copy()
            more[part, [0, 1 + goal.classes[member]]] += 1
            if goal.misses(more) <= misses:
                counts, parts[member] = more, part
                break
    for member in dropped()[: min(_EFFORT // (graph.nnz + 10 * len(parts)), _MOST_RETURNS)]:
        is_kept = parts != DROPPED
        is_kept[member] = True
        found = goal.placed(_components(graph, is_kept, units), tries_hard=False)
        if found[1] <= misses:
            parts = found[0]
    return parts
