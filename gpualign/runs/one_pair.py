"""Aligns a single pair without the cost of a result table, and answers questions about it."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, repeat
from typing import Any, cast

import numpy as np

from gpualign.backends import frames, machine
from gpualign.backends.dispatch import choose_backend
from gpualign.backends.protocol import Backend, Task
from gpualign.checks import whole_number
from gpualign.errors import InputError, OptionError
from gpualign.evalues.search_space import SearchSpace, search_space
from gpualign.models.automaton import DELETION, INSERTION, PAIR
from gpualign.models.lattice import Lattice
from gpualign.models.optima import Optima
from gpualign.models.rescoring import columns_of, rescore
from gpualign.models.six_frames import Stretches
from gpualign.models.suboptimal import in_turn
from gpualign.options import SAMPLE_LETTERS, Options, Request, scheme_for
from gpualign.plans.strands import alignments
from gpualign.results.alignment import Alignment
from gpualign.results.hits import Hits
from gpualign.results.measures import Ratio, measure
from gpualign.results.tables import Tables
from gpualign.results.traces import Path, Traces
from gpualign.runs.job_warnings import warn_of_mixed_letters
from gpualign.runs.size_limit import SizeLimit
from gpualign.scoring.alphabets import COMPLEMENT_LETTERS, PROTEIN
from gpualign.scoring.scheme import LONGEST_SEQUENCE, NO_SCORE
from gpualign.scoring.scoring_warnings import warn_of_odd_scoring
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.work import PairList

_THE_PAIR = PairList(np.array([0]), np.array([0]))
_REQUESTS = Request(), Request(evalue=True)


class OnePair:
    """One checked and encoded pair."""

    def __init__(
        self,
        options: Options,
        query: bytes,
        target: bytes,
        ids: tuple[str, str] = ("query", "target"),
    ) -> None:
        m, n = len(query), len(target)
        if max(m, n) > LONGEST_SEQUENCE:
            raise InputError(f"{ids[m < n]} is past the limit of {LONGEST_SEQUENCE:,} letters.")
        self.scheme = scheme = scheme_for(options, [query], [target])
        warn_of_odd_scoring(scheme)
        if scheme.alphabet is PROTEIN or (query + target).translate(None, b"ACGT"):
            samples = [(ids[0], [query[:SAMPLE_LETTERS]]), (ids[1], [target[:SAMPLE_LETTERS]])]
            warn_of_mixed_letters(options, scheme, samples, may_translate=True)
        encoder = Encoder(scheme)
        sides = encoder.pack_one(query, ids[0], is_query=True), encoder.pack_one(target, ids[1])
        encoder.finish()
        self.task = Task(scheme, *sides, _THE_PAIR)
        if (limit := SizeLimit(scheme, options, _REQUESTS[options.evalue])).is_past(m, n):
            limit.check_task(self.task, lambda *_: " against ".join(ids))
        self._options = options
        self._ids = ids
        self._letters = (query.decode(), target.decode())

    def align(self) -> Alignment:
        try:
            hits = alignments(self._backend, self.task)
            assert hits.traces is not None
            return self._alignment(hits.traces, hits.minus is not None and bool(hits.minus[0]))
        finally:
            self._backend.release()

    def count_optimal(self) -> int:
        return sum(Optima(lattice).count() for lattice, _ in self._best_lattices())

    def all_optimal(self) -> Iterator[Alignment]:
        strands = self._best_lattices()
        paths = ((path, frame) for lattice, frame in strands for path in Optima(lattice))
        return (self._from_path(*each) for each in paths)

    def suboptimal(self, count: int) -> list[Alignment]:
        if not self.scheme.local:
            raise OptionError("Suboptimal alignments are local ones. Add --mode local.")
        count = whole_number("--suboptimal", count, 1)
        strands = (zip(in_turn(lattice), repeat(frame)) for lattice, frame in self._lattices())
        found = heapq.merge(*strands, key=lambda each: -each[0].score)
        best = enumerate(islice(found, count))
        return [self._from_path(*each, is_further=k > 0) for k, each in best]

    def tables(self) -> Tables:
        lattice, frame = self._best_lattices()[0]
        scores = np.where(lattice.table == NO_SCORE, -np.inf, lattice.table / self.scheme.scale)
        following = lattice.automaton.following
        pair, insertion, deletion = (
            {*following[:, column].tolist()} - {-1} for column in (PAIR, INSERTION, DELETION)
        )
        gaps = {"insertion": insertion, "deletion": deletion}
        gaps = {"gap": insertion | deletion} if insertion & deletion else gaps
        by_ending = {
            name: scores[:, :, list(states)].max(axis=2, initial=-np.inf)
            for name, states in ({"pair": pair} | gaps).items()
        }
        query, target = self._letters
        path = lattice.best_path()
        query = query.translate(COMPLEMENT_LETTERS)[::-1] if frame >= 3 else query
        if self.scheme.has_six_frames:
            query, target = (
                "".join(PROTEIN.letters[k] for k in e) for e in (lattice.query, lattice.target)
            )
        cells = path.cells(lattice.scheme.step) if path else []
        return Tables(query, target, scores.max(axis=2), by_ending, cells)

    @cached_property
    def _backend(self) -> Backend:
        return choose_backend(self._options, self.scheme, on_host=self._options.gpus is None)

    @cached_property
    def _space(self) -> SearchSpace:
        space = search_space(self.scheme, self._backend)
        return space.under(self._options.evalue_model, self._options, self._backend)

    @cached_property
    def _frames(self) -> Stretches:
        dna = self.task.targets if self.scheme.translates_targets else self.task.queries
        return Stretches.of_frames(dna, _THE_PAIR.queries, self.scheme)

    def _lattices(self) -> list[tuple[Lattice, int]]:
        """Returns the table of each frame or strand, with the number of its first frame."""
        if self.scheme.has_six_frames:
            each = frames.of_proteins(
                replace(self.task, work=_THE_PAIR.pairs(0 * self._frames.frames)), self._frames
            )
            pairs = each.work.pairs()
            sides = {
                k: (each.queries[pairs.queries[k]], each.targets[pairs.targets[k]])
                for k in range(len(pairs))
            }
        else:
            sides = {3 * k: (e.queries[0], e.targets[0]) for k, e in enumerate(self.task.strands())}
        share = machine.memory_for(self._options) // len(sides)
        return [(Lattice(self.scheme.of_residues, *each, share), k) for k, each in sides.items()]

    def _best_lattices(self) -> list[tuple[Lattice, int]]:
        lattices = self._lattices()
        best = max(lattice.score for lattice, _ in lattices)
        tied = [each for each in lattices if each[0].score == best]
        return tied[:1] if self.scheme.ends_anywhere and best == 0 else tied

    def _from_path(self, path: Path, frame: int, is_further: bool = False) -> Alignment:
        traces = Traces.spelled([path])
        if self.scheme.has_six_frames:
            traces = self._frames.take(np.array([frame])).in_bases(traces, self.scheme)
        return self._alignment(traces, frame >= 3, is_further)

    def _alignment(self, traces: Traces, minus: bool, is_further: bool = False) -> Alignment:
        scheme = self.scheme
        score = int(traces.scores[0])
        (m, n), cigars = map(len, self._letters), scheme.translation and traces.cigars
        columns: dict[str, Any] = measure(traces.paths[0].tolist(), m, n, minus, scheme, cigars)
        if cigars:  # NumPy has counted these.
            columns |= {name: int(columns[name]) for name in ("length", "gaps")}
        for name in ("identity", "query_coverage", "target_coverage"):
            ratio: Ratio = columns[name]
            columns[name] = ratio.numerator / int(ratio.denominator) if ratio.denominator else None
        columns |= {
            "score": scheme.unscaled(score),
            "distance": scheme.unscaled(-score) if scheme.is_distance else None,
            "strand": "-" if minus else "+",
            "cigar": traces.text.decode(),
        }
        if self._options.evalue:
            hit = Hits(_THE_PAIR, traces.scores, np.array([minus]), traces)
            found = self._space.with_evalues(self.task, hit, is_further).columns
            columns |= {name: float(values[0]) for name, values in found.items()}
        if score == NO_SCORE:
            columns = dict.fromkeys(columns) | {"query_length": m, "target_length": n}
        translated = scheme.settings.get("translate", False)
        return Alignment(*self._letters, *self._ids, **columns, translated=translated)


def score_of_rows(options: Options, upper: bytes, lower: bytes) -> float:
    if options.translate:
        raise OptionError("Two gapped rows cannot show which bases form codons. Drop --translate.")
    columns = columns_of(upper, lower)
    task = OnePair(options, upper.replace(b"-", b""), lower.replace(b"-", b"")).task
    score = rescore(task.scheme, task.queries[0], task.targets[0], columns)
    return cast(float, task.scheme.unscaled(score))
