"""The `best-hits` job: each sequence's best hit in each other genome."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa

import gpualign.compute as pc
from gpualign.errors import InputError, OptionError
from gpualign.formats.genomes import read_genomes
from gpualign.formats.inputs import Input
from gpualign.options import SAMPLE_RECORDS, Options, Request
from gpualign.plans.planner import Planner
from gpualign.plans.steps import Tally
from gpualign.results.hits import Hits
from gpualign.runs.comparisons import COMMON_KEYWORDS, FILTER_KEYWORDS, NO_PREFETCH, Comparison
from gpualign.runs.genome_pair import OneWay, best_both_ways, search_both_ways
from gpualign.runs.parallel import Prefetch, in_order
from gpualign.runs.pipeline import Found
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, Survey
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import GenomeNumbering, Workload
from gpualign.sequences.records import Records
from gpualign.sequences.work import Block, PairList

_ROWS_AT_ONCE = 2**17  # The finished rows are handed on in parts as large as a batch of paths.
_NAME = pa.string()
_MOST_BATCHES = 4  # Two genomes that make more keep the back end busy by themselves.
_Step = tuple[Tally, list[Hits]]  # some work that has been done, and the rows that it has finished


class BestHits(Comparison):
    """Its pairs are numbered by two genomes at a time: the first with each later one, and so on."""

    command = "best-hits"
    keywords = (
        COMMON_KEYWORDS | FILTER_KEYWORDS | {"rank_by", "keep_ties", "reciprocal", "genome_column"}
    )
    carried = pa.schema({"query_genome": _NAME, "target_genome": _NAME, "reciprocal": pa.bool_()})
    numbering: GenomeNumbering

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        super().__init__(inputs, options, request)
        example = inputs[0].origins[0]
        if isinstance(example, Records) and example.groups is not None:  # An estimate samples so.
            self.records, names = example, pc.unique(example.groups).to_pylist()
        else:
            self.records, names = read_genomes(inputs[0], request.genome_column, self._reader)
            if len(names) < 2:
                raise InputError(
                    f"{self.records.source} is one genome, and best-hits needs two or more. Give a "
                    "file for each, or name the column that tells them apart with --genome-column."
                )
        numbers = pc.index_in(self.records.groups, pa.array(names, pa.large_string())).to_numpy()
        rows = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
        self._begin(*(self.records.take(some[:SAMPLE_RECORDS]) for some in rows))
        self.facts = {"inputs": inputs[0].names}
        self.targets = self._side = replace(self._held_set(self.records), groups=None)
        check_largest(self._whole(), self.scheme, options.max_cells)

        numbers = numbers[self._side.records.indices(np.arange(len(self._side.packed)))]
        sizes = np.bincount(numbers, minlength=len(names))
        self._members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(sizes)[:-1])
        self._genomes = [self._side.take(members) for members in self._members]
        self.facts["genomes"] = [
            {"name": name, "valid": len(each.packed), "letters": len(each.packed.codes)}
            for name, each in zip(names, self._genomes, strict=True)
        ]
        self._earlier, self._later = np.flatnonzero(sizes)[
            np.array(np.triu_indices((sizes > 0).sum(), 1))
        ]
        self.numbering = GenomeNumbering(
            np.append(0, np.cumsum(sizes[self._earlier] * sizes[self._later]))
        )

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        if options.translate:
            raise OptionError("--translate aligns DNA with protein, so it needs search.")
        return super().checked(inputs, options, request)

    @property
    def rows_a_query(self) -> int:
        return len(self._genomes) - 1

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        for a, b in self._genome_pairs(pairs):
            yield Batch.whole(self._genomes[a], self._genomes[b])

    def found(
        self, planner: Planner, parts: Iterable[range], prefetch: Prefetch
    ) -> Generator[Found, None, None]:
        """Holds the rows of a part until all its genomes are done, since they interleave."""
        context, whole = planner.context, self._whole()

        @cache
        def planner_for(target: int) -> Planner:
            packed = self._genomes[target].packed
            space = context.space and replace(
                context.space, targets=(len(packed.codes), len(packed))
            )
            return Planner(
                replace(context, request=replace(context.request, keep_ties=True), space=space)
            )

        def one_way(a: int, b: int) -> OneWay:
            return OneWay(
                planner_for(b), self._genomes[a], self._genomes[b], self.request.keep_ties
            )

        def begin(item: tuple[OneWay, OneWay, tuple[int, int]]) -> Iterable[_Step]:
            """Does the whole of a short comparison on a worker. A long one reports as it goes."""
            is_short = item[0].run.batch.whole_cells <= _MOST_BATCHES * context.backend.batch_cells
            return list(self._compare(*item)) if is_short else self._compare(*item)

        for part, pairs in enumerate(parts):
            rows: list[Hits] = []
            items = ((one_way(a, b), one_way(b, a), (a, b)) for a, b in self._genome_pairs(pairs))
            with closing(in_order(begin, items, prefetch.workers)) as comparisons:
                for steps in comparisons:
                    for tally, finished in steps:
                        rows += finished
                        yield Found(whole, None, replace(tally, rows=0), part)
            for hits in self._in_order(rows):
                yield Found(whole, hits, Tally(rows=len(hits.scores)), part)

    def survey(self) -> Survey:
        (digest := Digest()).add(self.records)
        letters = np.array([len(each.packed.codes) for each in self._genomes], float)
        cells = np.append(0, np.cumsum(letters[self._earlier] * letters[self._later]))
        return Survey(
            {"genomes": digest.summary()}, Workload(self.numbering.starts.astype(float), cells)
        )

    def expected_pairs(self) -> int:
        return int(self.numbering.starts[-1])

    def examples(self) -> list[Records]:
        return [self.records]

    def _whole(self) -> Batch:
        everyone = range(len(self._side.packed))
        return Batch(self._side, self._side, Block(everyone, everyone, 1))

    def _genome_pairs(self, pairs: range) -> Iterator[tuple[int, int]]:
        some = slice(*np.searchsorted(self.numbering.starts[:-1], [pairs.start, pairs.stop]))
        return zip(self._earlier[some].tolist(), self._later[some].tolist(), strict=True)

    def _compare(
        self, forward: OneWay, reverse: OneWay, genomes: tuple[int, int]
    ) -> Iterator[_Step]:
        """Yields the work on two genomes, and then their rows, with indices among all
        the sequences.
        """
        for tally in search_both_ways(forward, reverse):
            yield tally, []
        found = best_both_ways(forward, reverse)
        for way, hits, (a, b) in zip(
            (forward, reverse), found, (genomes, genomes[::-1]), strict=True
        ):
            hits = way.refined(
                hits.where(hits.columns["reciprocal"] | (not self.request.reciprocal))
            )
            pairs = PairList(
                self._members[a][hits.pairs.queries], self._members[b][hits.pairs.targets]
            )
            yield way.run.tally, [replace(hits, pairs=pairs)]

    def _in_order(self, rows: list[Hits]) -> Iterator[Hits]:
        if not rows:
            return
        whole, names = Hits.concatenated(rows), self._side.records.groups
        assert names is not None
        rows.clear()
        order = np.lexsort((whole.pairs.targets, whole.pairs.queries))
        for first in range(0, len(order), _ROWS_AT_ONCE):
            hits = whole.take(order[first : first + _ROWS_AT_ONCE])
            sides = {"query_genome": hits.pairs.queries, "target_genome": hits.pairs.targets}
            yield hits.with_columns(
                {name: names.take(each).cast(_NAME) for name, each in sides.items()}
            )
