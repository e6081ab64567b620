"""The inputs that stream: any range of their records, as often as it is asked for."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from gpualign.errors import InputError
from gpualign.formats.reader import Reader
from gpualign.options import SAMPLE_RECORDS
from gpualign.sequences.records import Records, concatenated

Chunk = tuple[Records, ...]  # queries, and in `pairs` their targets
EVERYTHING = range(2**62)
# Begins a pass: its readers, and their chunks.
Opener = Callable[[], tuple[list[Reader], Iterator[Chunk]]]
_SERVING_RECORDS, _SERVING_BYTES = 2**17, 2**26


def in_servings(chunks: Iterable[Chunk], is_hungry: Callable[[], bool]) -> Iterator[list[Chunk]]:
    """Alone, or in runs as large as a GPU's batch."""
    serving: list[Chunk] = []
    load = 0.0
    for chunk in chunks:
        more = max(
            len(chunk[0]) / _SERVING_RECORDS,
            sum(side.letters.nbytes for side in chunk) / _SERVING_BYTES,
        )
        if serving and load + more > 1:
            yield serving
            serving, load = [], 0
        serving.append(chunk)
        load += more
        if not is_hungry():
            yield serving
            serving, load = [], 0
    if serving:
        yield serving


class Cursor:
    """It starts again only if asked to go back, so one pass also serves a pipe."""

    def __init__(self, opener: Opener) -> None:
        self._opener, self._position = opener, 0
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
        self._chunks: Iterator[Chunk] = chain(head[1:], chunks)

    @property
    def expected_size(self) -> float | None:
        return self._readers[0].expected_size

    def between(self, wanted: range, is_hurried: Callable[[], bool] = bool) -> Iterator[Chunk]:
        if wanted.start < self._position:
            self._readers, self._chunks = self._opener()
            self._chunk = next(self._chunks)
        for reader in self._readers:
            reader.bookmark.needed_from, reader.bookmark.is_hurried = wanted.start, is_hurried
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
