"""Sends each pair of a task to its kernel."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.cuda.bits import launch_distances, suits_bit_vectors
from gpualign.backends.cuda.blocks import launch_block, plan_block
from gpualign.backends.cuda.pairs import score_pairs, trace_pairs
from gpualign.backends.cuda.stream import Stream
from gpualign.backends.cuda.tiles import long_pairs
from gpualign.backends.cuda.variants import WARP
from gpualign.backends.cuda.windows import best_windows, suit_windows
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
    loose = None
    if isinstance(task.work, Block) and suits_bit_vectors(task.scheme):
        loose = launch_distances(space)
    elif isinstance(task.work, Block):
        plan = plan_block(task, stream.info.arch, stream.info.processors, stream.launch_cells)
        launch_block(space, plan)
        loose = plan.loose
    pairs = space.pairs(loose)
    wide = suit_windows(task.scheme, pairs, stream.limits.long_side)
    long = _is_long(stream, pairs, trace=False) & ~wide
    score_pairs(space, pairs.compress(~(wide | long)))
    if not (wide | long).any():
        chosen = space.selected(
            replace(keep, cutoff=keep.cutoff + lift * (keep.cutoff != NO_SCORE))
        )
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
    wide = np.flatnonzero(suit_windows(task.scheme, pairs, stream.limits.long_side))
    before = pairs["target"][wide]
    if len(wide):
        pairs[wide] = best_windows(stream, task, pairs[wide])[1]
    long = _is_long(stream, pairs, trace=True)
    space = Workspace(stream, task, pairs.compress(~long))
    parts = [
        (np.flatnonzero(long)[indices], group.traces())
        for indices, group in long_pairs(space, pairs[long], trace=True)
    ]
    found = trace_pairs(space)
    if parts:
        found = Traces.gathered([(np.flatnonzero(~long), found), *parts])
    found.paths[wide[:, None], _TARGET_ENDS] += (pairs["target"][wide] - before)[:, None]
    return replace(found, scores=found.scores - lift) if lift else found


def _is_long(stream: Stream, pairs: PairArray, trace: bool) -> NDArray[np.bool_]:
    """Says which pairs would hold up a warp for too long, or need too much memory for
    their moves.
    """
    m, n = sizes_of(pairs)
    limits = stream.limits
    # A cell's moves take half a byte in each of a thread block's four slots, or a byte in two.
    most = min(limits.warp_steps, stream.memory // (16 * WARP * 2)) if trace else limits.warp_steps
    shorter = np.minimum(m, n)
    steps = (m + WARP) * (n // (16 * WARP) + 1)
    return np.asarray(((steps > most) & (shorter > 0)) | (shorter >= limits.long_side))
