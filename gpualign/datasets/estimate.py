"""Estimates what a job would take, by running a small sample of it on this machine."""

import io
import math
import tempfile
import textwrap
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pyarrow.compute as pc

from gpualign.datasets.filling import new_manifest
from gpualign.datasets.manifest import Manifest
from gpualign.datasets.shards import Shard
from gpualign.errors import counted, duration, held_warnings
from gpualign.formats.writers.parquet import ParquetWriter
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.models.lookup import effort
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.runs.comparisons import Comparison, comparison_of
from gpualign.runs.footprint import footprint
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.records import Records

# A sample must take this long to count, which is well above the cost of starting it.
_SECONDS = 0.3
_WIDTH = 92  # With its label, a line of the plan is 100 characters.
# Sampled sequences are cut to this length, so that no one pair takes more than a moment.
_LONGEST = 10_000


@dataclass(frozen=True)
class Estimate:
    """What `--dry-run` prints. The pairs, cells and parts are exact, and the rest estimates."""

    pairs: int
    cells: int
    parts: int
    rows: float
    bytes: float  # as Parquet
    seconds: float
    plan: str
    _text: str = field(repr=False)
    memory: float = 0  # the bytes that the process will hold at most, mapped files aside
    disk: float = 0  # the bytes that it will spill to TMPDIR

    def __str__(self) -> str:
        return self._text


def estimate(run: Comparison, manifest: Manifest, shard: Shard) -> Estimate:
    plan = manifest.plan
    backend = run.context.backend
    pairs = plan.starts[-1]
    cells = sum(plan.cells)
    steps = run.first_plan()
    has_queries = run.targets is not None and isinstance(run.numbering, Numbering)
    is_screened = steps and has_queries and not steps.candidates.takes_every_pair
    is_screened = is_screened and run.has_parts
    sampling = _of_some_queries if is_screened else _by_cells if run.has_parts else _by_growth
    if is_screened and run.targets and run.targets.whole is None:
        sampling = _of_some_targets
    rows, size, seconds = sampling(run, manifest) if pairs else (0, 0, 0)
    words = "; ".join(filter(None, [str(steps or "there is no pair to align"), run.last_step]))
    parts = len(plan) if run.has_parts else 1
    memory, disk = footprint(run, pairs, rows)
    lines = {
        "pairs": f"{pairs:,}",
        "cells": f"{cells:,}",
        "parts": f"{parts:,}",
        "plan": "\n        ".join(textwrap.wrap(words, _WIDTH)),
        "output": f"about {_in_units(size)} as Parquet, in {rows:,.0f} rows",
        "time": f"about {duration(seconds)} on this machine's {backend.name} back end "
        f"({backend.detail})",
        "memory": f"up to about {_in_units(memory)}",
        "disk": f"about {_in_units(disk)} in {tempfile.gettempdir()}"
        if disk
        else "no temporary file",
    }
    if is_screened:
        left = run.tally.pairs * pairs / max(run.tally.done, 1)
        lines["screen"] = f"leaves about {left:,.0f} pairs to align"
    if shard.of > 1:
        mine = plan.share(*shard)
        lines["shard"] = (
            f"{shard.number}/{shard.of} has {counted(len(mine), 'part')}, "
            f"{counted(sum(len(plan.pairs(k)) for k in mine), 'pair')} and "
            f"{counted(sum(plan.cells[k] for k in mine), 'cell')}"
        )
    text = "\n".join(f"{name:7} {line}" for name, line in lines.items())
    return Estimate(pairs, cells, parts, rows, size, seconds, words, text, memory, disk)


def _in_units(size: float) -> str:
    power = sum(size >= 1000**k for k in (2, 3, 4))
    return f"{size / 1000 ** (power + 1):,.1f} {'kMGT'[power]}B"


def _samples(run: Comparison) -> Iterator[tuple[Comparison, list[Rows], float]]:
    """Runs the job on ever more sequences, and yields each run with its rows and its seconds.

    They are spread over a set, or over the first chunk of an input that streams. The last size is
    run twice, since a first run may have spent its time compiling.
    """
    sides, count, is_warm = run.examples(), 2, False
    longest = int(_LONGEST / effort(run.scheme, 100, 100) ** 0.5)
    while True:
        started = time.perf_counter()
        recipe = run.like_this([_spread(side, count, longest) for side in sides])
        found = list((sample := comparison_of(recipe, run.context.backend)).rows())
        _parquet_size(sample, found)  # Writing is part of the time.
        yield sample, found, (seconds := time.perf_counter() - started)
        is_enough = seconds > _SECONDS * (1 if run.has_parts else 3)
        is_enough |= count >= max(map(len, sides))
        if is_enough and is_warm:
            return
        count, is_warm = count if is_enough else 2 * count, is_enough


