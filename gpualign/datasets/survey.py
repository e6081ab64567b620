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
# A file changed this lately may change again within a tick of its clock, if that counts seconds.
_SETTLED_SECONDS = 3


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
        lengths = targets.add(reading.held) if job.offset is None else _lengths(reading.held)
        work = _block_work(work, lengths, numbering_of(reading, job))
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
    if time.time() - latest / 1e9 < _SETTLED_SECONDS / (50 if latest % 10**9 else 1):
        return None
    described = [[place.name for place in recipe.places], stamps, recipe.columns]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def _lengths(records: Records) -> Any:
    return np.diff(letters_and_offsets(records.letters)[1]).astype(float)


def _block_work(query_letters: Workload, lengths: Any, numbering: Numbering) -> Workload:
    """Knots where queries begin, and evenly spread ones for jobs with few queries."""
    count, before = int(query_letters.pairs[-1]), np.concatenate([[0], np.cumsum(lengths)])
    if not (total := numbering.first_pair(count)):
        return Workload(np.zeros(1), np.zeros(1))
    even = np.linspace(0, total, min(total, _KNOTS), endpoint=False).astype(np.int64)
    if numbering.offset is None:
        pairs = np.union1d(even, numbering.first_pair(query_letters.pairs.astype(np.int64)))
        queries, targets = np.divmod(pairs, numbering.targets)
        above, through = (query_letters.cells_before(queries + k) for k in (0, 1))
        return Workload(pairs * 1.0, above * before[-1] + (through - above) * before[targets])
    block = Block(range(count), range(count), numbering.offset)
    pairs, skipped = np.union1d(even, block.starts), before[block.first_targets]
    rows = np.concatenate([[0], np.cumsum(lengths * (before[-1] - skipped))])
    at = block.pairs(pairs[:-1])
    cells = rows[at.queries] + lengths[at.queries] * (before[at.targets] - skipped[at.queries])
    return Workload(pairs * 1.0, np.append(cells, rows[-1]))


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
        lengths = _lengths(records)
        self._records += len(lengths)
        self._letters += int(lengths.sum())
        self._add("letters", records.letters, records.invalid)
        self._add("ids", records.names(), None)
        for k, column in enumerate([] if records.carried is None else records.carried.columns):
            self._add(f"kept {k}", column, column.is_null())
            self._hashes[f"type {k}", 0] = hashlib.sha256(str(column.type).encode())
        return lengths

    def _add(self, name: str, column: pa.Array, absent: Any) -> None:
        content, offsets = letters_and_offsets(_as_bytes(column))
        sizes = np.diff(offsets) if absent is None else np.where(absent, -1, np.diff(offsets))
        for k, data in enumerate((content, sizes.astype("<i8"))):
            self._hashes.setdefault((name, k), hashlib.sha256()).update(data)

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
