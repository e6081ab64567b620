"""Cuts a long target into overlapping windows, so that a short query keeps many warps busy.

An optimal path scores at least 0 in local mode, and with both ends of the target free as much as
one gap over the whole query. Its pairs gain at most `highest` each, and each target letter in a gap
costs at least `gap_extend`, which bounds its span. Every optimal path therefore lies within some
window. No score in a window is too high, so the first best end is the whole target's, and so is the
path to it.

A query may hang over only at the target's own ends. Each such end gets a further window, one span
wide, in which that end of the query is free.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import THREADS_PER_PROCESSOR
from gpualign.backends.cuda.pairs import score_pairs
from gpualign.backends.cuda.stream import Stream
from gpualign.backends.cuda.workspace import PairArray, Workspace, sizes_of
from gpualign.backends.protocol import Task
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.work import Indices

# A window is this many spans wide. Its overlap wastes one, and a warp should still end soon.
_NARROWEST, _WIDEST = 4, 32
_THREADS_A_WINDOW = 4  # A short query usually gets a group of this many threads.


def _spans(scheme: Scheme, m: Indices) -> Indices:
    """Returns a number of target letters that no optimal path reaches."""
    floor = 0 if scheme.local else scheme.gap_open + m * scheme.gap_extend
    return m + (m * scheme.highest + floor) // scheme.gap_extend + 1


def suit_windows(scheme: Scheme, pairs: PairArray, longest_query: int) -> NDArray[np.bool_]:
    """Says which pairs have a short query and a target that is long enough to cut."""
    has_free_target = scheme.local or set(scheme.free_ends) >= {"target-start", "target-end"}
    if not (has_free_target and scheme.gap_extend) or scheme.head_start or scheme.band is not None:
        return np.zeros(len(pairs), bool)
    m, n = sizes_of(pairs)
    return (m > 0) & (m < longest_query) & (n // (4 * _NARROWEST) > _spans(scheme, m))


def best_windows(stream: Stream, task: Task, pairs: PairArray) -> tuple[Indices, PairArray]:
    """Returns each pair's score, and the pair with just the part of its target that it needs."""
    m, n = sizes_of(pairs)
    spans = _spans(task.scheme, m)
    pairs_a_lane = stream.info.processors * THREADS_PER_PROCESSOR // _THREADS_A_WINDOW
    counts = -(-n // np.clip(n.sum() // pairs_a_lane, _NARROWEST * spans, _WIDEST * spans))
    firsts = np.cumsum(counts) - counts
    owners = np.repeat(np.arange(len(pairs)), counts)
    steps = (-(-(n - spans) // counts))[owners]
    places = np.arange(len(owners)) - firsts[owners]
    starts = np.minimum(places * steps, (n - spans)[owners] - steps)
    every = np.arange(len(pairs))
    kinds: dict[str | None, tuple[Indices, Indices, Indices]] = {
        None: (owners, starts, steps + spans[owners])
    }
    overhangs = {"query-start": (every, 0 * n, spans), "query-end": (every, n - spans, spans)}
    kinds |= {end: overhangs[end] for end in _overhangs(task.scheme)}

    best, best_ends = np.full(len(pairs), NO_SCORE), n.copy()
    found = []
    for overhang, (owners, starts, sizes) in kinds.items():
        some = replace(task, scheme=_with_overhang(task.scheme, overhang))
        space = Workspace(stream, some, _cut(pairs.take(owners), starts, sizes))
        score_pairs(space, space.pairs())
        scores, ends = stream.downloads(
            (space.scores, np.int64, space.size), (space.indices, np.int64, space.size)
        )
        np.maximum.at(best, owners, scores)
        found.append((owners, scores, starts + ends))
    for owners, scores, ends in found:
        np.minimum.at(best_ends, owners, np.where(scores == best[owners], ends, n[owners]))
    return best, _cut(pairs.copy(), np.maximum(best_ends - spans, 0), np.minimum(best_ends, spans))


def schemes_of_windows(
    scheme: Scheme, pairs: PairArray, windows: PairArray
) -> Iterator[tuple[Scheme, NDArray[np.bool_]]]:
    """Yields each scheme that the best windows of these pairs are traced under, with their mask."""
    starts = windows["target"] - pairs["target"]
    reaches = {"query-start": starts == 0, "query-end": starts + windows["n"] == pairs["n"]}
    is_inner = np.ones(len(pairs), bool)
    for end in _overhangs(scheme):
        is_inner &= ~reaches[end]
        if reaches[end].any():
            yield _with_overhang(scheme, end), reaches[end]
    if is_inner.any():
        yield _with_overhang(scheme, None), is_inner


def _overhangs(scheme: Scheme) -> list[str]:
    return [end for end in scheme.free_ends if end.startswith("query") and not scheme.local]


def _with_overhang(scheme: Scheme, end: str | None) -> Scheme:
    """Returns the scheme with no other end of the query free than this one."""
    if not (others := set(_overhangs(scheme)) - {end}):
        return scheme
    return replace(scheme, free_ends=tuple(each for each in scheme.free_ends if each not in others))


def _cut(pairs: PairArray, starts: Any, sizes: Any) -> PairArray:
    pairs["target"] += starts
    pairs["n"] = sizes
    return pairs
