"""The `best-hits` job: each sequence's best hit in each other genome."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.context import Context
from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.genomes import read_genomes
from gpualign.formats.output import Destination
from gpualign.options import SAMPLE_RECORDS
from gpualign.plans.both_orders import in_both_orders
from gpualign.plans.driver import Alignments, Step, drive
from gpualign.plans.plan import Plan
from gpualign.plans.planner import plan_for
from gpualign.plans.steps import Tally
from gpualign.reducers.best_hits import BestHit, BestHitInEach, EachWay
from gpualign.results.aai import AverageIdentities
from gpualign.results.hits import Hits
from gpualign.runs.comparisons import Comparison
from gpualign.runs.outputs import NamedOutput, PairRows, Write
from gpualign.runs.run import ROWS, Piece, Recipe, Run
from gpualign.runs.summary import Outcome
from gpualign.runs.survey import Digest, Survey
from gpualign.scoring.alphabets import DNA
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.numbering import GenomeNumbering, Workload
from gpualign.sequences.packed import offsets_of
from gpualign.sequences.records import Records
from gpualign.sequences.slabs import Slabs
from gpualign.sequences.work import Block, Indices, PairList, runs_that_fit, turns
from gpualign.workers import Workers

_ROWS_AT_ONCE = 2**17  # The finished rows are handed on in parts as large as a batch of paths.
# Small genomes are taken together up to these sizes, since each task costs some milliseconds.
_LETTERS_AT_ONCE, _SEQUENCES_AT_ONCE = 2**19, 2**11
_LARGEST_SHARE = 1 / 8  # A larger genome goes alone, and its best hits then spare other pairs.
_NAME = pa.string()


class _Averages(NamedOutput[Run]):
    holds = "a table of genomes"

    def __init__(self, destination: Destination, recipe: Recipe) -> None:
        if recipe.request.report == "score":
            raise OptionError("--aai needs the alignments. Drop it, or --report score.")
        super().__init__(destination, recipe)

    @contextmanager
    def writing(self, run: Run) -> Iterator[Write]:
        if run.scheme.alphabet is DNA and run.recipe.options.alphabet == "auto":
            warn(
                "The genomes are DNA, so --aai gives an identity of bases, and not of amino acids. "
                "For that, give their proteins (.faa). To confirm DNA, pass --alphabet dna."
            )
        identities = AverageIdentities()
        yield lambda rows: identities.add(rows.table)
        self.file.write(identities.table(run.record()), run.scheme)


class _Side(NamedTuple):
    """One or more genomes, which are some `rows` of a set."""

    sequences: EncodedSet
    members: Indices  # Each sequence of that set has this number within the whole one,
    genomes: Indices  # and is of this genome.
    rows: range

    @property
    def is_single(self) -> bool:
        return bool(self.genomes[0] == self.genomes[-1])


class _Direction(NamedTuple):
    """The search of some genomes in others."""

    members: tuple[Indices, Indices]
    plan: Plan
    best: BestHit


class BestHits(Comparison):
    """Its pairs are numbered by two genomes at a time: the first with each later one, and so on."""

    command = "best-hits"
    outputs: ClassVar[Mapping[str, type]] = {ROWS: PairRows, "aai": _Averages}
    carried = pa.schema({"query_genome": _NAME, "target_genome": _NAME, "reciprocal": pa.bool_()})
    numbering: GenomeNumbering

    def _open(self) -> None:
        inputs, request = self.recipe.inputs, self.recipe.request
        example = inputs[0].origins[0]
        if isinstance(example, Records) and example.groups is not None:  # An estimate samples so.
            self.records, names = example, pc.unique(example.groups).to_pylist()
        else:
            given = inputs[0].as_genomes(known_alphabet(self.recipe.options) is not DNA)
            self.records, names = read_genomes(given, request.genome_column, self._reader)
            if len(names) < 2:
                raise InputError(
                    f"{self.records.source} is one genome, and best-hits needs two or more. Give a "
                    "file for each, or name the column that tells them apart with --genome-column."
                )
        numbers = pc.index_in(self.records.groups, pa.array(names, pa.large_string())).to_numpy()
        rows = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
        self._begin(*(self.records.take(some[:SAMPLE_RECORDS]) for some in rows))
        self.facts = {"inputs": inputs[0].names}
        held = self._hold(Slabs([self.records]))
        self._set = replace(next(iter(held)), groups=None)
        self._whole = Batch.whole(self._set, self._set, offset=1)
        self.size_limit.check(self._whole)

        numbers = numbers[self._set.records.indices(np.arange(len(self._set)))]
        sizes = np.bincount(numbers, minlength=len(names))
        self._members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(sizes)[:-1])
        self._sets: dict[tuple[int, ...], EncodedSet] = {}
        letters = np.bincount(numbers, self._set.packed.lengths, len(names)).astype(np.int64)
        self._sizes = np.stack([letters, sizes], axis=1)
        self.facts["genomes"] = [
            {"name": name, "valid": valid, "letters": size}
            for name, (size, valid) in zip(names, self._sizes.tolist(), strict=True)
        ]
        filled = np.flatnonzero(sizes)
        self._earlier, self._later = filled[np.array(np.triu_indices(len(filled), 1))]
        self.numbering = GenomeNumbering(offsets_of(sizes[self._earlier] * sizes[self._later]))

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        if recipe.options.translate:
            raise OptionError("--translate aligns DNA with protein, so it needs search.")
        return super().checked(recipe)

    @property
    def rows_a_query(self) -> int:
        return len(self._sizes) - 1

    def planned(self, pairs: range, workers: Workers) -> Iterator[tuple[Plan, Batch]]:
        sides = ((self._side([a]), self._side([b])) for a, b in self._genome_pairs(pairs))
        plans = (self._direction(*each).plan for each in sides)
        return ((plan, plan.pairs) for plan in plans)

    def conclude(self) -> Outcome:
        are_kept = self.recipe.request.keep_ties
        fate = "All are kept." if are_kept else "The first is kept; see --keep-ties."
        line = f"{counted(self.tally.tied, 'best hit')} tied with another. {fate}"
        return Outcome([line], {"tied": self.tally.tied})

    def survey(self) -> Survey:
        (digest := Digest()).add(self.records)
        letters = self._sizes[:, 0].astype(float)
        cells = np.append(0, np.cumsum(letters[self._earlier] * letters[self._later]))
        work = Workload(self.numbering.starts.astype(float), cells)
        return Survey({"genomes": digest.summary()}, work)

    def expected_work(self) -> int:
        return int(self.numbering.starts[-1])

    def examples(self) -> list[Records]:
        return [self.records]

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        """Holds the rows of a part until all its genomes are done, since they interleave."""
        workers = self.context.workers
        for part, pairs in enumerate(parts):
            rows: list[Hits] = []
            for tally, found in workers.map(self._compared, drive(workers, self._tasks(pairs))):
                rows += found
                yield partial(Piece, part, tally)
            for hits in self._in_order(rows):
                yield partial(self._tabulated, part, Tally(), self._whole, hits, self.schema)

    def _tasks(self, pairs: range) -> Iterator[tuple[list[_Direction], list[Alignments]]]:
        for (a, _), own in groupby(self._genome_pairs(pairs), lambda e: (e[0], self._groups[e[1]])):
            one, later = self._side([a]), self._side([b for _, b in own])
            there, back = self._direction(one, later), self._direction(later, one)
            kept = EachWay(there.best, back.best)
            yield [there, back], in_both_orders(there.plan, back.plan, kept)

    def _side(self, genomes: list[int]) -> _Side:
        """Several genomes are a part of their group's set, which keeps what is worked out of it."""
        group = np.flatnonzero(self._groups == self._groups[genomes[0]]).tolist()
        held = genomes if len(genomes) == 1 else group
        members = np.concatenate([self._members[k] for k in held])
        if (key := tuple(held)) not in self._sets:
            self._sets[key] = self._set.take(members)
        own = np.repeat(held, self._sizes[held, 1])
        rows = range(*np.searchsorted(own, [genomes[0], genomes[-1] + 1]).tolist())
        return _Side(self._sets[key], members, own, rows)

    def _direction(self, queries: _Side, targets: _Side) -> _Direction:
        request = self.recipe.request
        best, sizes = BestHit(request.rank_by, request.keep_ties), targets.sequences.size
        if not targets.is_single:
            best = BestHitInEach(request.rank_by, request.keep_ties, targets.genomes)
            sizes = tuple(self._sizes[targets.genomes].T)
        # Each genome's E-values refer to its own size.
        pairs = Batch(queries.sequences, targets.sequences, Block(queries.rows, targets.rows))
        are_single = all(each.is_single for each in (queries, targets))
        plan = plan_for(self._with_ties.against(sizes), pairs, may_rank=are_single)
        return _Direction((queries.members, targets.members), plan, best)

    @cached_property
    def _with_ties(self) -> Context:
        """Ties are kept until they are counted."""
        return replace(self.context, request=replace(self.context.request, keep_ties=True))

    @cached_property
    def _groups(self) -> Indices:
        """Numbers that are the same for the small genomes which are searched together."""
        loads = (self._sizes / (_LETTERS_AT_ONCE, _SEQUENCES_AT_ONCE)).max(axis=1)
        runs = runs_that_fit(np.where(loads > _LARGEST_SHARE, 2, loads))
        return np.concatenate([np.full(each.stop - each.start, k) for k, each in enumerate(runs)])

    def _genome_pairs(self, pairs: range) -> Iterator[tuple[int, int]]:
        some = slice(*np.searchsorted(self.numbering.starts[:-1], [pairs.start, pairs.stop]))
        return zip(self._earlier[some].tolist(), self._later[some].tolist(), strict=True)

    def _compared(self, step: Step[list[_Direction]]) -> tuple[Tally, list[Hits]]:
        """Returns the rows of two genomes once they are done, with indices into the whole set."""
        request, tally, best, rows = self.recipe.request, step.tally, [], []
        if step.batch:
            return tally, []
        for each in step.tag:
            hits = each.best.best()
            ranks = turns(each.best.owners(hits.pairs))
            tally.tied += int((ranks == 1).sum())
            best.append(hits.where((ranks == 0) | request.keep_ties))
        for ((queries, targets), plan, _), hits, other in zip(
            step.tag, best, best[::-1], strict=True
        ):
            is_mutual = np.isin(hits.pairs.keys, other.pairs.turned().keys)
            hits = hits.with_columns({"reciprocal": is_mutual})
            if len((hits := hits.where(is_mutual | (not request.reciprocal))).scores):
                ends = queries[hits.pairs.queries], targets[hits.pairs.targets]
                rows.append(replace(plan.refined(hits, tally), pairs=PairList(*ends)))
        return tally, rows

    def _in_order(self, rows: list[Hits]) -> Iterator[Hits]:
        whole, names = Hits.concatenated(rows), self._set.records.groups
        assert names is not None
        rows.clear()
        order = np.argsort(whole.pairs.keys)
        for first in range(0, len(order), _ROWS_AT_ONCE):
            hits = whole.take(order[first : first + _ROWS_AT_ONCE])
            sides = {"query_genome": hits.pairs.queries, "target_genome": hits.pairs.targets}
            yield hits.with_columns({k: names.take(each).cast(_NAME) for k, each in sides.items()})
