"""Sequences as they were given: raw letters in one Arrow buffer, with their ids and origin."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import InputError, with_flags
from gpualign.native import native_module
from gpualign.sequences.column_types import as_array, common_schema, conformed, plain_column

_BYTES = pa.large_binary()
COLUMNS = "letters", "ids", "carried", "faults", "qualities", "groups", "profiles"
KEPT = "\1kept "  # A column of a set that `--keep` names is carried with this before its name.


@dataclass(frozen=True)
class Records:
    """Consecutive records of one input."""

    source: str  # what messages call the input
    letters: pa.LargeBinaryArray
    ids: pa.LargeStringArray | None = None
    first: int = 0  # the index of the first record within its input
    carried: pa.RecordBatch | None = None  # columns that go into the result as they are
    faults: pa.StringArray | None = None  # what is wrong with a record, or null; it has no letters
    kept: NDArray[np.int64] | None = None  # each one's distance from `first`, if some are left out
    qualities: pa.LargeBinaryArray | None = None  # as read, perhaps with a line end
    groups: pa.LargeStringArray | None = None  # the column of --group-by
    files: tuple[tuple[int, str], ...] = ()  # of several: each one's first index and name
    profiles: pa.LargeBinaryArray | None = None  # as profiles/given.py has them, or null

    def __len__(self) -> int:
        return len(self.letters)

    def indices(self, rows: Any) -> Any:
        """Returns the indices of these rows within the whole input."""
        rows = rows if self.kept is None else self.kept[rows]
        return rows + self.first if self.first else rows

    def rows_of(self, indices: range) -> range:
        """Returns the rows that have these indices within the whole input."""
        ends = indices.start - self.first, indices.stop - self.first
        if self.kept is None:
            return range(*(min(max(end, 0), len(self)) for end in ends))
        return range(*np.searchsorted(self.kept, ends).tolist())

    def label(self, k: int) -> str:
        """Names record k for a message: its file, its number and its id."""
        index = self.indices(k)
        name = "" if self.ids is None else self.ids[k].as_py()
        first, source = [(0, self.source), *(each for each in self.files if each[0] <= index)][-1]
        where = f"{source}, record {index - first + 1}"
        return where if name in ("", str(index)) else f"{where} ({name[:200]})"

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(letters_and_offsets(self.letters)[1])

    def names(self) -> pa.LargeStringArray:
        if self.ids is not None:
            return self.ids
        return self.numbered(np.arange(len(self)), pa.large_string())

    def numbered(self, rows: NDArray[np.int64], text_type: pa.DataType) -> pa.Array:
        """Returns the indices of these rows as text, which names the records that have no id."""
        indices = self.indices(rows)
        if (native := native_module()) is None:
            return pa.array(indices).cast(text_type)
        digits, offsets = native.decimals(indices)
        return array_of(digits, offsets, text_type)

    def slice(self, start: int, stop: int) -> "Records":
        assert self.kept is None
        if start == 0 and stop >= len(self):
            return self
        return self._each(lambda column: column[start:stop], first=self.first + start)

    @cached_property
    def invalid(self) -> NDArray[np.bool_] | None:
        if self.faults is None or self.faults.null_count == len(self):
            return None
        return np.asarray(self.faults.is_valid())

    def error_messages(self, advice: str = "") -> Iterator[str]:
        """`advice` follows each fault that has no second sentence with a remedy of its own."""
        if self.faults is not None and self.invalid is not None:
            for k in np.flatnonzero(self.invalid).tolist():
                if fault := self.faults[k].as_py():  # if empty, another record's tells of it
                    mark = "," if fault.startswith("position") else ":"
                    yield f"{self.label(k)}{mark} {fault}.{advice * ('. ' not in fault)}"

    def checked(self) -> "Records":
        for complaint in self.error_messages(" Fix it, or pass --skip-invalid."):
            raise InputError(complaint)
        return self

    def with_faults(self, faults: pa.StringArray) -> "Records":
        """Marks records as invalid, and drops their letters. A record keeps its first fault."""
        if faults.null_count == len(self):
            return self
        faults = faults if self.faults is None else self.faults.fill_null(faults)
        valid = faults.is_null()
        letters = self.letters.take(pa.array(np.arange(len(self)), mask=~np.asarray(valid)))
        return replace(self, faults=faults, letters=letters.fill_null(b""))

    def without_invalid(self) -> "Records":
        if self.invalid is None:
            return self
        return replace(self.take(np.flatnonzero(~self.invalid)), faults=None)

    def take(self, rows: NDArray[np.int64]) -> "Records":
        return self._each(lambda column: column.take(rows), kept=self.indices(rows) - self.first)

    def columns(self) -> dict[str, Any]:
        """Returns by name those of the COLUMNS that these records have."""
        return {k: each for k in COLUMNS if (each := getattr(self, k)) is not None}

    def kept_columns(self, prefix: str = "") -> pa.RecordBatch:
        """Returns those that `--keep` names, with a prefix to their names."""
        carried = pa.record_batch({}) if self.carried is None else self.carried
        names = [name for name in carried.schema.names if name.startswith(KEPT)]
        return carried.select(names).rename_columns([prefix + e.removeprefix(KEPT) for e in names])

    def _each(self, change: Callable[[Any], Any], **further: Any) -> "Records":
        changed = {name: change(each) for name, each in self.columns().items()}
        return replace(self, **changed, **further)


def fault_where(mask: Any, cause: str) -> pa.StringArray:
    """Returns a column of faults that has this cause where the mask is true."""
    mask = np.asarray(mask)
    return pa.array([cause]).take(pa.array(np.zeros(len(mask), np.int8), mask=~mask))


def letters_and_offsets(array: pa.Array) -> tuple[memoryview, NDArray[np.int64]]:
    """Returns all bytes of a large binary or string array, and where each item starts."""
    _, offsets, data = array.buffers()
    if not len(array):
        return memoryview(b""), np.zeros(1, np.int64)
    starts = np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8)
    return memoryview(data or b"")[starts[0] : starts[-1]], starts - starts[0]


def array_of(data: Any, offsets: NDArray[np.int64], kind: pa.DataType = _BYTES) -> pa.Array:
    """Returns bytes as large binary values, or as text of the `kind` given, without a copy."""
    if kind == pa.string() and offsets[-1] >= 2**31:
        raise InputError("The ids of one set have over 2 GB, which is the limit. Shorten them.")
    starts = offsets.astype(np.int32) if kind == pa.string() else offsets
    return pa.Array.from_buffers(kind, len(offsets) - 1, [None, *map(pa.py_buffer, (starts, data))])


def first_copies(strings: pa.Array, threads: int = 1) -> NDArray[np.int64]:
    """Returns for each of some large strings the index of the first that equals it."""
    if (native := native_module()) is None:  # Arrow needs a second copy of them all.
        kinds = strings.dictionary_encode().indices.to_numpy()
        return np.asarray(np.unique(kinds, return_index=True)[1][kinds])
    text, offsets = letters_and_offsets(strings)
    found = np.empty(len(strings), np.int64)
    native.first_copies(np.frombuffer(text, np.uint8), offsets, found, threads)
    return found


def column_records(
    source: str, letters: Any, ids: Any = None, first: int = 0, faults: Any = None
) -> Records:
    """Makes records of Arrow columns of any string or binary type. A null is a fault."""
    letters = as_type(letters, pa.large_binary(), f"{source} must hold text")
    if ids is not None:
        ids = as_type(ids, pa.large_string(), f"The ids of {source} must be text or numbers")
    records = Records(source, letters, None if ids is None else ids.fill_null(""), first)
    if faults is not None:
        records = records.with_faults(as_type(faults, pa.string(), ""))
    for column, what in ((letters, "sequence"), (ids, "id")):
        if column is not None and column.null_count:
            records = records.with_faults(fault_where(column.is_null(), f"the {what} is null"))
    return records


def records_from(source: str, sequences: Any) -> Records:
    """Makes records of a list, an array, a series, or a mapping from id to sequence."""
    ids = None
    if isinstance(sequences, Mapping):
        ids = pa.array([str(key) for key in sequences], pa.large_string())
        sequences = list(sequences.values())
    if isinstance(sequences, str | bytes) or not isinstance(sequences, Iterable):
        raise InputError(
            f"{source} must be a collection of sequences, not {type(sequences).__name__}. "
            "Put a single sequence in a list, or use align()."
        )
    if hasattr(sequences, "to_arrow"):
        sequences = sequences.to_arrow()
    if not isinstance(sequences, pa.Array | pa.ChunkedArray):
        sequences = sequences if hasattr(sequences, "__len__") else list(sequences)
        if hasattr(next(iter(sequences), None), "seq"):  # Biopython's SeqRecords
            named = [str(getattr(each, "id", k)) for k, each in enumerate(sequences)]
            ids = pa.array(named, pa.large_string()) if ids is None else ids
        sequences = _to_arrow(source, sequences)
    return column_records(source, sequences, ids)


def concatenated(chunks: Iterable[Records]) -> Records:
    """Joins the chunks of one input, of which a reader gives at least one."""
    first, *rest = chunks
    if not rest:
        return first

    def join(column: Callable[[Records], Any]) -> Any:
        return pa.concat_arrays(list(map(column, (first, *rest))))

    def join_any(name: str) -> Any:
        if all(getattr(each, name) is None for each in (first, *rest)):
            return None
        return join(lambda chunk: getattr(chunk, name) or pa.nulls(len(chunk), _BYTES))

    return replace(
        first,
        letters=join(lambda chunk: chunk.letters),
        ids=None if all(each.ids is None for each in (first, *rest)) else join(Records.names),
        faults=join(lambda chunk: chunk.faults or pa.nulls(len(chunk), pa.string())),
        qualities=join_any("qualities"),
        profiles=join_any("profiles"),
        groups=None if first.groups is None else join(lambda chunk: chunk.groups),
        carried=_carried_by([first, *rest]),
        files=rest[-1].files,
    )


def end_to_end(sets: Iterable[Iterable[Records]]) -> Iterator[Records]:
    """Yields the chunks of several inputs, with their records numbered through them all."""
    count, files = 0, tuple[tuple[int, str], ...]()
    for chunks in sets:
        first, earlier = count, files
        for chunk in chunks:
            own = chunk.files or [(0, chunk.source)]
            files = (*earlier, *((first + k, name) for k, name in own))
            yield replace(chunk, first=count, files=files)
            count += len(chunk)


def joined_sets(sets: list[Records]) -> Records:
    """Puts whole inputs end to end."""
    return concatenated(end_to_end([each] for each in sets))


def _carried_by(chunks: list[Records]) -> pa.RecordBatch | None:
    """Joins the carried columns. Files may differ in theirs, and a missing one is null."""
    if all(each.carried is None for each in chunks):
        return None
    parts = [each.carried or pa.record_batch({"": pa.nulls(len(each))}) for each in chunks]
    schema = common_schema(each.carried.schema for each in chunks if each.carried is not None)
    return pa.concat_batches([conformed(each, schema, chunks[0].source) for each in parts])


def in_step(
    queries: Iterable[Records], targets: Iterable[Records]
) -> Iterator[tuple[Records, Records]]:
    """Yields chunks of equal size from two inputs, which must be of equal length."""
    streams = [iter(queries), iter(targets)]
    held = [next(stream) for stream in streams]
    while True:
        size = min(map(len, held))
        yield held[0].slice(0, size), held[1].slice(0, size)
        held = [chunk.slice(size, len(chunk)) for chunk in held]
        if not _level(held, streams):
            break
    if any(map(len, held)):
        rest = zip(held, streams, strict=True)
        counts = [chunk.first + len(chunk) + sum(map(len, stream)) for chunk, stream in rest]
        raise InputError(
            f"{held[0].source} has {counts[0]:,} records and {held[1].source} has {counts[1]:,}. "
            "Pairs need as many of each, or one for all. To align all with all, use search."
        )


def _level(held: list[Records], streams: list[Iterator[Records]]) -> bool:
    """Reads on until both chunks start at one record, as a reader may pass over some."""
    while not all(map(len, held)) or held[0].first != held[1].first:
        side = min((0, 1), key=lambda side: (len(held[side]) > 0, held[side].first))
        chunk = held[side]
        if len(chunk):
            behind = min(held[1 - side].first - chunk.first, len(chunk))
            held[side] = chunk.slice(behind, len(chunk))
        elif (following := next(streams[side], None)) is not None:
            held[side] = following
        else:
            other = streams[1 - side]
            if not len(held[1 - side]):
                held[1 - side] = next((each for each in other if len(each)), held[1 - side])
            return False
    return True


def _to_arrow(source: str, sequences: Any) -> Any:
    native = isinstance(sequences, list | tuple) and native_module()
    if native and (joined := native.joined(sequences)):
        return array_of(*joined)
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
            raise InputError(f"{source}, record {number}: {with_flags(error)}") from None
    return pa.array(items, pa.large_binary())


def as_bytes(sequence: Any) -> bytes:
    if isinstance(sequence, str):
        return sequence.encode(errors="surrogatepass")
    sequence = getattr(sequence, "seq", sequence)
    if isinstance(sequence, bytes | bytearray | memoryview) or (
        hasattr(sequence, "__bytes__") and not hasattr(sequence, "dtype")
    ):
        return bytes(sequence)
    raise InputError(f"a sequence must be str or bytes, not {type(sequence).__name__}.")


def as_type(column: Any, wanted: pa.DataType, complaint: str) -> Any:
    if column.type == wanted and len(column):
        return as_array(column)
    try:
        if column.null_count == len(column):  # pandas gives a column of blanks the type float.
            return pa.nulls(len(column), wanted)
        if pa.types.is_dictionary((column := plain_column(column)).type):
            column = column.cast(column.type.value_type)
        column = column.cast(wanted)
    except pa.ArrowException:
        raise InputError(f"{complaint}, not {column.type}.") from None
    return as_array(column)
