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
from gpualign.plans.batching import runs_that_fit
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
from gpualign.sequences.numbering import GenomeNumbering, Workload
from gpualign.sequences.packed import offsets_of
from gpualign.sequences.records import Records
from gpualign.sequences.slabs import Slabs
from gpualign.sequences.work import Indices, PairList, turns
from gpualign.workers import Workers

_ROWS_AT_ONCE = 2**17  # The finished rows are handed on in parts as large as a batch of paths.
# Small genomes are taken together up to so many cells and pairs, since each task costs some time.
_CELLS_AT_ONCE, _PAIRS_AT_ONCE = 2**32, 2**18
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


class _Direction(NamedTuple):
    """The search of some genomes in others. `members` number both sides within the whole set."""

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
        self._genomes = [self._set.take(members) for members in self._members]
        self.facts["genomes"] = [
            {"name": name, "valid": len(each), "letters": len(each.packed.codes)}
            for name, each in zip(names, self._genomes, strict=True)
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
        return len(self._genomes) - 1

    def planned(self, pairs: range, workers: Workers) -> Iterator[tuple[Plan, Batch]]:
        plans = (self._direction([a], [b]).plan for a, b in self._genome_pairs(pairs))
        return ((plan, plan.pairs) for plan in plans)

    def conclude(self) -> Outcome:
        are_kept = self.recipe.request.keep_ties
        fate = "All are kept." if are_kept else "The first is kept; see --keep-ties."
        line = f"{counted(self.tally.tied, 'best hit')} tied with another. {fate}"
        return Outcome([line], {"tied": self.tally.tied})

    def survey(self) -> Survey:
        (digest := Digest()).add(self.records)
        letters = np.array([len(each.packed.codes) for each in self._genomes], float)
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
        for a, own in groupby(self._genome_pairs(pairs), lambda pair: pair[0]):
            later = [b for _, b in own]
            loads = 1.0 * self._sizes[a] * self._sizes[later] / (_CELLS_AT_ONCE, _PAIRS_AT_ONCE)
            for some in (later[each] for each in runs_that_fit(loads.max(axis=1))):
                there, back = self._direction([a], some), self._direction(some, [a])
                kept = EachWay(there.best, back.best)
                yield [there, back], in_both_orders(there.plan, back.plan, kept)

    def _direction(self, queries: list[int], targets: list[int]) -> _Direction:
        request = self.recipe.request
        members = [np.concatenate([self._members[k] for k in side]) for side in (queries, targets)]
        sets = (
            self._genomes[side[0]] if len(side) == 1 else self._set.take(rows)
            for side, rows in zip((queries, targets), members, strict=True)
        )
        best, sizes = BestHit(request.rank_by, request.keep_ties), self._genomes[targets[0]].size
        if len(targets) > 1:
            genomes = np.repeat(targets, self._sizes[targets, 1])
            best = BestHitInEach(request.rank_by, request.keep_ties, genomes)
            sizes = tuple(self._sizes[genomes].T)
        # Each genome's E-values refer to its own size.
        plan = plan_for(self._with_ties.against(sizes), Batch.whole(next(sets), next(sets)))
        return _Direction((members[0], members[1]), plan, best)

    @cached_property
    def _with_ties(self) -> Context:
        """Ties are kept until they are counted."""
        return replace(self.context, request=replace(self.context.request, keep_ties=True))

    @cached_property
    def _sizes(self) -> Indices:
        """The letters and the sequences of each genome."""
        return np.array([each.size for each in self._genomes])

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
