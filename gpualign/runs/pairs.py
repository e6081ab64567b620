"""The `pairs` job: each query against its own target."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gpualign.formats.inputs import Input
from gpualign.formats.reader import Reader
from gpualign.formats.readers.ids import IdLookup
from gpualign.options import Options, Request
from gpualign.runs.comparisons import NO_PREFETCH, Comparison
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor
from gpualign.runs.parallel import Prefetch
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, RunningTotal, Survey
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, concatenated, in_step
from gpualign.sequences.work import PairList


class Pairs(Comparison):
    """Query i against target i, from a table of pairs or from two inputs."""

    command = "pairs"

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        super().__init__(inputs, options, request)
        self._cursor = Cursor(self._open)
        self.numbering = Numbering(1)
        self._begin(*self._cursor.sample)
        carried = self._cursor.sample[0].carried
        self.carried = None if carried is None else carried.schema

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        for each in inputs:
            each.check_use(as_pairs=len(inputs) == 1)
        return options

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        return (self._batch(*each) for each in self._encoded(self._cursor, pairs, prefetch))

    def survey(self) -> Survey:
        queries = Digest()
        targets = Digest()
        cells = RunningTotal()
        for chunk in self._surveyed(self._cursor):
            cells.add(queries.add(chunk[0]) * targets.add(chunk[1]))
            self._batch(chunk, [self.encoder.codes(chunk[k], is_query=not k) for k in (0, 1)])
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, cells.knots())

    def expected_pairs(self) -> float | None:
        return self._cursor.expected_size

    def examples(self) -> list[Records]:
        return list(next(self._cursor.between(EVERYTHING)))

    def _batch(self, chunk: Chunk, codes: list[Packed]) -> Batch:
        queries, targets = (
            self.encoder.side(chunk[k], is_query=not k, keep_invalid=True, codes=codes[k])
            for k in (0, 1)
        )
        rows = np.arange(len(chunk[0]))
        batch = Batch(queries, targets, PairList(rows, rows))
        check_largest(batch, self.scheme, self.options.max_cells)
        return batch

    def _open(self) -> tuple[list[Reader], Iterator[Chunk]]:
        first, *second = readers = list(map(self._reader, self.inputs))
        if second:
            return readers, in_step(first.sequences(), second[0].sequences())
        return readers, first.pairs(self._lookup)

    @cached_property
    def _lookup(self) -> IdLookup | None:
        if (named := self.inputs[0].sequences) is None:
            return None
        # Only the records that a pair names need be valid.
        lenient = Reader(named, known_alphabet(self.options), True, self.stamps)
        return IdLookup(concatenated(lenient.sequences()))
