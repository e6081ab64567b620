"""Sequences as they were given: raw letters in one Arrow buffer, with their ids and origin."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import InputError


@dataclass(frozen=True)
class Records:
    source: str  # what messages call the input
    letters: pa.LargeBinaryArray
    ids: pa.LargeStringArray | None = None
    first: int = 0  # the index of the first record within its input
    carried: pa.RecordBatch | None = None  # columns that go into the result as they are

    def __len__(self) -> int:
        return len(self.letters)

    def place(self, k: int) -> str:
        name = "" if self.ids is None or not self.ids[k].is_valid else f" ({self.ids[k]})"
        return f"{self.source}, record {self.first + k + 1}{name}"

    def names(self) -> pa.LargeStringArray:
        if self.ids is not None:
            return self.ids
        return pa.array(np.arange(self.first, self.first + len(self))).cast(pa.large_string())

    def slice(self, start: int, stop: int) -> "Records":
        def cut(column: Any) -> Any:
            return None if column is None else column[start:stop]

        parts = {name: cut(getattr(self, name)) for name in ("letters", "ids", "carried")}
        return replace(self, first=self.first + start, **parts)


def letters_and_offsets(array: pa.Array) -> tuple[memoryview, NDArray[np.int64]]:
    """All bytes of a large binary or string array end to end, and where each item starts."""
    _, offsets, data = array.buffers()
    if not len(array):
        return memoryview(b""), np.zeros(1, np.int64)
    starts = np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8)
    return memoryview(data or b"")[starts[0] : starts[-1]], starts - starts[0]


def binary_array(letters: bytes | memoryview, offsets: NDArray[np.int64]) -> pa.LargeBinaryArray:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(letters)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def checked_records(source: str, letters: Any, ids: Any = None, first: int = 0) -> Records:
    """From Arrow columns of any string or binary type."""
    letters = _as_type(letters, pa.large_binary(), f"{source} must hold text")
    if ids is not None:
        ids = _as_type(ids, pa.large_string(), f"The ids of {source} must be text or numbers")
    records = Records(source, letters, ids, first)
    for column, what in ((letters, "sequence"), (ids, "id")):
        if column is not None and column.null_count:
            k = column.is_null().index(True).as_py()
            raise InputError(f"{records.place(k)}: the {what} is null. Fill it in or drop the row.")
    return records


def records_from(source: str, sequences: Any) -> Records:
    """From a list, an array or series of any common library, or a mapping from id to sequence."""
    ids = None
    if isinstance(sequences, Mapping):
        ids = pa.array([str(key) for key in sequences], pa.large_string())
        sequences = list(sequences.values())
    if isinstance(sequences, str | bytes) or not isinstance(sequences, Iterable):
        raise InputError(
            f"{source} must be a collection of sequences, not {type(sequences).__name__}. "
            "Put a single sequence in a list, or use align()."
        )
    if hasattr(sequences, "columns"):
        raise InputError(f"{source} is a table. Pass its column of sequences.")
    if hasattr(sequences, "to_arrow"):
        sequences = sequences.to_arrow()
    if not isinstance(sequences, pa.Array | pa.ChunkedArray):
        sequences = _to_arrow(source, sequences)
    return checked_records(source, sequences, ids)


def concatenated(chunks: Iterable[Records]) -> Records:
    """The chunks of one input, of which a reader gives at least one."""
    first, *rest = chunks
    if not rest:
        return first

    def join(name: str) -> Any:
        if getattr(first, name) is None:
            return None
        return pa.concat_arrays([getattr(chunk, name) for chunk in (first, *rest)])

    return replace(first, letters=join("letters"), ids=join("ids"))


def in_step(
    queries: Iterable[Records], targets: Iterable[Records]
) -> Iterator[tuple[Records, Records]]:
    """Chunks of equal size from two inputs that must be of equal length."""
    streams = [iter(queries), iter(targets)]
    held = [next(stream) for stream in streams]
    while True:
        size = min(map(len, held))
        yield held[0].slice(0, size), held[1].slice(0, size)
        for side, stream in enumerate(streams):
            held[side] = held[side].slice(size, len(held[side]))
            if not len(held[side]):
                held[side] = next((chunk for chunk in stream if len(chunk)), held[side])
        if not all(map(len, held)):
            break
    if any(map(len, held)):
        counts = [
            chunk.first + len(chunk) + sum(map(len, stream))
            for chunk, stream in zip(held, streams, strict=True)
        ]
        raise InputError(
            f"{held[0].source} has {counts[0]:,} records and {held[1].source} has {counts[1]:,}. "
            "Pairs need as many of each; to align every query with every target, use search."
        )


def _to_arrow(source: str, sequences: Any) -> Any:
    if not hasattr(sequences, "__len__"):
        sequences = list(sequences)
    try:
        if hasattr(sequences, "dtype"):
            return pa.array(sequences, from_pandas=True)
        return pa.array(sequences, pa.large_binary())
    except (pa.ArrowException, TypeError, ValueError):
        pass
    items = []
    for number, item in enumerate(sequences, 1):
        try:
            items.append(None if item is None else as_bytes(item))
        except InputError as error:
            raise InputError(f"{source}, record {number}: {error}") from None
    return pa.array(items, pa.large_binary())


def as_bytes(sequence: Any) -> bytes:
    if isinstance(sequence, str):
        return sequence.encode(errors="surrogatepass")
    if isinstance(sequence, bytes | bytearray | memoryview) or (
        hasattr(sequence, "__bytes__") and not hasattr(sequence, "dtype")
    ):
        return bytes(sequence)
    raise InputError(f"a sequence must be str or bytes, not {type(sequence).__name__}.")


def _as_type(column: Any, wanted: pa.DataType, complaint: str) -> Any:
    try:
        if not len(column):
            return pa.array([], wanted)
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        column = column.cast(wanted)
    except pa.ArrowException:
        raise InputError(f"{complaint}, not {column.type}.") from None
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