def _by_cells(run: Comparison, manifest: Manifest) -> tuple[float, float, float]:
    """Estimates rows, bytes and seconds from a smaller job, whose time follows its cells."""
    with held_warnings():
        *_, (sample, found, seconds) = _samples(run)
    done, plan = sample.tally, manifest.plan
    pairs = plan.starts[-1]
    rows = pairs * done.rows / max(done.pairs, 1)
    if (top := run.rows_a_query) is not None:
        rows = min(rows if run.recipe.request.filters else pairs, _queries(manifest) * top)
    times = sum(plan.cells) / done.cells if done.cells else pairs / max(done.pairs, 1)
    return rows, _bytes(sample, found, rows, len(plan)), seconds * times


def _by_growth(run: Comparison, manifest: Manifest) -> tuple[float, float, float]:
    """Does the same for a job with a row for each record, by how its time grows with the set.

    That is between the number of sequences, where most are linked, and the number of pairs.
    """
    with held_warnings():
        samples = {each[0].tally.rows: each for each in _samples(run)}
    (sample, found, seconds), count = samples[most := max(samples)], len(run.examples()[0])
    fewer = max([each for each in samples if 4 * each <= most], default=0)
    power = math.log(seconds / samples[fewer][2], most / fewer) if fewer else 2
    cells = sum(manifest.plan.cells) / max(sample.survey().work.cells[-1] * run.scheme.strands, 1)
    times = cells * (most / count) ** (2 - min(max(power, 1), 2))
    return count, _bytes(sample, found, count, 1), seconds * times


def _of_some_queries(run: Comparison, manifest: Manifest) -> tuple[float, float, float]:
    """Estimates rows, bytes and seconds by aligning some queries with all their targets.

    This is for a plan that skips pairs, whose time does not follow the cells.
    """
    numbering = cast(Numbering, run.numbering)
    pairs = manifest.plan.starts[-1]
    count = 1
    queries = len(sides[0]) if len(sides := run.examples()) > 1 else numbering.targets
    setting_up = None
    while True:
        firsts = np.linspace(0, queries, 8, endpoint=False).astype(int)
        ends = zip(firsts, np.minimum(firsts + count, [*firsts[1:], queries]), strict=True)
        parts = [range(int(numbering.first_pair(a)), int(numbering.first_pair(b))) for a, b in ends]
        run.tally = Tally()
        started = time.perf_counter()
        found = list(run.rows(filter(None, parts)))
        _parquet_size(run, found)  # Writing is part of the time.
        seconds = time.perf_counter() - started
        if setting_up is not None and (seconds > 3 * _SECONDS or 8 * count >= queries):
            break
        setting_up = seconds if setting_up is None else setting_up
        count = 4 * count
    times = pairs / max(run.tally.done, 1)
    rows = run.tally.rows * times
    return rows, _bytes(run, found, rows, len(manifest.plan)), setting_up + seconds * times


def _of_some_targets(run: Comparison, manifest: Manifest) -> tuple[float, float, float]:
    """Does the same for a set in slabs, from a job on a sample of it that fits in memory."""
    assert run.targets is not None
    with held_warnings():
        recipe = run.like_this(sets := [_spread(e, len(e), 2**31) for e in run.examples()])
        recipe = replace(recipe, options=replace(recipe.options, memory=None))
        own = new_manifest(sample := comparison_of(recipe, run.context.backend))
        rows, size, seconds = _of_some_queries(sample, manifest)
    run.tally, most = sample.tally, _queries(manifest) * (run.rows_a_query or math.inf)
    if sample.forecast().is_indexed:  # Each target is indexed, and each query tried in each run.
        runs = len(run.targets.slabs.runs(range(run.targets.count)))
        lookups = _queries(manifest) / _queries(own) * (runs + 1) / 2
        times = max(lookups, run.targets.count / len(sets[-1]))
        seconds *= min(times * own.plan.starts[-1] / manifest.plan.starts[-1], 1)
    share = most / rows if rows > most else 1
    return rows * share, size * share, seconds


def _queries(manifest: Manifest) -> int:
    return int(next(iter(manifest.job["inputs"].values()))["records"])


def _bytes(run: Comparison, found: list[Rows], rows: float, parts: int) -> float:
    """Scales the size of the rows found up to so many rows, with a footer for each part."""
    size = _parquet_size(run, found)
    footer = _parquet_size(run, [each.take(slice(1)) for each in found if len(each)][:1])
    return rows * (size - footer) / max(run.tally.rows - 1, 1) + footer * parts


def _spread(records: Records, count: int, longest: int) -> Records:
    rows = np.linspace(0, len(records) - 1, min(count, len(records))).astype(np.int64)
    letters = pc.binary_slice(records.letters.take(rows), 0, longest)
    carried = None if records.carried is None else records.carried.take(rows)
    groups = None if records.groups is None else records.groups.take(rows)
    ids = records.names().take(rows)
    return Records(records.source, letters, ids, carried=carried, groups=groups)


def _parquet_size(run: Comparison, found: list[Rows]) -> int:
    file = io.BytesIO()
    with closing(ParquetWriter(file, ResultInfo(run.schema))) as writer:
        for rows in found:
            writer.write(rows)
        writer.finish(run.metadata())
    return file.tell()
