"""Aligns proteins with the six frames of DNA, on the protein kernels of any back end.

A pair's row is that of its best frame, and a tie goes to the first. In local mode a long frame is
cut into windows, which fill a vector's lanes. They overlap by more than any path with a positive
score spans, so each such path lies whole in one of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpualign.backends.protocol import Aligning, Task
from gpualign.models.six_frames import Stretches
from gpualign.results.hits import Hits
from gpualign.results.selection import Keep, Scored
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed, ranges, run_starts
from gpualign.sequences.work import Block, Indices, PairList, Work, occurring

# Until a row has its path, these columns say which stretch of which frame holds that.
_PLACE = ("\1frame", "\1start", "\1stop")
# The CPU's lanes take a query of the first length, and a target of the second.
_LONGEST_WHOLE, _WIDEST = 4095, 32_000
_LANES = 64  # So many windows fill the widest vector of bytes once, and a narrower one twice.
# Windows start at most so many overlaps apart. Wider ones would gain little, and end unevenly.
_MOST_OVERLAPS = 8


class _Found(NamedTuple):
    """The scores of some stretches, in order of their task's row, their frame and their start."""

    rows: Indices
    scores: Indices
    stretches: Stretches


def best_scores(backend: Aligning, task: Task, keep: Keep) -> Hits:
    """Returns the pairs that `keep` chooses, each with the score of its best frame."""
    rows, scores, stretches = _scored_stretches(backend, task, keep)
    firsts = run_starts(rows)
    owners = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(rows)))
    best = np.maximum.reduceat(scores, firsts)
    tied = np.flatnonzero(scores == best[owners])
    firsts = tied[run_starts(owners[tied])]
    # The stretch from a frame's first best window to its last holds every optimal path.
    tied = tied[stretches.frames[tied] == stretches.frames[firsts][owners[tied]]]
    lasts = np.where(best > 0, tied[np.diff(owners[tied], append=len(rows)) > 0], firsts)
    kept = keep.apply(task.work, Scored(best, rows[firsts]))
    assert kept.rows is not None
    chosen = np.searchsorted(rows[firsts], kept.rows)
    firsts, lasts = firsts[chosen], lasts[chosen]
    place = stretches.frames[firsts], stretches.starts[firsts], stretches.stops[lasts]
    columns = dict(zip(_PLACE, place, strict=True))
    return Hits(task.work.pairs(kept.rows), kept.scores, place[0] >= 3, None, columns)


def with_paths(backend: Aligning, task: Task, hits: Hits) -> Hits:
    """Adds their paths to scored rows of the task."""
    task, columns = replace(task, work=hits.pairs), dict(hits.columns)
    if _PLACE[0] not in columns:
        columns |= best_scores(backend, task, Keep()).columns
    stretches = Stretches(_sides(task, hits.pairs)[0], *map(columns.pop, _PLACE))
    traces = stretches.in_bases(backend.trace(of_proteins(task, stretches)), task.scheme)
    return replace(hits, minus=stretches.frames >= 3, traces=traces, columns=columns)


def of_proteins(task: Task, stretches: Stretches) -> Task:
    """Returns a list of pairs with one translated stretch in place of each pair's DNA."""
    dna, proteins = _sides(task, task)
    sets = stretches.residues(dna, task.scheme), proteins
    indices = np.arange(len(stretches.frames)), _sides(task, task.work.pairs())[1]
    found = Task(task.scheme.of_residues, *sets, PairList(*indices))
    return _swapped(found) if task.scheme.translates_targets else found


def stretches_with_hits(backend: Aligning, task: Task, keep: Keep) -> tuple[Indices, Stretches]:
    """Returns disjoint stretches that hold every path which `keep` chooses, with their rows."""
    rows, _, found = _scored_stretches(backend, task, keep)
    is_joined = (np.diff(rows) == 0) & (np.diff(found.frames) == 0)
    is_joined &= found.starts[1:] < found.stops[:-1]
    firsts, lasts = (
        np.flatnonzero(~np.insert(is_joined, k, False)[: len(rows)]) for k in (0, len(is_joined))
    )
    return rows[firsts], found.take(firsts)._replace(stops=found.stops[lasts])


def _scored_stretches(backend: Aligning, task: Task, keep: Keep) -> _Found:
    """Scores each pair's frames, or their windows. Those below `keep`'s floors may be left out."""
    none = np.empty(0, np.int64)
    parts = [_Found(none, none, Stretches(*[none] * 4))]
    if len(task.work):
        dna, proteins = map(_used, _sides(task, task.work))
        frames = Stretches.of_frames(_sides(task, task)[0], dna, task.scheme)
        for some, overlap in _by_span(task.scheme, _sides(task, task)[1], proteins, frames):
            parts.append(_scored(backend, task, keep, some, _windows(frames, overlap)))
    rows, scores = np.concatenate([each[:2] for each in parts], axis=1)
    stretches = Stretches(*np.concatenate([each.stretches for each in parts], axis=1))
    order = np.argsort(rows, kind="stable")
    return _Found(rows[order], scores[order], stretches.take(order))


