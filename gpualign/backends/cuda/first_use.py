"""Checks each kernel on its first use on a device: a few pairs must equal the NumPy reference."""

from dataclasses import replace

import numpy as np

from gpualign.backends.cuda.bits import launch_distances, launch_listed_distances, scan_on
from gpualign.backends.cuda.blocks import launch_block, plan_block
from gpualign.backends.cuda.geometry import Geometry
from gpualign.backends.cuda.pairs import launch_pairs
from gpualign.backends.cuda.stream import Limits, Stream
from gpualign.backends.cuda.target_lists import LONGEST
from gpualign.backends.cuda.tiles import LongPairs, lower_bounds
from gpualign.backends.cuda.tiling import Tiling
from gpualign.backends.cuda.variants import EDITS, LOWER_BOUND, SCAN, SELECT, Variant
from gpualign.backends.cuda.workspace import Workspace
from gpualign.backends.protocol import SCAN_BOUNDS, Scan, Task
from gpualign.backends.reference import NumpyBackend
from gpualign.errors import BackendError
from gpualign.results.selection import Floors, Keep, Scored
from gpualign.results.traces import Traces
from gpualign.scoring.alphabets import PROTEIN
from gpualign.scoring.resolve import resolve
from gpualign.scoring.settings import Settings
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import Profiles, rows_of
from gpualign.sequences.work import Block

_REFERENCE = NumpyBackend(2**30)
# A group of so few threads takes several passes over each case, which tests the borders.
_GROUP = 4


def check_first_use(stream: Stream, variant: Variant) -> None:
    _check(stream, variant, task := _cases(variant))
    takes_profiles = variant.kernel == "score_block" or variant.lane.pairs_a_lane == 1
    if variant.local and takes_profiles and variant.lane.pieces == 1:
        rows = (
            rows_of(task.queries, task.scheme) + np.arange(len(task.queries.codes))[:, None] % 3 - 1
        )
        profiles = Profiles.of(task.queries, rows, task.scheme)
        _check(
            stream, variant, replace(task, scheme=profiles.scored_by(task.scheme), queries=profiles)
        )


def _check(stream: Stream, variant: Variant, task: Task) -> None:
    expected = _REFERENCE.trace(task)
    space = Workspace(stream, task)
    if variant is SELECT:
        keep = Keep(int(np.median(expected.scores)), top=5)
        stream.upload(expected.scores, space.scores)
        chosen = space.selected(keep)
        wanted = keep.apply(task.work, Scored(expected.scores))
        agrees = np.array_equal(np.asarray(chosen.rows), np.asarray(wanted.rows))
    elif variant is SCAN:
        agrees = _bits_agree(space, expected)
    elif variant is EDITS:
        launch_listed_distances(space, space.pairs())
        agrees = np.array_equal(space.all_scores(), expected.scores)
    elif variant.relaxed:
        agrees = _bounds_agree(space, variant, expected)
    elif variant is LOWER_BOUND:
        floors = lower_bounds(space, space.pairs())
        agrees = bool((floors <= expected.scores).all() and floors[0] > expected.scores[0] // 2)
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
    """Makes changed copies of one protein, with gaps of both kinds, or for tiles one long pair."""
    count, length = (1, 330) if variant.kernel.endswith("tiles") else (33, 130)
    length += 200 * (variant in (SCAN, EDITS))  # for a second pass
    random = np.random.default_rng(0)
    query = random.integers(20, size=length, dtype=np.uint8)
    targets = []
    for k in range(count):
        target = np.delete(query[2 * k :], np.arange(30, 32 + k % 5))
        target = np.insert(target, 12, [k % 20] * (1 + k % 3))
        target[random.integers(len(target), size=k + 9)] = k % 20
        targets.append(target)
    settings = Settings(
        preset="edit" if variant in (SCAN, EDITS) else None,
        mode="local" if variant.local else "global",
        band=12 if variant.banded else None,
        gap_cost="two-piece:8,3,13,1" if variant.lane.pieces == 2 else None,
    )
    sides = (
        Packed(np.concatenate(side), np.cumsum([0, *map(len, side)])) for side in ([query], targets)
    )
    return Task(resolve(settings, PROTEIN), next(sides), next(sides), Block(range(1), range(count)))


def _scores_agree(space: Workspace, variant: Variant, expected: Traces) -> bool:
    pairs = space.pairs()
    geometry = Geometry(variant, _GROUP)
    if variant.kernel == "fill_tiles":
        return np.array_equal(_in_tiles(space, variant, expected).scores(), expected.scores)
    if variant.kernel == "score_block":
        _launch_block(space, variant, Keep())
    else:
        launch_pairs(space, geometry, pairs)
        ends = space.stream.download(space.indices, np.int64, space.size)
        if not np.array_equal(ends, expected.paths[:, 3]):
            return False
    return np.array_equal(space.all_scores(), expected.scores)


def _launch_block(space: Workspace, variant: Variant, keep: Keep) -> None:
    plan = plan_block(space.task, space.stream.info.arch, 1, Limits())
    launches = [replace(each, geometry=Geometry(variant, _GROUP)) for each in plan.launches]
    launch_block(space, replace(plan, launches=launches), keep)


def _bounds_agree(space: Workspace, variant: Variant, expected: Traces) -> bool:
    """Every pair must pass a floor of its own score, and none a floor of twice that."""
    every = np.arange(space.size)
    floors = Floors(expected.scores[None, :] * (1 + every % 2), np.zeros(1, np.int64), every)
    _launch_block(space, variant, Keep(floors=floors))
    return np.array_equal(space.pairs_to_redo()["row"], every[::2])


def _bits_agree(space: Workspace, expected: Traces) -> bool:
    """Checks the distances, and a scan for the longer half of the common subsequences."""
    launch_distances(space)
    task = space.task
    one = np.zeros(1, np.int64)
    matches_alone = replace(task.scheme, matrix=task.scheme.matching * 1, gap_open=0, gap_extend=0)
    common = _REFERENCE.score(replace(task, scheme=matches_alone), Keep()).scores
    bounds = np.array([(0, least := np.median(common), -1, 0, 0, 0)], SCAN_BOUNDS)
    found = scan_on(space.stream, task, Scan(one, one, one + LONGEST, bounds, (), space.size))
    passes = np.array_equal(np.sort(found[:, 1]), np.flatnonzero(common >= least))
    return passes and np.array_equal(space.all_scores(), expected.scores)


def _traces(space: Workspace, variant: Variant, expected: Traces) -> Traces:
    if variant.kernel != "align_pairs":
        return _in_tiles(space, variant, expected).traces()
    pairs = space.pairs()
    if variant.local:
        pairs["n"] = expected.paths[:, 3]
    launch_pairs(space, Geometry(variant, _GROUP), pairs)
    return space.traces()


def _in_tiles(space: Workspace, variant: Variant, expected: Traces) -> LongPairs:
    boxes = (tiling := Tiling(space, variant.lane)).boxes(space.pairs())
    boxes["floor"] = expected.scores
    return LongPairs(tiling, boxes, memory=2**20)
