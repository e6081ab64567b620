"""Before a kernel is trusted on a device, a few pairs must equal the reference."""

from dataclasses import replace

import numpy as np

from gpualign.backends.cuda.blocks import launch_block, plan_block
from gpualign.backends.cuda.device import Stream
from gpualign.backends.cuda.geometry import Geometry
from gpualign.backends.cuda.pairs import launch_pairs, pair_array
from gpualign.backends.cuda.tiles import LongPair
from gpualign.backends.cuda.variants import SELECT, Variant
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import Task
from gpualign.backends.reference import NumpyBackend
from gpualign.errors import BackendError
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.alphabets import PROTEIN
from gpualign.scoring.resolve import resolve
from gpualign.scoring.settings import Settings
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block

_REFERENCE = NumpyBackend(2**30)
_GROUP = 4  # so that the cases take several passes


def check_first_use(stream: Stream, variant: Variant) -> None:
    task = _cases(variant)
    expected = _REFERENCE.trace(task)
    space = Workspace(stream, task)
    if variant is SELECT:
        keep = Keep(int(np.median(expected.scores)), top=5)
        stream.upload(expected.scores, space.scores)
        chosen, wanted = space.selected(keep), keep.apply(task.work, Scored(expected.scores))
        agrees = np.array_equal(np.asarray(chosen.rows), np.asarray(wanted.rows))
    elif variant.trace or variant.kernel == "walk_tiles":
        found = _traces(space, variant, expected)
        agrees = found.text == expected.text and np.array_equal(found.paths, expected.paths)
        agrees = agrees and np.array_equal(found.scores, expected.scores)
    else:
        agrees = _scores_agree(space, variant, expected)
    if not agrees:
        raise BackendError(
            f"The kernel {variant} gave a wrong result in its check on {stream.info.name}. "
            "Use --backend cpu, and report what `gpualign devices --check` prints."
        )


def _cases(variant: Variant) -> Task:
    """Pieces of one protein, with gaps of both kinds and changes. For tiles, one longer piece."""
    count, length = (1, 330) if variant.kernel.endswith("tiles") else (33, 130)
    random = np.random.default_rng(0)
    query = random.integers(20, size=length, dtype=np.uint8)
    targets = []
    for k in range(count):
        target = np.delete(query[2 * k :], np.arange(30, 32 + k % 5))
        target = np.insert(target, 12, [k % 20] * (1 + k % 3))
        target[random.integers(len(target), size=k + 9)] = k % 20
        targets.append(target)
    settings = Settings(
        mode="local" if variant.local else "global",
        band=12 if variant.banded else None,
        gap_cost="two-piece:8,3,13,1" if variant.lane.pieces == 2 else None,
    )
    sides = (
        Packed(np.concatenate(side), np.cumsum([0, *map(len, side)])) for side in ([query], targets)
    )
    return Task(resolve(settings, PROTEIN), next(sides), next(sides), Block(range(1), range(count)))


def _scores_agree(space: Workspace, variant: Variant, expected: Traces) -> bool:
    pairs, geometry = pair_array(space.task, np.arange(space.size)), Geometry(variant, _GROUP)
    if variant.kernel == "fill_tiles":
        return bool(LongPair(space, pairs, variant.lane).score() == expected.scores[0])
    if variant.kernel == "score_block":
        plan = plan_block(space.task, space.stream.info.arch, 1, 2**40)
        launch_block(
            space,
            replace(plan, launches=[replace(each, geometry=geometry) for each in plan.launches]),
        )
    else:
        launch_pairs(space, geometry, pairs)
        ends = space.stream.download(space.places, np.int64, space.size)
        if variant.local and not np.array_equal(ends, expected.paths[:, 3]):
            return False
    return np.array_equal(space.all_scores(), expected.scores)


def _traces(space: Workspace, variant: Variant, expected: Traces) -> Traces:
    pairs = pair_array(space.task, np.arange(space.size))
    if variant.kernel != "align_pairs":
        return LongPair(space, pairs, variant.lane, leaf_bytes=2**20).trace()
    if variant.local:
        pairs["n"] = expected.paths[:, 3]
    launch_pairs(space, Geometry(variant, _GROUP), pairs)
    return Traces.gathered([space.traces(pairs["row"])])
