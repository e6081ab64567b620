"""Cuts a long target into overlapping windows, so that a short query keeps many warps busy.

An optimal path scores at least 0 in local mode, and in infix mode as much as one gap over the whole
query. Its pairs gain at most `highest` each, and each target letter in a gap costs at least
`gap_extend`, which bounds its span. Every optimal path therefore lies within some window. No score
in a window is too high, so the first best end is the whole target's, and so is the path to it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.geometry import THREADS_PER_PROCESSOR
from gpualign.backends.cuda.pairs import score_pairs
from gpualign.backends.cuda.stream import Stream
from gpualign.backends.cuda.workspace import PairArray, Workspace, sizes_of
from gpualign.backends.protocol import Task
from gpualign.scoring.scheme import Scheme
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
    has_free_target = scheme.local or set(scheme.free_ends) == {"target-start", "target-end"}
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
    starts = np.minimum(
        (np.arange(len(owners)) - firsts[owners]) * steps, (n - spans)[owners] - steps
    )
    space = Workspace(stream, task, _cut(pairs.take(owners), starts, steps + spans[owners]))
    score_pairs(space, space.pairs())
    scores, ends = stream.downloads(
        (space.scores, np.int64, space.size), (space.indices, np.int64, space.size)
    )

    best = np.maximum.reduceat(scores, firsts)
    ends = np.minimum.reduceat(np.where(scores == best[owners], starts + ends, n[owners]), firsts)
    return best, _cut(pairs.copy(), np.maximum(ends - spans, 0), np.minimum(ends, spans))


def _cut(pairs: PairArray, starts: Any, sizes: Any) -> PairArray:
    pairs["target"] += starts
    pairs["n"] = sizes
    return pairs
