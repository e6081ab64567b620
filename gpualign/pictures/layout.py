"""Places the largest components of a graph side by side. networkx lays out each one."""

from typing import Any, NamedTuple

import networkx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gpualign.pictures.thresholds import strongest_forest

# More sequences or components than these cannot be told apart on a page.
MOST_NODES, _MOST_COMPONENTS = 3000, 120
# A dense component is drawn by so many of each sequence's strongest links, which show its
# subfamilies.
LINKS_EACH = 8


class Layout(NamedTuple):
    nodes: Any  # The indices of the sequences that are drawn.
    places: Any  # Their coordinates, in units of about the room for one node.
    edges: Any  # Pairs of positions in `nodes`.
    components: int  # So many are drawn,
    of_components: int  # of so many that have a link.
    is_thinned: bool


def layout_of(count: int, i: Any, j: Any, strengths: Any) -> Layout:
    forest = strongest_forest(count, [(i, j, strengths)])[:2]
    ends = np.array([np.append(i, j), np.append(j, i)])
    ends = ends[:, np.lexsort((-np.tile(strengths, 2), ends[0]))]
    ends = ends[:, ends[0] != ends[1]]
    is_strong = np.arange(ends.shape[1]) - np.searchsorted(ends[0], ends[0]) < LINKS_EACH
    kept = np.append(ends[:, is_strong], forest, axis=1).astype(np.int32)
    graph = sparse.csr_matrix((np.ones(kept.shape[1], bool), tuple(kept)), (count, count))
    graph = graph + graph.T
    labels = csgraph.connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels)
    linked = np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]
    shown = linked[: max((np.cumsum(sizes[linked]) <= MOST_NODES).sum(), 1)][:_MOST_COMPONENTS]
    firsts = np.unique(labels, return_index=True)[1]
    groups = [
        csgraph.breadth_first_order(graph, firsts[k], return_predecessors=False)[:MOST_NODES]
        for k in shown
    ]
    nodes = np.concatenate(groups)
    places = _side_by_side([_placed(graph[each][:, each]) for each in groups])
    edges = np.transpose(sparse.triu(graph[nodes][:, nodes]).nonzero())
    is_thinned = graph.nnz < len(np.unique(ends[0] << 32 | ends[1]))
    return Layout(nodes, places, edges, len(shown), len(linked), is_thinned)


def _placed(component: Any) -> Any:
    """Lays out one component, with its long axis across and an area in proportion to its size."""
    graph = networkx.from_scipy_sparse_array(component.astype(float))
    count = component.shape[0]
    # Springs alone leave chains tangled, so they start from a layout by the lengths of paths.
    pivots = np.arange(0, count, count // 50 + 1)
    squares = csgraph.shortest_path(component, unweighted=True, indices=pivots).T ** 2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    start = _turned(squares) / max(np.abs(_turned(squares)).max(), 1e-9)
    start += np.random.default_rng(0).normal(0, 0.02, start.shape)
    found = networkx.spring_layout(
        graph, k=1.6 / count**0.5, pos=dict(enumerate(start)), iterations=100, seed=0, weight=None
    )
    places = _turned(np.array([found[k] for k in range(count)]))
    places -= places.min(axis=0)
    width, height = places.max(axis=0)
    return places * (1.5 * count**0.5 - 1) / np.sqrt(width * max(height, width / 3))


def _turned(points: Any) -> Any:
    """Returns the first two principal components."""
    vectors, spreads, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return vectors[:, :2] * spreads[:2]


def _side_by_side(components: list[Any]) -> Any:
    """Sets components in lines, as words are set on a page."""
    boxes = np.array([each.max(axis=0) + 3 for each in components])
    width = max(boxes[:, 0].max(), 1.25 * np.sqrt(boxes.prod(axis=1).sum()))
    lines: list[list[int]] = [[]]
    for k, box in enumerate(boxes):
        if lines[-1] and boxes[lines[-1], 0].sum() + box[0] > width:
            lines.append([])
        lines[-1].append(k)
    placed, top = [], 0.0
    for line in lines:
        height, lefts = boxes[line, 1].max(), np.cumsum([0, *boxes[line, 0]])
        placed += [
            components[k] + (left, top - (height + boxes[k, 1]) / 2)
            for k, left in zip(line, lefts, strict=False)
        ]
        top -= height
    return np.concatenate(placed)
