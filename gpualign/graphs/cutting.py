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
) -> Indices:
    """Returns each sequence's part.

    If no cut helps, those are the parts of the `whole` components.

    With `links_within`, the graph need only join each component's first sequence to its others. A
    component's real links are asked for when it is first cut. Where there are too many to give, it
    stays a star whose centre is never dropped, so that all that is kept of it stays together.
    """
    is_open = np.full(graph.shape[0], links_within is None)
    is_clique = np.zeros_like(is_open)
    best = whole
    is_kept = np.ones(graph.shape[0], bool)
    components = _components(graph, is_kept)
    fewest = 0.0
    while any(best[1]):
        members, excess = _heaviest(components, goal, by_class=not best[1].sizes)
        if len(members) < 2 or components.max() + len(members) < len(goal.fractions):
            break
        if links_within and not is_open[members[0]]:
            is_open[members] = True
            if (ends := links_within(members)) is None:
                is_clique[members] = True
            else:
                others = np.array(graph.nonzero(), np.int32)
                outside = others[:, ~np.isin(others[0], members)]
                graph = graph_of(len(is_kept), np.append(outside, ends, axis=1))
        if is_clique[members[0]]:
            is_kept[members[-excess:]] = False
        else:
            is_kept[members[_separator(graph[members][:, members], excess, goal.seed)]] = False
        if not best[1].sizes and is_kept.sum() < fewest:
            break
        found = goal.placed(components := _components(graph, is_kept))
        if not any(found[1]) or (best[1].sizes and not found[1].sizes):
            best = found
        fewest = fewest or (best[0] != DROPPED).sum() * (1 - _FOR_CLASSES) * (not best[1].sizes)
    return _restored(graph, goal, *best)


def _components(graph: Any, is_kept: NDArray[np.bool_]) -> Indices:
    found = np.full(len(is_kept), DROPPED)
    found[is_kept] = csgraph.connected_components(graph[is_kept][:, is_kept], directed=False)[1]
    return found


def _heaviest(components: Indices, goal: SplitGoal, by_class: bool) -> tuple[Indices, int]:
    """Returns the component with most beyond what a part can hold, and how much it should lose."""
    kept = np.flatnonzero(components != DROPPED)
    width = goal.class_count
    classes = goal.classes[kept] * by_class
    cells, counts = np.unique(components[kept] * width + classes, return_counts=True)
    totals = np.bincount(classes)[cells % width]
    beyond = counts - (goal.fractions.max() + goal.tolerance) * totals
    k = (beyond if beyond.max() > 0 else counts / totals * (counts > 1)).argmax()
    members = np.flatnonzero(components == cells[k] // width)
    excess = max(beyond[k], goal.tolerance * totals[k] / 2) * len(members) / counts[k]
    return members, int(np.clip(np.ceil(excess), 1, max(len(members) - 1, 1)))


def _separator(graph: Any, excess: int, seed: int) -> Indices:
    """Chooses the sequences to drop that cost least for each of the excess that they take off."""

    def price(dropped: Indices) -> tuple[float, int, int]:
        sizes = np.bincount(_components(graph, ~np.isin(np.arange(count), dropped)) + 1)[1:]
        taken_off = excess - np.maximum(sizes - room, 0).sum()
        further_cuts = ((sizes - 1) // room).sum()
        # A piece that nearly fills a part is as good as any larger one.
        return len(dropped) / min(taken_off, 0.8 * room), further_cuts, -len(dropped)

    count = graph.shape[0]
    hubs = np.argsort(-np.diff(graph.indptr), kind="stable")
    room = count - excess
    choices = [hubs[: max(min(excess, room) >> shift, 1)] for shift in (0, 2, 4, 6)]
    return min(filter(len, [*choices, *_separators(graph, excess, seed)]), key=price)


def _separators(graph: Any, excess: int, seed: int) -> Iterator[Indices]:
    """Tries several cuts with few links across, and yields the fewest sequences that cover each."""
    count = graph.shape[0]
    wanted = min(excess / count, 0.5)
    pieces = -(-count // (count - excess))
    shares = [pieces // 2 / pieces, wanted, wanted / 2, (wanted + 0.5) / 2, wanted / 4, wanted / 8]
    for k in range(int(np.clip(_EFFORT // graph.nnz, 2, _MOST_TRIES)) * (count > 3)):
        sides = _sides(graph, max(shares[k % len(shares)], 1 / count), 0.05 + k % 5 / 5, seed + k)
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


def _sides(graph: Any, share: float, leeway: float, seed: int) -> Any:
    """Bisects a graph. Returns 0 for about that share of the sequences, and 1 for the rest."""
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
    _, halves = pymetis.part_graph(2, adjacency, tpwgts=[share, 1 - share], options=options)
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


def _restored(graph: Any, goal: SplitGoal, parts: Indices, misses: Imbalance) -> Indices:
    """Brings back the dropped sequences that fit a part, and then those that can be made to."""
    counts = goal.counts(parts)
    degrees = np.diff(graph.indptr)

    def dropped() -> list[int]:
        found = np.flatnonzero(parts == DROPPED)
        return list(found[np.argsort(degrees[found], kind="stable")])

    for member in dropped():
        neighbours = graph.indices[graph.indptr[member] : graph.indptr[member + 1]]
        near = set(parts[neighbours].tolist()) - {DROPPED}
        for part in (near or range(len(counts))) if len(near) < 2 else ():
            more = counts.copy()
            more[part, [0, 1 + goal.classes[member]]] += 1
            if goal.misses(more) <= misses:
                counts, parts[member] = more, part
                break
    for member in dropped()[: min(_EFFORT // (graph.nnz + 10 * len(parts)), _MOST_RETURNS)]:
        is_kept = parts != DROPPED
        is_kept[member] = True
        if (found := goal.placed(_components(graph, is_kept), tries_hard=False))[1] <= misses:
            parts = found[0]
    return parts
