"""Estimates what a job would take, by running a small sample of it on this machine."""

import io
import textwrap
import time
import warnings
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

import gpualign.compute as pc
from gpualign.datasets.manifest import Manifest
from gpualign.datasets.shards import Shard
from gpualign.errors import counted, duration
from gpualign.formats.inputs import Input
from gpualign.formats.writers.parquet import ParquetWriter
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.models.lookup import effort
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.runs.run import Recipe, Run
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

    def __str__(self) -> str:
        return self._text


def estimate(run: Run, manifest: Manifest, shard: Shard) -> Estimate:
    plan = manifest.plan
    backend = run.backend
    pairs = plan.starts[-1]
    cells = sum(plan.cells)
    steps = run.first_plan()
    has_queries = run.comparison.targets and isinstance(run.comparison.numbering, Numbering)
    is_screened = steps and has_queries and not steps.candidates.takes_every_pair
    sampling = _of_some_queries if is_screened else _sampled
    rows, size, seconds = sampling(run, manifest) if pairs else (0, 0, 0)
    words = str(steps or "there is no pair to align")
    power = sum(size >= 1000**k for k in (2, 3, 4))
    shown = f"{size / 1000 ** (power + 1):,.1f} {'kMGT'[power]}B"
    lines = {
        "pairs": f"{pairs:,}",
        "cells": f"{cells:,}",
        "parts": f"{len(plan):,}",
        "plan": "\n        ".join(textwrap.wrap(words, _WIDTH)),
        "output": f"about {shown} as Parquet, in {rows:,.0f} rows",
        "time": f"about {duration(seconds)} on this machine's {backend.name} back end "
        f"({backend.detail})",
    }
    if is_screened:
        lines["screen"] = (
            f"leaves about {run.tally.pairs * pairs / max(run.tally.done, 1):,.0f} pairs to align"
        )
    if shard.of > 1:
        mine = plan.share(*shard)
        lines["shard"] = (
            f"{shard.number}/{shard.of} has {counted(len(mine), 'part')}, "
            f"{counted(sum(len(plan.pairs(k)) for k in mine), 'pair')} and "
            f"{counted(sum(plan.cells[k] for k in mine), 'cell')}"
        )
    text = "\n".join(f"{name:7} {line}" for name, line in lines.items())
    return Estimate(pairs, cells, len(plan), rows, size, seconds, words, text)


def _sampled(run: Run, manifest: Manifest) -> tuple[float, float, float]:
    """Estimates rows, bytes and seconds from a smaller job of the same kind.

    Its sequences are spread over a set, or over the first chunk of an input that streams.
    """
    comparison = run.comparison
    plan = manifest.plan
    count = 2
    warm = False
    options = replace(comparison.options, alphabet=run.scheme.settings["alphabet"])
    longest = int(_LONGEST / effort(run.scheme, 100, 100) ** 0.5)
    with warnings.catch_warnings(action="ignore"):
        sides = comparison.examples()
        while True:
            started = time.perf_counter()
            inputs = [Input((_spread(side, count, longest),)) for side in sides]
            sample = Run(Recipe(type(comparison), inputs, comparison.request, options), run.backend)
            found = [rows for _, rows in sample.rows()]
            size = _parquet_size(sample, found)
            seconds = time.perf_counter() - started
            enough = seconds > _SECONDS or count >= max(map(len, sides))
            if enough and warm:  # a first run may have spent its time compiling
                break
            count = count if enough else 2 * count
            warm = enough
    done = sample.tally
    pairs = plan.starts[-1]
    rows = pairs * done.rows / max(done.pairs, 1)
    if (top := comparison.rows_a_query) is not None:
        queries = next(iter(manifest.job["inputs"].values()))["records"]
        rows = min(rows if comparison.request.filters else pairs, queries * top)
    times = sum(plan.cells) / done.cells if done.cells else pairs / max(done.pairs, 1)
    return rows, _bytes(sample, found, size, rows, len(plan)), seconds * times


def _of_some_queries(run: Run, manifest: Manifest) -> tuple[float, float, float]:
    """Estimates rows, bytes and seconds by aligning some queries with all their targets.

    This is for a plan that skips pairs, whose time does not follow the cells.
    """
    numbering = run.comparison.numbering
    pairs = manifest.plan.starts[-1]
    count = 1
    queries = len(run.comparison.examples()[0])
    setting_up = None
    while True:
        firsts = np.linspace(0, queries, 8, endpoint=False).astype(int)
        ends = zip(firsts, np.minimum(firsts + count, [*firsts[1:], queries]), strict=True)
        parts = [range(int(numbering.first_pair(a)), int(numbering.first_pair(b))) for a, b in ends]
        run.tally = Tally()
        started = time.perf_counter()
        found = [rows for _, rows in run.rows(filter(None, parts))]
        size = _parquet_size(run, found)
        seconds = time.perf_counter() - started
        if setting_up is not None and (seconds > 3 * _SECONDS or 8 * count >= queries):
            break
        setting_up = seconds if setting_up is None else setting_up
        count = 4 * count
    times = pairs / max(run.tally.done, 1)
    rows = run.tally.rows * times
    return rows, _bytes(run, found, size, rows, len(manifest.plan)), setting_up + seconds * times


def _bytes(run: Run, found: list[Rows], size: int, rows: float, parts: int) -> float:
    """Scales the `size` of the rows found up to so many rows, with a footer for each part."""
    footer = _parquet_size(run, [each.take(slice(1)) for each in found if len(each)][:1])
    return rows * (size - footer) / max(run.tally.rows - 1, 1) + footer * parts


def _spread(records: Records, count: int, longest: int) -> Records:
    rows = np.linspace(0, len(records) - 1, min(count, len(records))).astype(np.int64)
    letters = pc.binary_slice(records.letters.take(rows), 0, longest)
    carried = None if records.carried is None else records.carried.take(rows)
    groups = None if records.groups is None else records.groups.take(rows)
    return Records(
        records.source, letters, records.names().take(rows), carried=carried, groups=groups
    )


def _parquet_size(run: Run, found: list[Rows]) -> int:
    file = io.BytesIO()
    with closing(ParquetWriter(file, ResultInfo(run.schema))) as writer:
        for rows in found:
            writer.write(rows)
        writer.finish(run.metadata())
    return file.tell()
