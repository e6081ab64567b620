"""Reads any range of the records of an input that streams, as often as it is asked."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from gpualign.errors import InputError
from gpualign.formats.reader import Reader
from gpualign.formats.readers.read_ahead import ReadAhead
from gpualign.options import SAMPLE_RECORDS
from gpualign.sequences.records import Records, concatenated

Chunk = tuple[Records, ...]  # queries, and in `pairs` their targets
EVERYTHING = range(2**62)
# Begins a pass: its readers, and their chunks.
Opener = Callable[[], tuple[list[Reader], Iterator[Chunk]]]
# A GPU's batch is as many pairs as a batch of paths holds, or 64 MB of letters.
_MERGED_RECORDS, _MERGED_BYTES = 2**17, 2**26
_MOST_CHUNKS_AHEAD = 8  # These are checked and cleaned. The readers keep further ones.


def merged_chunks(chunks: Iterable[Chunk], share: Callable[[], float]) -> Iterator[list[Chunk]]:
    """Yields chunks in runs of up to that `share` of a GPU's batch, or else one at a time."""
    merged: list[Chunk] = []
    load = 0.0
    for chunk in chunks:
        more = max(
            len(chunk[0]) / _MERGED_RECORDS,
            sum(side.letters.nbytes for side in chunk) / _MERGED_BYTES,
        )
        if merged and load + more > share():
            yield merged
            merged, load = [], 0
        merged.append(chunk)
        load += more
        if not share():
            yield merged
            merged, load = [], 0
    if merged:
        yield merged


class Cursor:
    """A position in a stream. It reopens the stream only to go back, so one pass also serves a
    pipe.
    """

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._position = 0
        self._readers, chunks = opener()
        head = []
        for chunk in chunks:
            head.append(chunk)
            if sum(len(each[0]) for each in head) >= SAMPLE_RECORDS:
                break
        self.sample = [
            concatenated(side).slice(0, SAMPLE_RECORDS) for side in zip(*head, strict=True)
        ]
        self._chunk = head[0]
        self._chunks = ReadAhead(chain(head[1:], chunks))

    @property
    def expected_size(self) -> float | None:
        return self._readers[0].expected_size

    def between(self, wanted: range, chunks_ahead: Callable[[], int] = int) -> Iterator[Chunk]:
        """Yields the chunks of these records.

        Readers decode as many `chunks_ahead` on threads as that says.
        """
        if wanted.start < self._position:
            self._readers, chunks = self._opener()
            self._chunks = ReadAhead(chunks)
            self._chunk = next(self._chunks)
        for reader in self._readers:
            reader.read_state.needed_from = wanted.start
            reader.read_state.needed_until = wanted.stop
            reader.read_state.chunks_ahead = chunks_ahead
        try:
            yield from self._onwards(wanted, chunks_ahead)
        finally:
            self._chunks.stop()

    def _onwards(self, wanted: range, chunks_ahead: Callable[[], int]) -> Iterator[Chunk]:
        def is_last(chunk: Chunk) -> bool:
            return chunk[0].first + len(chunk[0]) >= wanted.stop

        while wanted:
            if not is_last(self._chunk) and all(each.reads_only_files for each in self._readers):
                self._chunks.start(min(chunks_ahead(), _MOST_CHUNKS_AHEAD), is_last)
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
