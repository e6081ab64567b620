"""Pictures, each a matplotlib figure. They need the `plot` extra."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpualign.checks import check_choice, whole_number
from gpualign.datasets.originals import Originals
from gpualign.datasets.sparse import all_edges_of, edges_of
from gpualign.datasets.stored import StoredResult, read_result
from gpualign.datasets.stored_aai import read_aai, square_of
from gpualign.errors import GpualignError, InputError, OptionError, warn
from gpualign.formats.inputs import PathLike, Sequences, Source, input_of, read
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.frames import Frame
from gpualign.formats.writers.grid import Grid
from gpualign.options import Options, scheme_for
from gpualign.pictures import dots
from gpualign.results.schema import LOWER_IS_CLOSER
from gpualign.runs.one_pair import OnePair
from gpualign.scoring.alphabets import DNA
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.records import as_bytes
from gpualign.vocabulary import Columns, PathStyle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["clusters", "dot", "heatmap", "identities", "network", "path", "thresholds"]
# NumPy goes through this many in a few minutes, which is as long as a picture should take.
_MOST_WINDOWS = 2 * 10**11


def dot(
    query: str | bytes,
    target: str | bytes,
    *,
    word: int | None = None,
    window: int | None = None,
    matches: int | None = None,
    path: bool = False,
    aligner: Options | None = None,
    names: tuple[str, str] = ("query", "target"),
) -> "Figure":
    """Returns a figure with a dot wherever two sequences are alike.

    DNA is drawn on both strands, unless the aligner says `strand="plus"`.

    Args:
        query: The query's letters.
        target: The target's letters.
        word: Draws a dot where so many letters in a row are shared. By default they are just too
            many to be shared by chance.
        window: Draws a dot where a window of so many letters has enough `matches`.
        matches: The matches that a window needs, by default three quarters of it.
        path: Whether to draw the aligner's optimal path on top.
        aligner: The `Aligner` whose scoring and strands to use.
        names: The labels of the query and of the target.

    Example:
        >>> plot.dot("GATTACAGATTACA", "CCGATTACA", word=4).savefig("dot.png")
    """
    figures = _figures()
    options = aligner or Options()
    pair = (as_bytes(query), as_bytes(target))
    if options.translate:
        raise OptionError("A dot plot compares letters of one kind. Drop --translate.")
    if not all(pair):
        raise InputError(f"{names[bool(pair[0])]} is empty, so there is nothing to plot.")
    scheme = scheme_for(options, pair)
    down, across = map(Encoder(scheme).pack_one, pair, names)
    both = scheme.alphabet is DNA and options.strand != "plus"
    strands = [(down.codes, False), *([(down.reverse_complement.codes, True)] if both else [])]
    if window is None and matches is None:
        word = dots.fitting_word(down.codes, across.codes) if word is None else word
        size = whole_number("--word", word, 1)
        found = [dots.shared_words(codes, across.codes, size, minus) for codes, minus in strands]
        rule = f"a word of {size} is shared"
    else:
        size, least = _window(word, window, matches, len(pair[0]) * len(pair[1]))
        found = [dots.similar_windows(c, across.codes, size, least, minus) for c, minus in strands]
        rule = f"a window of {size} has at least {least} matches"
    hit = OnePair(options, *pair, names).align() if path else None
    letters = pair[0].decode(), pair[1].decode()
    return cast("Figure", figures.dot_figure(found, letters, names, rule, hit))


def path(
    query: str | bytes,
    target: str | bytes,
    *,
    style: PathStyle = "edges",
    aligner: Options | None = None,
    names: tuple[str, str] = ("query", "target"),
) -> "Figure":
    """Returns a figure of the optimal alignment, as a path through the grid.

    Args:
        query: The query's letters.
        target: The target's letters.
        style: Whether to draw the `edges`, or the `pairs` of letters joined across gaps.
        aligner: The `Aligner` whose scoring and strands to use.
        names: The labels of the query and of the target.

    Example:
        >>> plot.path("HEAGAWGHEE", "PAWHEAE").savefig("path.svg")
    """
    check_choice("--style", style, PathStyle)
    figures = _figures()
    hit = OnePair(aligner or Options(), as_bytes(query), as_bytes(target), names).align()
    return cast("Figure", figures.path_figure(hit, style))


def heatmap(result: Source, *, value: str | None = None) -> "Figure":
    """Returns a heatmap of an all-vs-all, or of the table of genomes that `aai` names.

    Args:
        result: A table, a Parquet file or a complete dataset.
        value: The column to draw, by default the identity.

    Example:
        >>> plot.heatmap(Aligner().all_vs_all(["ACGT", "AGT", "ACT"])).savefig("heatmap.svg")
    """
    figures = _figures()
    if (genomes := read_aai(result)) is not None:
        return cast("Figure", figures.heatmap_figure(*square_of(genomes, value), "genomes"))
    stored = StoredResult(result)
    grid = Grid(replace(stored.info, value=value), "A heatmap")
    for batch in stored.batches():
        grid.add(batch)
    ids, _, values = grid.finish()
    if len(ids) < 2:
        raise InputError(f"{stored.name} has no pair of sequences, so there is nothing to plot.")
    return cast("Figure", figures.heatmap_figure(values, ids.to_pylist(), grid.column, "sequences"))


def identities(result: Source) -> "Figure":
    """Returns a histogram of a result's identities.

    Args:
        result: A table, a Parquet file or a complete dataset.

    Example:
        >>> plot.identities(Aligner().all_vs_all(["ACGT", "AGT", "ACT"])).savefig("identities.svg")
    """
    figures = _figures()
    stored = StoredResult(result)
    counts = np.zeros(101, np.int64)
    if "identity" not in stored.info.schema.names:
        raise InputError(
            f"{stored.name} has no identities. Give a result made without --report score."
        )
    for batch in stored.batches():
        # A whole percentage may have been rounded down in the division.
        percents = batch["identity"].drop_null().to_numpy() * 100 + 1e-9
        counts += np.bincount(percents.astype(int).clip(0, 100), minlength=101)
    if not counts.any():
        raise InputError(f"{stored.name} has no row with an identity, so there is nothing to plot.")
    request = stored.info.request
    is_nearest = request.top == 1 and not request.keep_ties
    return cast("Figure", figures.identities_figure(counts, is_nearest, request.min_identity))


def clusters(result: Source) -> "Figure":
    """Returns a figure of how many clusters there are of each size.

    Args:
        result: The table of `cluster`, or its Parquet file.

    Example:
        >>> table = Aligner().cluster(read("docs/simulated.fasta"), min_identity=0.5)
        >>> plot.clusters(table).savefig("sizes.svg")
    """
    figures = _figures()
    if Frame.takes(result):
        name = "The table"
        table = Frame.of("", result).table
    else:
        name, table = StoredResult(result).name, read_result(cast(PathLike, result))
    if "cluster" not in table.column_names or not len(numbers := table["cluster"].drop_null()):
        raise InputError(f"{name} has no clusters. Give a result of `gpualign cluster`.")
    sizes = numbers.value_counts().field("counts").to_numpy()
    return cast("Figure", figures.clusters_figure(sizes))


def thresholds(result: Source, *, value: str | None = None) -> "Figure":
    """Returns a figure of how an all-vs-all falls into components as a threshold rises.

    Args:
        result: A table, a Parquet file or a complete dataset.
        value: The column that the threshold is on, by default the identity.

    Example:
        >>> hits = Aligner().all_vs_all(read("docs/simulated.fasta"), min_identity=0.5)
        >>> plot.thresholds(hits).savefig("thresholds.svg")
    """
    drawing = _figures("networks")
    from gpualign.pictures.thresholds import curves_of

    stored, column, sign = _graph(result, value)
    sizes, weakest = stored.info.record["targets"], np.inf

    def links() -> Iterator[tuple[Any, Any, Any]]:
        nonlocal weakest
        for i, j, values in edges_of(stored, column):
            weakest = (sign * values).min(initial=weakest)
            yield i, j, sign * values

    if not len((curves := curves_of(sizes["records"], sizes["valid"], links())).strengths):
        raise InputError(f"{stored.name} links no two sequences, so there is nothing to plot.")
    return cast("Figure", drawing.thresholds_figure(curves, sizes["valid"], column, sign, weakest))


def network(
    result: Source, *, sequences: Sequences | None = None, label_column: Columns | None = None
) -> "Figure":
    """Returns a figure of an all-vs-all's components side by side, the largest first.

    Args:
        result: A table, a Parquet file or a complete dataset.
        sequences: The table of the set, if its sequences are to be coloured.
        label_column: The column of that table to colour them by.

    Example:
        >>> hits = Aligner().all_vs_all(read("docs/simulated.fasta"), min_identity=0.5)
        >>> plot.network(hits).savefig("network.svg")
    """
    drawing = _figures("networks")
    from gpualign.pictures.layout import layout_of

    if (sequences is None) != (label_column is None):
        raise OptionError(
            "Colours need both --sequences and its --label-column. Give both, or neither."
        )
    stored, column, sign = _graph(result, None)
    sizes, labels, title = stored.info.record["targets"], None, None
    if label_column is not None:
        given = read(sequences) if isinstance(sequences, str) else input_of("sequences", sequences)
        label = Column.of(label_column, "--label-column")
        originals = Originals(stored.info, [given.carrying(label)])
        originals.targets()  # This and the next check that they are the result's sequences.
        for batch in stored.batches():
            originals.rows_of(batch)
        labels, title = originals.column(label.name), label.name
    i, j, values = all_edges_of(stored, column)
    if not (i != j).any():
        raise InputError(f"{stored.name} links no two sequences, so there is nothing to plot.")
    layout = layout_of(sizes["records"], i, j, sign * values)
    labels = None if labels is None else labels.take(layout.nodes).to_pylist()
    return cast("Figure", drawing.network_figure(layout, sizes["valid"], labels, title))


def _graph(result: Any, value: str | None) -> tuple[StoredResult, str, int]:
    """Opens an all-vs-all.

    Returns its column, and the sign that makes closer pairs' values higher.
    """
    stored = StoredResult(result)
    column, record = replace(stored.info, value=value).value_column(), stored.info.record
    if record["command"] != "all-vs-all":
        raise InputError(
            f"{stored.name} is a result of {record['command']}. Give one of all-vs-all."
        )
    if "added_to" in record or stored.info.request.top or stored.info.is_guessed:
        warn(
            f"{stored.name} may lack links or sequences, since it was made with --add or --top, or "
            "saved again. The picture is of its rows alone."
        )
    return stored, column, -1 if column in LOWER_IS_CLOSER else 1


def _window(
    word: int | None, window: int | None, matches: int | None, cells: int
) -> tuple[int, int]:
    if word is not None or window is None:
        raise OptionError("Give --word K, or else --window W with or without --matches S.")
    size = whole_number("--window", window, 1)
    least = -(-size * 3 // 4) if matches is None else whole_number("--matches", matches, 1)
    if least > size:
        raise OptionError(f"A window of {size} cannot have {least} matches. Lower --matches.")
    if cells > _MOST_WINDOWS:
        raise InputError(
            f"{cells:.2g} windows are past the limit of {_MOST_WINDOWS:.0g}. Use --word."
        )
    return size, least


def _figures(name: str = "figures") -> ModuleType:
    try:
        return import_module(f"gpualign.pictures.{name}")
    except ImportError:
        raise GpualignError(
            "Pictures need matplotlib and networkx. "
            "In gpualign's folder, run: pip install '.[plot]'"
        ) from None
