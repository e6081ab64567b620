"""What a job would take, judged by running a small sample of it here."""

import io
import time
import warnings
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from gpualign.batches.records import Records
from gpualign.batches.rows import Rows
from gpualign.datasets.plan import Plan
from gpualign.io.recipe import Reading
from gpualign.io.writers.parquet import ParquetWriter
from gpualign.io.writers.protocol import Heading
from gpualign.jobs.job import Job

_SECONDS = 0.3  # that a sample must take to count
_LONGEST = 10_000  # letters of a sampled sequence, so that no one pair takes long


@dataclass(frozen=True)
class Estimate:
    seconds: float
    rows: float
    size: float  # in bytes, as Parquet


def estimate(reading: Reading, job: Job, plan: Plan, queries: int) -> Estimate:
    """The sample is spread over the set in memory, and over the first chunk of what streams."""
    pairs, cells = plan.starts[-1], sum(plan.cells)
    chunk = next((each for each in reading.chunks() if len(each[0])), None)
    if chunk is None or not pairs:
        return Estimate(0, 0, 0)
    sides = chunk if job.targets is None else (chunk[0], reading.held)
    count, warm = 2, False
    with warnings.catch_warnings(action="ignore"):
        while True:
            started = time.perf_counter()
            sample = _sample_job(reading, job, *(_spread(side, count, job) for side in sides))
            found = list(sample)
            size, seconds = _parquet_size(sample, found), time.perf_counter() - started
            enough = seconds > _SECONDS or count >= max(map(len, sides))
            if enough and warm:  # a first run may have spent its time compiling
                break
            count, warm = count if enough else 2 * count, enough
    done = sample.tally
    rows = pairs * done.rows / max(done.pairs, 1)
    if job.request.top is not None:
        rows = min(rows if job.request.filters else pairs, queries * job.request.top)
    footer = _parquet_size(sample, [each.take(slice(1)) for each in found if len(each)][:1])
    size_of_rows = rows * (size - footer) / max(done.rows - 1, 1)
    times = cells / done.cells if done.cells else pairs / max(done.pairs, 1)
    return Estimate(seconds * times, rows, size_of_rows + footer * len(plan))


def _spread(records: Records, count: int, job: Job) -> Records:
    rows = np.linspace(0, len(records) - 1, min(count, len(records))).astype(np.int64)
    letters = pc.binary_slice(records.letters.take(rows), 0, int(_LONGEST / job.effort**0.5))
    carried = None if records.carried is None else records.carried.take(rows)
    return Records(records.source, letters, records.names().take(rows), carried=carried)


def _sample_job(reading: Reading, job: Job, queries: Records, targets: Records) -> Job:
    recipe = reading.recipe
    options = replace(recipe.options, alphabet=job.scheme.settings["alphabet"])
    return recipe.started(Job(options, recipe.request, job.backend), [(queries, targets)], targets)


def _parquet_size(job: Job, found: list[Rows]) -> int:
    file = io.BytesIO()
    with closing(ParquetWriter(file, Heading(job.schema))) as writer:
        for rows in found:
            writer.write(rows)
        writer.finish(job.metadata())
    return file.tell()
