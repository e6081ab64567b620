"""A set's ids: those that repeat, and the sequences that a table of ids stands for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import counted, warn
from gpualign.native import release_free_memory
from gpualign.sequences.records import Records, end_to_end, fault_where, first_copies
from gpualign.sequences.work import Indices

# Only the first million ids are kept, so that memory does not grow with a stream.
_MOST_WATCHED = 2**20
# A chunk of pairs has at most this many letters, however often its ids repeat.
_CHUNK_LETTERS = 2**25
MISSING, AMBIGUOUS = -1, -2


class Duplicates:
    """Collects the ids of an input, to warn of any that repeat."""

    def __init__(self) -> None:
        self._ids: list[pa.Array] = []
        self._room = _MOST_WATCHED

    def note(self, records: Records) -> None:
        if records.ids is not None and self._room:
            self._ids.append(records.ids[: self._room])
            self._room -= len(self._ids[-1])

    def warn(self, source: str, threads: int) -> None:
        if not self._ids:
            return
        if not self._room:
            release_free_memory()  # What follows would come on top of the freed chunks.
        ids, self._ids = pa.concat_arrays(self._ids), []
        firsts = first_copies(ids, threads)
        if len(copied := firsts[firsts != np.arange(len(firsts))]):
            repeated = ids.take(np.unique(copied))
            warn(
                f"{source} has {counted(len(repeated), 'duplicate id')}, "
                f"such as {repeated[0].as_py()[:200]!r}. "
                "Every record is kept, and the index columns tell them apart."
            )


class IdLookup:
    """A set of sequences, by id."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self._lengths = np.append(records.lengths, [0, 0])
        ids = records.names().to_pylist()
        self._indices = dict(zip(ids, range(len(ids)), strict=True))
        if len(self._indices) < len(ids):
            lasts = records.letters.take([self._indices[each] for each in ids])
            for k in np.flatnonzero(pc.not_equal(records.letters, lasts)):
                self._indices[ids[k]] = AMBIGUOUS

    def has(self, name: str) -> bool:
        return name in self._indices

    def indices(self, ids: pa.Array) -> Indices:
        """Returns the index of each id's record, or MISSING or AMBIGUOUS.

        Arrow would hash the whole set for each chunk, so the chunk's distinct ids go through a
        dict.
        """
        encoded = ids.dictionary_encode()
        distinct = [self._indices.get(each, MISSING) for each in encoded.dictionary.to_pylist()]
        return np.array(distinct, np.int64).take(np.asarray(encoded.indices))

    def fill(self, queries: Records, targets: Records) -> Iterator[tuple[Records, Records]]:
        """Yields the same pairs with their letters, in chunks of a bounded size."""
        indices = [self.indices(side.ids) for side in (queries, targets)]
        letters = np.cumsum(self._lengths[indices[0]] + self._lengths[indices[1]])
        cuts = np.flatnonzero(np.diff(letters // _CHUNK_LETTERS)) + 1
        for start, stop in pairwise([0, *cuts.tolist(), len(queries)]):
            yield (
                self._filled(queries.slice(start, stop), indices[0][start:stop]),
                self._filled(targets.slice(start, stop), indices[1][start:stop]),
            )

    def _filled(self, named: Records, indices: Indices) -> Records:
        known = self.records
        rows = pa.array(indices, mask=indices < 0)
        qualities = None if known.qualities is None else known.qualities.take(rows)
        letters = known.letters.take(rows).fill_null(b"")
        filled = replace(named, letters=letters, qualities=qualities)
        for faults in (
            fault_where(indices == MISSING, f"{known.source} has no such id"),
            fault_where(indices == AMBIGUOUS, f"{known.source} has different sequences of this id"),
            *([] if known.faults is None else [known.faults.take(rows)]),
        ):
            filled = filled.with_faults(faults)
        return filled


def old_and_new(old: Iterable[Records], new: Iterable[Records]) -> Iterator[Records]:
    """Yields the chunks of the set of an all-vs-all, and then those that `--add` brings."""
    ids: tuple[list[pa.Array], list[pa.Array]] = [], []
    sources = ["", ""]

    def noted(k: int, chunks: Iterable[Records]) -> Iterator[Records]:
        for chunk in chunks:
            sources[k] = chunk.source
            ids[k].extend(filter(None, [chunk.ids]))
            yield chunk

    yield from end_to_end([noted(0, old), noted(1, new)])
    if all(ids) and (shared := pc.is_in(*map(pa.concat_arrays, ids[::-1])).true_count):
        warn(
            f"{sources[1]} shares {counted(shared, 'id')} with {sources[0]}. The index columns "
            f"tell them apart."
        )