def _sides(task: Task, holder: Task | Work) -> tuple[Any, Any]:
    """Returns the queries and the targets of something, with the DNA first."""
    both = holder.queries, holder.targets
    return both[::-1] if task.scheme.translates_targets else both


def _swapped(task: Task) -> Task:
    work = task.work
    work = Block(work.targets, work.queries) if isinstance(work, Block) else work.turned()
    return Task(task.scheme, task.targets, task.queries, work)


def _used(indices: range | Indices) -> Indices:
    return (
        np.arange(indices.start, indices.stop) if isinstance(indices, range) else np.unique(indices)
    )


def _by_span(
    scheme: Scheme, proteins: Packed, indices: Indices, frames: Stretches
) -> Iterator[tuple[Indices, int]]:
    """Yields proteins whose paths may span about as much, with the most of that, or 0 for no limit.

    A path gains at most each residue's best score, and pays for each letter of a gap.
    """
    has_limit = scheme.local and scheme.of_residues.is_affine and scheme.gap_extend > 0
    if not has_limit or frames.stops.max() <= _LONGEST_WHOLE:
        yield indices, 0
        return
    best = scheme.matrix.max(axis=int(scheme.translates_targets)).clip(min=0).astype(np.int64)
    own = proteins.take(indices)
    spans = own.lengths + own.sums(best) // scheme.gap_extend + 1
    classes = np.frexp(spans | 511)[1]
    for each in occurring(classes):
        yield indices[classes == each], int(spans[classes == each].max())


def _windows(frames: Stretches, overlap: int) -> Stretches:
    """Cuts each long frame into equal windows."""
    if not overlap:
        return frames
    widest = max(min(_MOST_OVERLAPS * overlap, _WIDEST - overlap), overlap)
    beyond = np.maximum(frames.stops - overlap, 1)
    for_lanes = beyond // max(frames.stops.sum() // _LANES, 2 * overlap)
    counts = np.maximum(for_lanes, -(-beyond // widest))
    owners = np.repeat(np.arange(len(counts)), counts)
    steps, windows = (-(-beyond // counts))[owners], frames.take(owners)
    starts = ranges(0 * counts, counts) * steps
    return windows._replace(
        starts=starts, stops=np.minimum(starts + steps + overlap, windows.stops)
    )


def _scored(backend: Aligning, task: Task, keep: Keep, some: Indices, windows: Stretches) -> _Found:
    """Scores the task's pairs that have some of its proteins, in these windows of its DNA."""
    scheme, (dna, proteins), work = task.scheme, _sides(task, task), task.work
    residues, is_block = windows.residues(dna, scheme), isinstance(work, Block)
    members = np.arange(len(proteins))
    if not is_block:
        sequences, partners = _sides(task, work)
        listed = np.flatnonzero(np.isin(partners, some))
        first, stop = (np.searchsorted(windows.sequences, sequences[listed] + k) for k in (0, 1))
        listed = np.repeat(listed, stop - first)
        sides: Any = ranges(first, stop - first), partners[listed]
    elif len(some) == len(span := _sides(task, work)[1]):
        sides = range(len(residues)), span
    else:
        sides, proteins, members = (
            (range(len(residues)), range(len(some))),
            proteins.take(some),
            some,
        )

    # Long frames go into the lanes, even if the DNA is the job's query.
    is_turned = residues.longest > _LONGEST_WHOLE and scheme.local and scheme.in_kernels
    is_turned &= not scheme.translates_targets
    order = slice(None, None, -1 if scheme.translates_targets or is_turned else 1)
    floors = keep.floors and (keep.floors.turned() if is_turned else keep.floors)
    kept = Keep(keep.cutoff, None, floors and floors.take(*(windows.sequences, members)[order]))
    plain = scheme.of_residues.transposed if is_turned else scheme.of_residues
    inner = Task(plain, residues, proteins, (Block if is_block else PairList)(*sides))
    found = backend.score(inner := _swapped(inner) if order.step < 0 else inner, kept)
    pairs = inner.work.pairs(found.rows)
    numbers, partners = (pairs.queries, pairs.targets)[order]
    if isinstance(work, Block):
        i, j = _sides(task, PairList(windows.sequences[numbers], members[partners]))
        rows = (i - work.queries.start) * len(work.targets) + j - work.targets.start
    else:
        rows = listed if found.rows is None else listed[found.rows]
    return _Found(rows, found.scores, windows.take(numbers))
