"""Sends each pair of a task to its kernel."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.bits import (
    launch_distances,
    launch_listed_distances,
    suit_threads,
    suits_bit_vectors,
)
from gpualign.backends.cuda.blocks import score_block
from gpualign.backends.cuda.pairs import score_pairs, trace_pairs
from gpualign.backends.cuda.stream import Stream
from gpualign.backends.cuda.tiles import long_pairs
from gpualign.backends.cuda.variants import WARP
from gpualign.backends.cuda.windows import best_windows, schemes_of_windows, suit_windows
from gpualign.backends.cuda.workspace import PairArray, Workspace, pair_array, sizes_of
from gpualign.backends.protocol import Task
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import PATH_FIELDS, Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Block

_TARGET_ENDS = [PATH_FIELDS.index(name) for name in ("target_start", "target_end")]


def score_on(stream: Stream, task: Task, keep: Keep) -> Scored:
    lift = (task := task.for_kernels()).scheme.head_start
    space = Workspace(stream, task)
    cutoff = keep.cutoff + lift * (keep.cutoff != NO_SCORE)
    lifted = Keep(cutoff, keep.top, None if lift else keep.floors)
    counts_edits, loose = suits_bit_vectors(task.scheme), None
    if isinstance(task.work, Block):
        loose = launch_distances(space) if counts_edits else score_block(space, lifted)
    pairs = space.pairs(loose)
    if counts_edits and (suits := suit_threads(space, pairs)).any():
        launch_listed_distances(space, pairs.compress(suits))
        pairs = pairs.compress(~suits)
    wide = suit_windows(task.scheme, pairs, stream.limits.long_side)
    long = _is_long(stream, pairs, trace=False) & ~wide
    score_pairs(space, pairs.compress(~(wide | long)))
    if not (wide | long).any():
        chosen = space.selected(lifted)
    else:
        chosen = Scored(space.all_scores())
        if wide.any():
            chosen.scores[pairs["row"][wide]] = best_windows(stream, task, pairs[wide])[0]
        for indices, group in long_pairs(space, pairs[long], trace=False):
            chosen.scores[pairs["row"][long][indices]] = group.scores()
    return keep.apply(task.work, replace(chosen, scores=chosen.scores - lift) if lift else chosen)


def trace_on(stream: Stream, task: Task) -> Traces:
    lift = (task := task.for_kernels()).scheme.head_start
    pairs = pair_array(task)
    wide = suit_windows(task.scheme, pairs, stream.limits.long_side)
    parts = [(np.flatnonzero(~wide), _traced(stream, task, pairs.compress(~wide)))]
    if len(indices := np.flatnonzero(wide)):
        whole = pairs[indices]
        _, windows = best_windows(stream, task, whole)
        for scheme, some in schemes_of_windows(task.scheme, whole, windows):
            found = _traced(stream, replace(task, scheme=scheme), windows[some])
            found.paths[:, _TARGET_ENDS] += (windows["target"] - whole["target"])[some, None]
            parts.append((indices[some], found))
    found = Traces.gathered(parts) if len(parts) > 1 else parts[0][1]
    return replace(found, scores=found.scores - lift) if lift else found


def _traced(stream: Stream, task: Task, pairs: PairArray) -> Traces:
    long = _is_long(stream, pairs, trace=True)
    space = Workspace(stream, task, pairs.compress(~long))
    parts = [
        (np.flatnonzero(long)[indices], group.traces())
        for indices, group in long_pairs(space, pairs[long], trace=True)
    ]
    found = trace_pairs(space)
    return Traces.gathered([(np.flatnonzero(~long), found), *parts]) if parts else found


def _is_long(stream: Stream, pairs: PairArray, trace: bool) -> NDArray[np.bool_]:
    """Says which pairs would hold up a warp too long, or need too much memory for their moves."""
    m, n = sizes_of(pairs)
    limits = stream.limits
    # A cell's moves take half a byte in each of a thread block's four slots, or a byte in two.
    most = min(limits.warp_steps, stream.memory // (16 * WARP * 2)) if trace else limits.warp_steps
    shorter = np.minimum(m, n)
    steps = (m + WARP) * (n // (16 * WARP) + 1)
    return np.asarray(((steps > most) & (shorter > 0)) | (shorter >= limits.long_side))
