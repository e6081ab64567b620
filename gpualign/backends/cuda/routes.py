"""Sends each pair of a task to its kernel, and again to a wider one if it overflows."""

from dataclasses import replace

import numpy as np

from gpualign.backends.cuda.blocks import launch_block, plan_block
from gpualign.backends.cuda.device import Stream
from gpualign.backends.cuda.geometry import whole_lane
from gpualign.backends.cuda.pairs import PairArray, fill_pairs, is_long, pair_array
from gpualign.backends.cuda.tiles import LongPair
from gpualign.backends.cuda.workspace import REDO, Workspace
from gpualign.backends.protocol import Task
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.scheme import NO_SCORE
from gpualign.sequences.work import Block


def score_on(stream: Stream, task: Task, keep: Keep) -> Scored:
    lift = (task := task.for_kernels()).scheme.head_start
    space = Workspace(stream, task)
    if isinstance(task.work, Block):
        plan = plan_block(task, stream.info.arch, stream.info.processors, stream.launch_cells)
        launch_block(space, plan)
        pairs = pair_array(task, plan.loose)
    else:
        pairs = pair_array(task, np.arange(space.size))
    long = is_long(space, pairs, trace=False)
    _fill_exactly(space, pairs[~long], trace=False)
    for pair in pairs[long][:, None]:
        stream.upload(
            np.array([_long_pair(space, pair).score()]), space.scores[8 * pair["row"][0] :]
        )
    chosen = space.selected(replace(keep, cutoff=keep.cutoff + lift * (keep.cutoff != NO_SCORE)))
    return keep.apply(task.work, replace(chosen, scores=chosen.scores - lift) if lift else chosen)


def trace_on(stream: Stream, task: Task) -> Traces:
    lift = (task := task.for_kernels()).scheme.head_start
    space = Workspace(stream, task)
    pairs = pair_array(task, np.arange(space.size))
    long = is_long(space, pairs, trace=True)
    parts = [(pair["row"], _long_pair(space, pair).trace()) for pair in pairs[long][:, None]]
    if not long.all():
        parts.append(space.traces(_trace_short(space, pairs[~long])))
    found = Traces.gathered(parts)
    return replace(found, scores=found.scores - lift)


def _trace_short(space: Workspace, pairs: PairArray) -> np.ndarray:
    if space.scheme.local:
        _fill_exactly(space, pairs, trace=False)
        pairs["n"] = space.stream.download(space.places, np.int64, space.size)[pairs["row"]]
        # Only a score's own launch can tell that it overflows, so here the lanes must be sure.
        fill_pairs(space, pairs, trace=True, expected=space.all_scores()[pairs["row"]])
    else:
        _fill_exactly(space, pairs, trace=True)
    return np.asarray(pairs["row"])


def _fill_exactly(space: Workspace, pairs: PairArray, trace: bool) -> None:
    """Also does again what the block kernel has left to redo."""
    fill_pairs(space, pairs, trace)
    fill_pairs(space, pair_array(space.task, space.rows_to_redo()), trace, expected=REDO)


def _long_pair(space: Workspace, pair: PairArray) -> LongPair:
    return LongPair(space, pair, whole_lane(space.scheme, int(pair["m"][0]), int(pair["n"][0])))
