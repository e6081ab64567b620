"""The `pairs` job: each query against its own target."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpualign.formats.reader import Reader
from gpualign.formats.readers.ids import IdLookup
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.runs.comparisons import Comparison
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor
from gpualign.runs.run import Recipe
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, RunningTotal, Survey
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, concatenated, in_step
from gpualign.sequences.work import PairList
from gpualign.workers import Workers


class Pairs(Comparison):
    """Query i against target i, from a table of pairs or from two inputs."""

    command, may_translate = "pairs", True

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        for each in recipe.inputs:
            each.check_use(as_pairs=len(recipe.inputs) == 1)
        return recipe

    def planned(self, pairs: range, workers: Workers) -> Iterator[tuple[Plan, Batch]]:
        for chunk, codes in self._encoded(self._cursor, pairs, workers):
            yield plan_for(self.context, batch := self._batch(chunk, codes)), batch

    def survey(self) -> Survey:
        queries, targets, cells = Digest(), Digest(), RunningTotal()
        for chunk in self._cursor.between(EVERYTHING, self.context.workers.for_reading()):
            cells.add(queries.add(chunk[0]) * targets.add(chunk[1]))
            self._batch(chunk, [self.encoder.codes(chunk[k], is_query=not k) for k in (0, 1)])
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, cells.knots())

    def expected_work(self) -> float | None:
        return self._cursor.expected_size

    def examples(self) -> list[Records]:
        return list(next(self._cursor.between(EVERYTHING)))

    def _open(self) -> None:
        self._cursor, self.numbering = Cursor(self._pass), Numbering(1)
        self._streams_several_files = self._cursor.has_several_files
        self._begin(*self._cursor.sample)
        carried = self._cursor.sample[0].carried
        self.carried = None if carried is None else carried.schema

    def _batch(self, chunk: Chunk, codes: list[Packed]) -> Batch:
        queries, targets = (
            self.encoder.prepared(chunk[k], is_query=not k, keep_invalid=True, codes=codes[k])
            for k in (0, 1)
        )
        rows = np.arange(len(chunk[0]))
        batch = Batch(queries, targets, PairList(rows, rows))
        check_largest(batch, self.scheme, self.recipe.options.max_cells)
        return batch

    def _pass(self) -> tuple[list[Reader], Iterator[Chunk]]:
        first, *second = readers = list(map(self._reader, self.recipe.inputs))
        if second:
            return readers, in_step(first.sequences(), second[0].sequences())
        return readers, first.pairs(self._lookup)

    @cached_property
    def _lookup(self) -> IdLookup | None:
        if (named := self.recipe.inputs[0].sequences) is None:
            return None
        # Only the records that a pair names need be valid.
        lenient = Reader(named, known_alphabet(self.recipe.options), True, self.reading)
        return IdLookup(concatenated(lenient.sequences()))
