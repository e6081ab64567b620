"""Draws with matplotlib. Without pyplot, so no window or global state is involved."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from gpualign.escapes import escaped
from gpualign.pictures.dots import Pixels
from gpualign.results.alignment import Alignment, steps_of
from gpualign.vocabulary import PathStyle

# From Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, RED, GREEN, ORANGE, _GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#777777"
_KINDS = {
    "=": ("match", BLUE),
    "X": ("mismatch", ORANGE),
    "I": ("insertion", RED),
    "D": ("deletion", GREEN),
}
_MOST_LETTERS, _MOST_LABELS = 60, 70  # So many letters, or names, can still be read along an axis.


def dot_figure(
    strands: Sequence[Pixels],
    pair: tuple[str, str],
    names: tuple[str, str],
    rule: str,
    hit: Alignment | None,
) -> Figure:
    figure, axes = _grid(pair, names, f"Dots where {rule}")
    image = np.ones((*strands[0].shape, 3))
    keys = []
    labels = ["plus strand", "minus strand"] if len(strands) > 1 else [None]
    for pixels, label, colour in zip(strands, labels, (BLUE, RED), strict=False):
        image[pixels] = np.minimum(image[pixels], to_rgb(colour))
        keys += [Line2D([], [], color=colour, marker="s", linestyle="", label=label)] * bool(label)
    extent = (0, len(pair[1]), 0, len(pair[0]))
    axes.imshow(image, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    if hit is not None and hit.cigar:
        label = f"optimal path, score {hit.score:,.10g}"
        keys += axes.plot(*_corners(hit)[0].T, color=GREEN, alpha=0.35, linewidth=4, label=label)
    _legend(figure, keys)
    return figure


def path_figure(hit: Alignment, style: PathStyle) -> Figure:
    facts = "No path fits" if hit.score is None else f"Optimal path: score {hit.score:,.10g}"
    facts += f", identity {hit.identity:.1%}" if hit.identity is not None else ""
    pair, names = (hit.query, hit.target), (hit.query_id, hit.target_id)
    figure, axes = _grid(pair, names, facts + ", minus strand" * (hit.strand == "-"))
    axes.invert_yaxis()  # as in the table
    corners, kinds, sizes = _corners(hit)
    runs = np.stack([corners[:-1], corners[1:]], axis=1)
    keys = []
    if style == "pairs":
        runs, kinds = _paired_cells(runs, kinds, sizes)
        keys += axes.plot(*runs.T, color=_GREY, linewidth=0.7, label="joins, also across gaps")
    for kind, (label, colour) in _KINDS.items():
        if not len(chosen := runs[kinds == kind]):
            continue
        if style == "pairs":
            size = np.clip(250 / max(map(len, pair)), 1.5, 8)
            options = {"markersize": size, "markeredgewidth": 0, "rasterized": len(runs) > 5000}
            axes.plot(*chosen.T, "o", color=colour, zorder=3 + (kind == "="), **options)
            keys.append(Line2D([], [], color=colour, marker="o", linestyle="", label=label))
        else:
            lines = LineCollection(list(chosen), colors=colour, linewidths=2, clip_on=False)
            axes.add_collection(lines, autolim=False)
            keys.append(Line2D([], [], color=colour, linewidth=2, label=label))
    _legend(figure, keys)
    return figure


def heatmap_figure(values: Any, ids: list[str], column: str, noun: str) -> Figure:
    """Draws values ordered by average linkage. A pair with none is grey, and the furthest."""
    count = len(ids)
    known = values[~np.isnan(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    apart = values - low if column in ("distance", "evalue") else high - values
    distances = squareform(np.nan_to_num(apart, nan=high - low), checks=False)
    tree = hierarchy.linkage(distances, "average")
    order = hierarchy.leaves_list(tree)

    figure = Figure(figsize=(9, 8.6), dpi=150, layout="constrained")
    above, axes = figure.subplots(2, sharex=True, height_ratios=[1, 8])
    _draw_tree(above, tree, order)
    measure = label_of(column).replace("_", " ").capitalize()
    above.set_title(f"{measure} of {count:,} {noun}, ordered by clustering")
    axes.set_facecolor("#dddddd")
    image = axes.imshow(values[np.ix_(order, order)], aspect="auto", vmin=low, vmax=high)
    figure.colorbar(image, ax=axes, label=label_of(column), shrink=0.7)
    step = -(-count // _MOST_LABELS)
    ticks = range(0, count, step)
    labels = [label_of(ids[k], 24) for k in order[::step]]
    size = np.clip(330 / len(labels), 5.5, 10)
    axes.set_xticks(ticks, labels, rotation=90, fontsize=size)
    axes.set_yticks(ticks, labels, fontsize=size)
    if step > 1:
        axes.set_xlabel(f"one in {step} is named")
    return figure


def identities_figure(counts: Any, is_nearest: bool, least: float | None) -> Figure:
    """Draws a histogram from a count for each whole percentage."""
    rows = "queries" if is_nearest else "rows"
    total = counts.sum()
    median = np.searchsorted(np.cumsum(counts), total / 2)
    highest = np.flatnonzero(counts)[-1]
    figure = Figure(figsize=(8, 4.5), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.stairs(counts, np.arange(102), fill=True, color=BLUE)
    measure = f"identity{' to the nearest target' * is_nearest} (%)"
    axes.set(xlim=(0, 101), xlabel=measure, ylabel=rows)
    axes.set_title(f"{total:,} {rows}: median {median}%, highest {highest}%")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if least:
        shade = axes.axvspan(
            0, 100 * least, color="#eeeeee", zorder=0, label="left out by the filter"
        )
        _legend(figure, [shade])
    return figure


def clusters_figure(sizes: Any) -> Figure:
    """Draws the clusters, and the sequences in them, in bins of size that double."""
    bins = np.frexp(sizes - 1)[1]
    indices = np.arange(bins.max() + 1)
    labels = [f"{2**k:,}" if k < 2 else f"{2 ** (k - 1) + 1:,} to {2**k:,}" for k in indices]
    figure = Figure(figsize=(8, 2.2 + 0.3 * len(indices)), dpi=150, layout="constrained")
    figure.suptitle(
        f"{sizes.sum():,} sequences in {len(sizes):,} clusters, the largest of {sizes.max():,}"
    )
    panels = figure.subplots(1, 2, sharey=True)
    for axes, weights, name, colour in zip(
        panels, (None, sizes), ("clusters", "sequences in them"), (BLUE, ORANGE), strict=True
    ):
        bars = axes.barh(indices, np.bincount(bins, weights), color=colour)
        axes.bar_label(bars, fmt="{:,.0f}", padding=2)
        axes.set(xlabel=name, xticks=[], xmargin=0.2)
    panels[0].set_yticks(indices, labels)
    panels[0].set_ylabel("cluster size")
    panels[0].invert_yaxis()
    return figure


def _draw_tree(axes: Axes, tree: Any, order: Any) -> None:
    """Draws the tree.

    SciPy's own drawing recurses, deeper than Python allows for a large family.
    """
    nodes = [(float(index), 0.0) for index in np.argsort(order)]
    forks = []
    for a, b, height, _ in tree:
        left, right = nodes[int(a)], nodes[int(b)]
        forks.append([left, (left[0], height), (right[0], height), right])
        nodes.append(((left[0] + right[0]) / 2, height))
    axes.add_collection(LineCollection(forks, colors="black", linewidths=0.5))
    axes.set_ylim(0, 1.05 * tree[-1, 2] or 1)
    axes.axis("off")


def _grid(pair: tuple[str, str], names: tuple[str, str], title: str) -> tuple[Figure, Axes]:
    """Makes axes with the target along x and the query along y.

    Letter k lies between k and k + 1.
    """
    figure = Figure(figsize=(7.5, 7.5), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlim=(0, max(len(pair[1]), 1)), ylim=(0, max(len(pair[0]), 1)))
    for axis, letters, name in zip((axes.yaxis, axes.xaxis), pair, names, strict=True):
        axis.set_label_text(f"{label_of(name, 60)} ({len(letters):,} letters)")
        if len(letters) > _MOST_LETTERS:
            axis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
            continue
        middles = np.arange(len(letters)) + 0.5
        axis.set_ticks(middles, list(map(label_of, letters)), family="monospace")
        axis.set_ticks(range(len(letters) + 1), minor=True)
        axis.set_tick_params(which="both", length=0)
        axis.grid(which="minor", color="#e4e4e4", linewidth=0.5)
    axes.set_axisbelow(True)
    return figure, axes


def _corners(hit: Alignment) -> tuple[Any, Any, Any]:
    """Returns the (x, y) where the CIGAR's runs begin or end, and their kinds and sizes."""
    runs = re.findall(r"(\d+)(\D)", hit.cigar or "")
    sizes, kinds = np.array([int(n) for n, _ in runs], int), np.array([k for _, k in runs], str)
    (down, across), side = steps_of(hit), int(hit.translated != "targets")
    downs = np.select([kinds == "D", kinds == "I"], [0, 1], down)
    steps = sizes[:, None] * np.stack(
        [np.select([kinds == "I", kinds == "D"], [0, 1], across), downs], axis=1
    )
    start = [hit.target_start or 0, hit.query_start or 0]
    if hit.strand == "-":
        steps[:, side] *= -1
        start[side] = (hit.target_end, hit.query_end)[side]
    return np.cumsum(np.vstack([start, steps]), axis=0), kinds, sizes


def _paired_cells(runs: Any, kinds: Any, sizes: Any) -> tuple[Any, Any]:
    """Returns the middle of each cell that pairs letters, and its kind."""
    counts = sizes * np.isin(kinds, ["=", "X"])
    run = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(run)) - (np.cumsum(counts) - counts)[run] + 0.5) / sizes[run]
    return runs[run, 0] + (runs[run, 1] - runs[run, 0]) * along[:, None], kinds[run]


def _legend(figure: Figure, keys: list[Any]) -> None:
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def label_of(text: str, longest: int = 40) -> str:
    """Shortens and escapes a user's text, in which a dollar sign would start a formula."""
    short = text if len(text) <= longest else text[: longest - 1] + "…"
    return escaped(short).replace("$", r"\$")
