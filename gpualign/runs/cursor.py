"""Reads any range of the records of an input that streams, as often as it is asked."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeVar

from gpualign.errors import InputError
from gpualign.formats.reader import Reader
from gpualign.options import SAMPLE_RECORDS
from gpualign.sequences.records import Records, concatenated
from gpualign.workers import Workers

Item = TypeVar("Item")
Chunk = tuple[Records, ...]  # queries, and in `pairs` their targets
EVERYTHING = range(2**62)
# Begins a pass: its readers, and their chunks.
Opener = Callable[[], tuple[list[Reader], Iterator[Chunk]]]
# A back end that is worth so many cores gets as many pairs at once as a batch of paths holds, or
# 64 MB of letters. A slower one gets its share of that, and one with a single slot a chunk.
_FULL_CORES, _MERGED_RECORDS, _MERGED_BYTES = 32, 2**17, 2**26
_MOST_CHUNKS_AHEAD = 8  # These are checked and cleaned. A Parquet reader keeps further ones.


def merged_chunks(chunks: Iterable[Chunk], workers: Workers, least: float) -> Iterator[list[Chunk]]:
    """Yields chunks in runs of the size that the back end wants, and of about `least` bytes."""
    merged: list[Chunk] = []
    load = total = 0.0
    for chunk in chunks:
        size = sum(side.letters.nbytes for side in chunk)
        more = max(len(chunk[0]) / _MERGED_RECORDS, size / _MERGED_BYTES)
        merged.append(chunk)
        load, total = load + more, total + size
        is_enough = load + more > min(workers.cores / _FULL_CORES, 1) * (workers.in_flight > 2)
        if (is_enough or total + size > workers.bytes_a_batch) and total + size >= least:
            yield merged
            merged, load, total = [], 0, 0
    if merged:
        yield merged


def head_of(chunks: Iterator[Item], count: int, size: Callable[[Item], int]) -> list[Item]:
    """Reads chunks until they have so many records, or there are no more."""
    head = []
    for chunk in chunks:
        head.append(chunk)
        if sum(map(size, head)) >= count:
            break
    return head


class Cursor:
    """A position in a stream. It reopens the stream only to go back, so it also serves a pipe."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._position = 0
        self._readers, chunks = opener()
        head = head_of(chunks, SAMPLE_RECORDS, lambda chunk: len(chunk[0]))
        sides = map(concatenated, zip(*head, strict=True))
        self.sample = [side.slice(0, SAMPLE_RECORDS) for side in sides]
        self._chunk = head[0]
        self._chunks: Iterator[Chunk] = chain(head[1:], chunks)

    @property
    def expected_size(self) -> float | None:
        return self._readers[0].expected_size

    @property
    def has_several_files(self) -> bool:
        return any(each.has_several_files for each in self._readers)

    def between(self, wanted: range, workers: Workers | None = None) -> Iterator[Chunk]:
        """Yields the chunks of these records, which any `workers` read ahead from files."""
        workers = workers or Workers()
        if wanted.start < self._position:
            self._readers, self._chunks = self._opener()
            self._chunk = next(self._chunks)
        for state in (reader.read_state for reader in self._readers):
            state.needed_from, state.needed_until = wanted.start, wanted.stop
            state.workers = workers
        may_read_ahead = all(each.reads_only_files for each in self._readers)
        most = min(workers.chunks_ahead, _MOST_CHUNKS_AHEAD) * may_read_ahead
        return workers.ahead(self._onwards(wanted), most)

    def _onwards(self, wanted: range) -> Iterator[Chunk]:
        while wanted:
            self._position = self._chunk[0].first
            if rows := self._chunk[0].rows_of(wanted):
                yield tuple(each.slice(rows.start, rows.stop) for each in self._chunk)
                wanted = wanted[len(rows) :]
            elif following := next(self._chunks, None):
                self._chunk = following
            elif wanted.stop == EVERYTHING.stop:
                return
            else:
                name = self._readers[0].name
                raise InputError(f"{name} has become shorter during the run. Put it back.")
