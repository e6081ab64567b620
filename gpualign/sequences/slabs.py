"""Holds the records of a set within a bound on memory: whole if they fit, and else in slabs."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpualign.mapped import is_mapped, release_mapped_pages
from gpualign.sequences.records import COLUMNS, Records, concatenated
from gpualign.spill import Spill, Spilled

# A set in use takes about this much, with its codes and a screen's index.
BYTES_A_LETTER, BYTES_A_RECORD = 8, 200
_SLABS_A_RUN = 8


def bytes_in_use(records: Records) -> int:
    """Returns about how much memory some records take while they are being searched."""
    others = sum(each.nbytes for each in records.columns().values()) - records.letters.nbytes
    return int(BYTES_A_LETTER * records.lengths.sum() + BYTES_A_RECORD * len(records) + others)


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


class _Slab(NamedTuple):
    indices: range  # of its records, within the whole set
    size: int  # in use
    load: Callable[[], list[Records]]  # gives its pieces


class Slabs:
    """The records of a set, in slabs that can be loaded in turn, any number of times.

    The longest run that is loaded at once takes the `memory`. Slabs that wait may take some more
    `room`, and further ones are spilled. Those that lie in a mapped file need none.
    """

    def __init__(
        self, chunks: Iterable[Records], memory: float = math.inf, room: float = math.inf
    ) -> None:
        self.size_waiting = 0  # The slabs that are not spilled hold so many bytes.
        self.size_in_use = 0  # The whole set would take so many bytes.
        self.memory, self.slab_size = memory, memory / _SLABS_A_RUN
        self.spill, self._room = Spill(), self.slab_size + room
        chunks, held = iter(chunks), []
        for chunk in chunks:
            held.append(chunk)
            self.size_in_use += bytes_in_use(chunk)
            if self.size_in_use > memory:
                break
        self.source = held[0].source
        if self.size_in_use <= memory:
            whole = concatenated(held)
            self._slabs = [_Slab(range(len(whole)), self.size_in_use, lambda: [whole])]
        else:
            self.size_in_use = 0
            self._slabs = list(map(self._kept, self._regrouped(chain(_drained(held), chunks))))
        self.count = self._slabs[-1].indices.stop

    def __len__(self) -> int:
        return len(self._slabs)

    def __iter__(self) -> Iterator[Records]:
        return self.among(range(self.count + 1))

    def among(self, indices: range) -> Iterator[Records]:
        """Loads in turn the slabs that have any of these records."""
        return map(concatenated, self._loaded(indices))

    def joined(self, indices: range) -> Records:
        """Loads the same slabs as one."""
        return concatenated(chain.from_iterable(self._loaded(indices)))

    def runs(self, wanted: range) -> list[range]:
        """Returns the indices of each run of slabs that has some of these records."""
        runs, room = list[range](), 0.0
        for own, size, _ in (each for each in self._slabs if overlap(each.indices, wanted)):
            if runs and size <= room:
                runs[-1], room = range(runs[-1].start, own.stop), room - size
            else:
                runs.append(own)
                room = self.memory - size
        return runs

    def head(self, count: int) -> Records:
        return concatenated(each.slice(0, count) for each in self.among(range(count)))

    def _loaded(self, indices: range) -> Iterator[list[Records]]:
        # An empty set has one empty slab.
        return (load() for own, _, load in self._slabs if overlap(own or range(1), indices))

    def _regrouped(self, chunks: Iterable[Records]) -> Iterator[list[Records]]:
        """Cuts and joins chunks into slabs of the right size, or else of one record."""
        slab: list[Records] = []
        size = 0
        for chunk in filter(len, chunks):
            pieces = int(min(4 * bytes_in_use(chunk) // self.slab_size + 1, len(chunk)))
            loads = np.cumsum(BYTES_A_LETTER * chunk.lengths + BYTES_A_RECORD)
            cuts = np.searchsorted(loads, loads[-1] * np.arange(1, pieces) / pieces, "right")
            for start, stop in pairwise(np.unique([0, *cuts, len(chunk)]).tolist()):
                more = bytes_in_use(piece := chunk.slice(start, stop))
                if slab and size + more > self.slab_size:
                    yield slab
                    slab, size = [], 0
                slab.append(piece)
                size += more
        yield slab

    def _kept(self, pieces: list[Records]) -> _Slab:
        indices = range(pieces[0].first, pieces[-1].first + len(pieces[-1]))
        self.size_in_use += (in_use := sum(map(bytes_in_use, pieces)))
        arrays = (array for each in pieces for array in each.columns().values())
        size = self.size_waiting + sum(map(_own_bytes, arrays))
        if size <= self._room:
            self.size_waiting = size
            return _Slab(indices, in_use, lambda: _fresh(pieces))
        records = concatenated(pieces)
        columns = records.columns()
        columns |= {k: e.to_struct_array() for k, e in columns.items() if k == "carried"}
        spilled = self.spill.put(pa.record_batch(columns))
        bare = replace(records, **dict.fromkeys(COLUMNS))  # type: ignore[arg-type]
        return _Slab(indices, in_use, lambda: [_restored(bare, spilled)])


def _drained(items: list[Records]) -> Iterator[Records]:
    while items:
        yield items.pop(0)


def _own_bytes(column: pa.Array | pa.RecordBatch) -> int:
    """Counts the bytes of a column that lie in no mapped file."""
    if isinstance(column, pa.RecordBatch):
        return sum(map(_own_bytes, column.columns))
    return 8 * len(column) if is_mapped(column.buffers()[-1]) else int(column.nbytes)


def _fresh(pieces: list[Records]) -> list[Records]:
    release_mapped_pages()
    return [replace(each) for each in pieces]  # The copies take what is worked out.


def _restored(bare: Records, spilled: Spilled) -> Records:
    table = spilled.read()
    columns = dict(zip(table.schema.names, table.columns, strict=True))
    if "carried" in columns:
        columns["carried"] = pa.RecordBatch.from_struct_array(columns["carried"])
    return replace(bare, **columns)
