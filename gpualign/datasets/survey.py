"""One pass over a job's inputs, in bounded memory: checks them, weighs them and digests them."""

import hashlib
import json
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.batches.records import Records, letters_and_offsets
from gpualign.batches.work import Block
from gpualign.datasets.plan import Numbering, Workload
from gpualign.errors import OptionError
from gpualign.io.parquet import files_in
from gpualign.io.recipe import Reading, Recipe
from gpualign.io.source import Source
from gpualign.jobs.job import Job

_KNOTS = 2**17
_SETTLED_SECONDS = 3  # a file changed more lately may change again within one tick of its clock


@dataclass(frozen=True)
class Survey:
    inputs: dict[str, dict[str, Any]]  # by role: what tells the content, however it was stored
    work: Workload


def numbering_of(reading: Reading, job: Job) -> Numbering:
    return Numbering(1 if job.targets is None else len(reading.held), job.offset)


def survey(reading: Reading, job: Job) -> Survey:
    queries, targets, total = _Digest(), _Digest(), _RunningTotal()
    for chunk in reading.chunks():
        sizes = queries.add(chunk[0])
        if job.targets is None:
            sizes = sizes * targets.add(chunk[1])
            next(job.pair_batches(*chunk), None)
        else:
            job.queries_of(chunk[0])
        total.add(sizes)
    work = Workload(*total.knots())
    if job.targets is not None:
        work = _block_work(work, targets.add(reading.held), numbering_of(reading, job))
    work = Workload(work.pairs, work.cells * job.scheme.strands)
    if job.offset is not None:
        return Survey({"sequences": queries.summary()}, work)
    return Survey({"queries": queries.summary(), "targets": targets.summary()}, work)


def stamp_of(recipe: Recipe) -> str | None:
    """While this stays the same, so do the inputs, which then need no survey. None if unsure."""
    stamps: dict[str, list[int]] = {}
    for source in map(Source, recipe.places):
        if source.kind == "stream":
            raise OptionError(f"A plan reads its inputs twice. Save {source.name} to a file first.")
        with source.reading():
            files = files_in(source.place).values() if source.kind == "folder" else [source.place]
            stamps |= {place.name: place.stamp() for place in files}
    latest = max((each for _, *times in stamps.values() for each in times), default=0)
    if time.time() - latest / 1e9 < _SETTLED_SECONDS:
        return None
    described = [[place.name for place in recipe.places], stamps, recipe.columns]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def _block_work(query_letters: Workload, lengths: Any, numbering: Numbering) -> Workload:
    """Knots where queries begin, and evenly spread ones for jobs with few queries."""
    count, before = int(query_letters.pairs[-1]), np.concatenate([[0], np.cumsum(lengths)])
    total = numbering.first_pair(count)
    if not total:
        return Workload(np.zeros(1), np.zeros(1))
    even = np.linspace(0, total, min(total, _KNOTS), endpoint=False).astype(np.int64)
    if numbering.offset is None:
        pairs = np.union1d(even, numbering.first_pair(query_letters.pairs[:-1].astype(np.int64)))
        queries, targets = np.divmod(pairs, numbering.targets)
        above, firsts = query_letters.cells_before(queries) * before[-1], 0 * queries
        sizes = query_letters.cells_before(queries + 1) - query_letters.cells_before(queries)
        cells = query_letters.cells[-1] * before[-1]
    else:
        block = Block(range(count), range(count), numbering.offset)
        pairs = np.union1d(even, block.starts)[:-1]
        located = block.pairs(pairs)
        queries, targets = located.queries, located.targets
        rows = np.concatenate(
            [[0], np.cumsum(lengths * (before[-1] - before[block.first_targets]))]
        )
        above, firsts, sizes, cells = (
            rows[queries],
            block.first_targets[queries],
            lengths[queries],
            rows[-1],
        )
    within = sizes * (before[targets] - before[firsts])
    return Workload(np.append(pairs, total).astype(float), np.append(above + within, cells))


class _RunningTotal:
    """The sum so far at every `step`-th value. The step doubles to keep their number bounded."""

    def __init__(self) -> None:
        self._step, self._count, self._total = 1, 0, 0.0
        self._sums = np.empty(0)

    def add(self, values: Any) -> None:
        sums = np.cumsum(np.concatenate([[self._total], values]))
        self._sums = np.concatenate([self._sums, sums[-self._count % self._step : -1 : self._step]])
        self._count, self._total = self._count + len(values), sums[-1]
        while len(self._sums) > _KNOTS:
            self._sums, self._step = self._sums[::2], 2 * self._step

    def knots(self) -> tuple[Any, Any]:
        places = np.append(np.arange(0, self._count, self._step), self._count)
        return places.astype(float), np.append(self._sums, self._total)


class _Digest:
    """Each column's bytes and sizes are hashed apart, so where chunks end makes no difference."""

    def __init__(self) -> None:
        self._hashes: dict[tuple[str, int], Any] = {}
        self._records = self._letters = 0

    def add(self, records: Records) -> Any:
        """Returns the lengths."""
        columns = {"letters": records.letters, "ids": records.names()}
        if records.carried is not None:
            columns |= {
                f"kept {name}": records.carried[name] for name in records.carried.schema.names
            }
        for name, column in columns.items():
            content, offsets = letters_and_offsets(_as_bytes(column))
            sizes = np.where(column.is_valid(), np.diff(offsets), -1).astype("<i8")
            for k, data in enumerate((content, sizes)):
                self._hashes.setdefault((name, k), hashlib.sha256()).update(data)
        lengths = np.diff(letters_and_offsets(records.letters)[1])
        self._records, self._letters = (
            self._records + len(lengths),
            self._letters + int(lengths.sum()),
        )
        return lengths.astype(float)

    def summary(self) -> dict[str, Any]:
        digest = hashlib.sha256(b"".join(each.digest() for each in self._hashes.values()))
        return {"records": self._records, "letters": self._letters, "sha256": digest.hexdigest()}


def _as_bytes(column: pa.Array) -> pa.LargeBinaryArray:
    if pa.types.is_large_binary(column.type):
        return column.fill_null(b"")
    try:
        return _as_bytes(column.cast(pa.large_string()).cast(pa.large_binary()))
    except pa.ArrowException:
        return pa.array(map(repr, column.to_pylist()), pa.large_binary())
