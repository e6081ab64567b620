"""The `pairs` job: each query against its own target."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from gpualign.formats.reader import Reader
from gpualign.formats.readers.ids import IdLookup
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.runs.comparisons import Comparison
from gpualign.runs.cursor import EVERYTHING, Chunk, Cursor, head_of
from gpualign.runs.run import Recipe
from gpualign.runs.survey import Digest, RunningTotal, Survey
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, array_of, concatenated, in_step
from gpualign.sequences.work import PairList
from gpualign.workers import Workers


class Pairs(Comparison):
    """Query i against target i, from a table of pairs or from two inputs.

    An input of one record meets every record of the other, and has blanks in the chunks.
    """

    command, may_translate = "pairs", True
    _lone: tuple[int, Records] | None = None  # its side, and that record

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
        add: list[Callable[[Records], Any]] = [queries.add, targets.add]
        if self._lone:
            length = add[self._lone[0]](self._lone[1])
            add[self._lone[0]] = lambda _: length
        for chunk in self._cursor.between(EVERYTHING, self.context.workers.for_reading()):
            cells.add(add[0](chunk[0]) * add[1](chunk[1]))
            self._batch(chunk, [self.encoder.codes(chunk[k], is_query=not k) for k in (0, 1)])
        return Survey({"queries": queries.summary(), "targets": targets.summary()}, cells.knots())

    def expected_work(self) -> float | None:
        return self._cursor.expected_size

    def examples(self) -> list[Records]:
        return self._with_lone(next(self._cursor.between(EVERYTHING)))

    def _open(self) -> None:
        self._cursor, self.numbering = Cursor(self._pass), Numbering(1)
        self._streams_several_files = self._cursor.has_several_files
        self._begin(*self._with_lone(self._cursor.sample))
        carried = self._cursor.sample[0].carried
        self.carried = None if carried is None else carried.schema

    def _with_lone(self, chunk: Sequence[Records]) -> list[Records]:
        side, lone = self._lone or (0, chunk[0])
        return [lone if k == side else each for k, each in enumerate(chunk)]

    def _batch(self, chunk: Chunk, codes: list[Packed]) -> Batch:
        def side(k: int) -> EncodedSet:
            if self._lone and self._lone[0] == k:
                return self._encoded_lone
            return self.encoder.prepared(
                chunk[k], is_query=not k, keep_invalid=True, codes=codes[k]
            )

        sides, rows = (side(0), side(1)), np.arange(len(chunk[0]))
        batch = Batch(*sides, PairList(*(np.minimum(rows, len(each) - 1) for each in sides)))
        self.size_limit.check(batch)
        return batch

    @cached_property
    def _encoded_lone(self) -> EncodedSet:
        assert self._lone
        return self.encoder.prepared(self._lone[1], not self._lone[0], keep_invalid=True)

    def _pass(self) -> tuple[list[Reader], Iterator[Chunk]]:
        first, *second = readers = list(map(self._reader, self.recipe.inputs))
        if not second:
            return readers, first.pairs(self._lookup)
        streams = [each.sequences() for each in readers]
        heads = [head_of(each, 2, len) for each in streams]
        queries, targets = map(chain, heads, streams)
        counts = [sum(map(len, each)) for each in heads]
        if min(counts) != 1 or max(counts) == 1:
            return readers, in_step(queries, targets)
        self._lone = (side := counts.index(1)), concatenated(heads[side])
        chunks = ((_blank(each), each) for each in (targets, queries)[side])
        return [readers[1 - side]], (each[::-1] if side else each for each in chunks)

    @cached_property
    def _lookup(self) -> IdLookup | None:
        if (named := self.recipe.inputs[0].sequences) is None:
            return None
        # Only the records that a pair names need be valid.
        lenient = Reader(named, known_alphabet(self.recipe.options), True, self.reading)
        return IdLookup(concatenated(lenient.sequences()))


def _blank(like: Records) -> Records:
    return Records(like.source, array_of(b"", np.zeros(len(like) + 1, np.int64)), first=like.first)
