"""Draws the graph of an all-vs-all, and its components against the threshold."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from gpualign.errors import counted
from gpualign.pictures.figures import BLUE, GREEN, ORANGE, RED, label_of
from gpualign.pictures.layout import LINKS_EACH, Layout
from gpualign.pictures.thresholds import Curves

# The rest of Okabe and Ito's colours follow ours, and then come two of Tol's. Other labels are
# grey.
_COLOURS = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", "#f0e442", "#332288", "#882255")
_GREY = "#b0b0b0"


def thresholds_figure(curves: Curves, count: int, column: str, sign: int, weakest: float) -> Figure:
    """`sign` turns strengths back into values, and is -1 where a lower value is a closer pair."""
    figure = Figure(figsize=(7, 6), dpi=150, layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    # An E-value of 0 has no place on a logarithmic axis.
    values = np.append(curves.strengths, weakest) * sign
    values = values.clip(1e-200) if column == "evalue" else values
    for axes, heights, colour, label in (
        (above, curves.components, BLUE, None),
        (
            below,
            curves.largest / count,
            RED,
            f"in the largest component (up to {curves.largest[-1]:,})",
        ),
        (below, curves.alone / count, GREEN, "left alone"),
    ):
        heights = np.append(heights, heights[-1])
        axes.step(values, heights, where="post", color=colour, label=label, clip_on=False)
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eeeeee")
    title = f"Components of {count:,} sequences, by threshold"
    above.set(title=title, ylabel="components", ylim=(0, None))
    above.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    above.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    scale = "log" if column == "evalue" else "linear"
    below.set(ylabel="share of the sequences", ylim=(0, 1), xscale=scale)
    bound = "lowest" if sign > 0 else "highest"
    below.set_xlabel(f"{bound} {label_of(column).replace('_', ' ')} of a link")
    below.yaxis.set_major_formatter(PercentFormatter(1))
    below.legend(frameon=False)
    return figure


def network_figure(
    layout: Layout, count: int, labels: list[str | None] | None, heading: str
) -> Figure:
    """`labels` are those of the nodes that are drawn, and `heading` names their column."""
    width, height = np.ptp(layout.places, axis=0) + 2
    inch = max(width / 8, height / 9, 3)  # in the units of the layout
    size = 8.3 + 2 * bool(labels), height / inch + 1.2
    figure = Figure(figsize=size, dpi=200, layout="constrained")
    axes = figure.subplots()
    lines: Any = layout.places[layout.edges]
    axes.add_collection(
        LineCollection(lines, colors="#555555", linewidths=min(3 / inch, 0.8), alpha=0.35, zorder=1)
    )
    area, rim = min(45 / inch, 9) ** 2, min(3 / inch, 0.5)
    style: Any = {"s": area, "edgecolors": "white", "linewidths": rim}
    if labels is None:
        axes.scatter(*layout.places.T, color=BLUE, **style)
    else:
        named = [name for name, _ in Counter(filter(None, labels)).most_common(len(_COLOURS))]
        kinds = np.array([named.index(each) if each in named else -1 for each in labels])
        keys = {k: (name, _COLOURS[k]) for k, name in enumerate(named)}
        keys[-1] = "other, or none", _GREY
        drawn = {
            k: axes.scatter(
                *layout.places[kinds == k].T, color=keys[k][1], zorder=2 + (k >= 0), **style
            )
            for k in keys
            if k in kinds
        }
        texts = [f"{label_of(keys[k][0], 24)} ({(kinds == k).sum():,})" for k in drawn]
        # A legend leaves out a text that begins with an underscore, so the texts are set
        # afterwards.
        legend = figure.legend(
            list(drawn.values()),
            ["-"] * len(texts),
            title=label_of(heading, 24),
            loc="outside right center",
            frameon=False,
            markerscale=7 / style["s"] ** 0.5,
        )
        for place, text in zip(legend.get_texts(), texts, strict=True):
            place.set_text(text)
    is_whole = layout.components == layout.of_components
    which = "The" if is_whole else f"The largest {layout.components:,} of the"
    notes = [
        f"{which} {counted(layout.of_components, 'component')} with a link: "
        f"{len(layout.nodes):,} of {count:,} sequences"
    ]
    notes += [
        f"Each sequence's {LINKS_EACH} strongest links are drawn, "
        "and those that hold its component together."
    ] * layout.is_thinned
    figure.suptitle(notes[0])
    axes.set_title("".join(notes[1:]), fontsize=8, color="#555555")
    axes.set_aspect("equal")
    axes.margins(0.02)
    axes.axis("off")
    return figure
