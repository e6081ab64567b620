"""Joins the records of a set whose text does not fit in memory, and maps that from spills."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gpualign.sequences.packed import offsets_of
from gpualign.sequences.records import Records, concatenated, letters_and_offsets
from gpualign.spill import Spill

_LARGE = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


def joined_on_disk(chunks: Callable[[], Iterable[Records]]) -> Records:
    """Joins some records of one input, which it goes through twice."""
    # Files may differ in their columns. Joined to this, a chunk has them all.
    empty = concatenated(each.take(np.empty(0, np.int64)) for each in chunks())
    own, carried = defaultdict[str, _Column](_Column), defaultdict[str, _Column](_Column)
    indices = []
    for each in chunks():
        indices.append(each.indices(np.arange(len(each))))
        columns = concatenated([empty, each]).columns()
        for name, column in _by_name(columns.pop("carried", None)).items():
            carried[name].add(column)
        for name, column in columns.items():
            own[name].add(column)
    joined = {name: each.whole() for name, each in own.items()}
    if empty.carried is not None:
        arrays = [each.whole() for each in carried.values()]
        fields = (a.with_type(b.type) for a, b in zip(empty.carried.schema, arrays, strict=True))
        schema = pa.schema(fields, empty.carried.schema.metadata)
        joined["carried"] = pa.record_batch(arrays, schema)
    kept = np.concatenate(indices)
    is_every = not len(kept) or kept[-1] == len(kept) - 1
    return replace(empty, **joined, first=0, kept=None if is_every else kept)


def _by_name(table: pa.RecordBatch | None) -> dict[str, pa.Array]:
    return {} if table is None else dict(zip(table.schema.names, table.columns, strict=True))


class _Column:
    """Of text it holds only the lengths. A column of another type is held as it is."""

    def __init__(self) -> None:
        self._parts: list[pa.Array] = []
        self._spill, self._text_type = Spill(), None

    def add(self, column: pa.Array) -> None:
        if (kind := _LARGE.get(column.type, column.type)) in _LARGE.values():
            text, offsets = letters_and_offsets(column.cast(kind))
            self._spill.append(text)
            self._text_type = column.type
            column = pa.array(np.diff(offsets), mask=np.asarray(column.is_null()))
        self._parts.append(column)

    def whole(self) -> pa.Array:
        joined = pa.concat_arrays(self._parts)
        if (kind := self._text_type) is None:
            return joined
        validity, lengths = joined.buffers()  # A null may hide some text too.
        offsets = offsets_of(np.frombuffer(lengths, np.int64, len(joined)))
        if kind in _LARGE and offsets[-1] < 2**31:
            offsets = offsets.astype(np.int32)
        else:
            kind = _LARGE.get(kind, kind)
        buffers = [validity, pa.py_buffer(offsets), self._spill.whole()]
        return pa.Array.from_buffers(kind, len(joined), buffers)
