"""Digests a job's inputs and adds up their work, in one pass and in bounded memory."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.cleaning import without
from gpualign.formats.readers.columns import own_columns
from gpualign.formats.readers.pieces import AS_READ
from gpualign.sequences.column_types import python_values
from gpualign.sequences.numbering import Numbering, Workload
from gpualign.sequences.records import Records, letters_and_offsets
from gpualign.sequences.work import Indices

# The work is known at about this many points, which is more than the usual most parts.
_KNOTS = 2**17


class Survey(NamedTuple):
    inputs: dict[str, dict[str, Any]]  # by role: what tells the content, however it was stored
    work: Workload


def grid_work(query_letters: Workload, lengths: Any) -> Workload:
    """Returns the work of a search, with knots where queries begin and more in between."""
    before = _before(lengths)
    starts = query_letters.pairs.astype(np.int64) * len(lengths)
    pairs = _with_even_knots(starts)
    queries, targets = np.divmod(pairs, max(len(lengths), 1))
    above, through = (query_letters.cells_before(queries + k) for k in (0, 1))
    return Workload(pairs.astype(float), above * before[-1] + (through - above) * before[targets])


def set_work(lengths: Any, numbering: Numbering) -> Workload:
    """Returns the work of an all-vs-all, where each query has the targets from some index on."""
    before = _before(lengths)
    starts = numbering.first_pair(np.arange(len(lengths) + 1))
    firsts = len(lengths) - np.diff(starts)
    pairs = _with_even_knots(starts)
    rows = _before(lengths * (before[-1] - before[firsts]))
    queries = np.searchsorted(starts, pairs[:-1], "right") - 1
    targets = firsts[queries] + pairs[:-1] - starts[queries]
    cells = rows[queries] + lengths[queries] * (before[targets] - before[firsts[queries]])
    return Workload(pairs.astype(float), np.append(cells, rows[-1]))


def _before(values: Any) -> Any:
    return np.concatenate([[0.0], np.cumsum(values)])


def _with_even_knots(starts: Indices) -> Indices:
    even = np.linspace(0, starts[-1], min(starts[-1], _KNOTS), endpoint=False)
    return np.union1d(even.astype(np.int64), starts)


class RunningTotal:
    """The sum so far at every `step`-th value. The step doubles to keep their number bounded."""

    def __init__(self) -> None:
        self._step, self._count, self._total = 1, 0, 0.0
        self._sums = np.empty(0)

    def add(self, values: Any) -> None:
        sums = np.cumsum(np.concatenate([[self._total], values]))
        self._sums = np.concatenate([self._sums, sums[-self._count % self._step : -1 : self._step]])
        self._count = self._count + len(values)
        self._total = sums[-1]
        while len(self._sums) > _KNOTS:
            self._sums = self._sums[::2]
            self._step = 2 * self._step

    def knots(self) -> Workload:
        indices = np.append(np.arange(0, self._count, self._step), self._count)
        return Workload(indices.astype(float), np.append(self._sums, self._total))


class Digest:
    """A checksum of records. Bytes and sizes are hashed apart, so chunk ends make no difference."""

    def __init__(self) -> None:
        self._hashes: dict[tuple[str, int], Any] = {}
        self._records = self._letters = 0

    def add(self, records: Records) -> Any:
        """Adds some records, and returns their lengths."""
        lengths = records.lengths * 1.0
        self._records += len(lengths)
        self._letters += int(lengths.sum())
        self._add("letters", records.letters, records.invalid)
        self._add("ids", records.names(), None)
        if records.groups is not None:
            self._add("groups", records.groups, records.groups.is_null())
        if records.profiles is not None:  # Only some chunks may have the column.
            self._add("profiles", records.profiles.drop_null(), None)
        for k, column in enumerate(() if records.carried is None else records.carried.columns):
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


class WholeDigest(Digest):
    """A checksum of records that are written back whole, with their headings and qualities."""

    def __init__(self) -> None:
        super().__init__()
        self._headings: dict[str, None] = {}
        self._qualities = hashlib.sha256()

    def add(self, records: Records) -> Any:
        self._headings |= dict.fromkeys(own := own_columns(records))
        if records.qualities is not None:
            self._qualities.update(letters_and_offsets(without(records.qualities, b"\r\n"))[0])
        if own and records.carried is not None:  # One of its own columns has the same letters.
            records = replace(records, carried=records.carried.drop_columns([AS_READ]))
        return super().add(records)

    def summary(self) -> dict[str, Any]:
        whole = {"columns": list(self._headings), "qualities": self._qualities.hexdigest()}
        return super().summary() | whole


def _as_bytes(column: pa.Array) -> pa.LargeBinaryArray:
    if pa.types.is_large_binary(column.type):
        return column.fill_null(b"")
    try:
        return _as_bytes(column.cast(pa.large_string()).cast(pa.large_binary()))
    except pa.ArrowException:
        return pa.array(map(repr, python_values(column)), pa.large_binary())
