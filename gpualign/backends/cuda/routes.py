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
from gpualign.backends.cuda.turns import suit_tiles
from gpualign.backends.cuda.windows import best_windows, schemes_of_windows, suit_windows
from gpualign.backends.cuda.workspace import (
    BYTES_A_ROW,
    PairArray,
    Workspace,
    bytes_to_trace,
    pair_array,
)
from gpualign.backends.protocol import Task, gathered_scores
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import PATH_FIELDS, Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Block

_TARGET_ENDS = [PATH_FIELDS.index(name) for name in ("target_start", "target_end")]


def score_on(stream: Stream, task: Task, keep: Keep) -> Scored:
    lift = (task := task.for_kernels()).scheme.head_start
    stream.require(len(task.work), BYTES_A_ROW * len(task.work))
    cutoff = keep.cutoff + lift * (keep.cutoff != NO_SCORE)
    lifted = Keep(cutoff, keep.top, None if lift else keep.floors)
    space = Workspace(stream, task)
    if not lifted.everything:
        space.blank_scores()
    counts_edits, loose = suits_bit_vectors(task.scheme), None
    if isinstance(task.work, Block):
        loose = launch_distances(space) if counts_edits else score_block(space, lifted)
    pairs = space.pairs(loose)
    if counts_edits and (suits := suit_threads(space, pairs)).any():
        launch_listed_distances(space, pairs.compress(suits))
        pairs = pairs.compress(~suits)
    wide, pairs = _parted(pairs, suit_windows(task.scheme, pairs, stream.limits.long_side))
    long, pairs = _parted(pairs, suit_tiles(stream, task.scheme, pairs, trace=False))
    score_pairs(space, pairs)
    others = [(long["row"][k], e.scores()) for k, e in long_pairs(space, long, trace=False)]
    if len(wide):
        others.append((wide["row"], best_windows(stream, task, wide)[0]))
    chosen = space.selected(lifted)
    if chosen.rows is None:
        for rows, scores in others:
            chosen.scores[rows] = scores
    else:
        chosen = gathered_scores(task, lifted, [(chosen.rows, chosen.scores), *others])
    return replace(chosen, scores=chosen.scores - lift) if lift else chosen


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
    is_long = suit_tiles(stream, task.scheme, pairs, trace=True)
    long, short = _parted(pairs, is_long)
    stream.require(len(task.work), bytes_to_trace(short))
    space = Workspace(stream, task, short)
    parts = [
        (np.flatnonzero(is_long)[indices], group.traces())
        for indices, group in long_pairs(space, long, trace=True)
    ]
    found = trace_pairs(space)
    return Traces.gathered([(np.flatnonzero(~is_long), found), *parts]) if parts else found


def _parted(pairs: PairArray, is_chosen: NDArray[np.bool_]) -> tuple[PairArray, PairArray]:
    """Returns copies of the chosen pairs, and of the others."""
    return pairs.compress(is_chosen), pairs.compress(~is_chosen)
