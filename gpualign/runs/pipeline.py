"""From pairs of packed sequences to their hits. One pipeline serves any number of small jobs."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar, cast

from gpualign.backends.calibration import search_space
from gpualign.backends.protocol import Aligning, Backend, Task
from gpualign.models.lookup import effort
from gpualign.options import Options, Request
from gpualign.results.hits import Hits
from gpualign.runs.batching import Capacity, cut_to_size, within_groups
from gpualign.runs.copies import WithoutCopies
from gpualign.runs.filtering import find_hits, passing_scores, without_unequal_lengths
from gpualign.runs.overlap import Poll, in_order
from gpualign.runs.positives import count_positives
from gpualign.runs.rounds import best_in_rounds
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.screens.stage import Stage
from gpualign.sequences.batch import Batch, Side
from gpualign.sequences.work import Block

_FIRST_QUERIES, _MOST_QUERIES = 64, 2048  # of a batch that finds its best rows in rounds


@dataclass
class Tally:
    pairs: int = 0  # that were aligned
    cells: int = 0
    rows: int = 0
    ruled_out: int = 0
    passed: int = 0  # all that are behind, with those that the job leaves out

    def add(self, other: "Tally") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


Found = tuple[Batch, Hits, Tally]


class Pipeline:
    on_host: ClassVar[bool] = False  # keeps `auto` off the GPU

    def __init__(
        self,
        scheme: Scheme,
        backend: Backend,
        request: Request,
        options: Options,
        targets: Side | None,
    ) -> None:
        """`targets` are the whole set that E-values refer to."""
        self.scheme, self.backend, self.request = scheme, backend, request
        size = (len(targets.packed.codes), len(targets.packed)) if targets else None
        self.space = search_space(scheme, backend, size) if request.evalue else None
        self.stage = Stage(scheme, request, options, backend, self.space)
        self._aligning: Aligning = WithoutCopies(backend) if self.stage.is_on else backend
        self._rounds_pay = True
        # Where scores decide, a batch is as large as one of scores, and only its rows are traced.
        has_floor = request.cutoff(scheme) != NO_SCORE or request.max_evalue is not None
        self._scores_first = (
            has_floor and request.wants_paths and request.top is None and not self.on_host
        )

    def run(self, meetings: Iterable[Batch]) -> Generator[Found, None, None]:
        """In order. The back end works on the next batches while the caller takes these."""
        batches = (batch for whole in meetings for batch in self.batches(whole))
        with closing(in_order(self._finish, batches, lambda: self.backend.slots)) as results:
            yield from chain.from_iterable(results)

    def batches(self, whole: Batch) -> Iterator[Batch]:
        """The pairs to align, in pieces."""
        size, block = _FIRST_QUERIES, whole.work
        if whole.is_screened:
            yield from self.cut(whole, not self._scores_first)
            return
        while (
            isinstance(block, Block)
            and len(block)
            and self._rounds_pay
            and self.stage.has_rounds(whole)
        ):
            yield replace(
                whole, work=replace(block, queries=block.queries[:size]), is_screened=True
            )
            block, size = replace(block, queries=block.queries[size:]), min(2 * size, _MOST_QUERIES)
        whole = replace(whole, work=block)
        for piece in (
            self.stage.sifted(whole) if self.stage.pays(whole) else self._unscreened(whole)
        ):
            yield from self.cut(piece, not self._scores_first)

    def cut(self, whole: Batch, with_paths: bool = True) -> Iterator[Batch]:
        usual = effort(
            self.scheme, *(side.packed.mean_length for side in (whole.queries, whole.targets))
        )
        return cut_to_size(
            whole, lambda: Capacity.of(self.request, self.backend.batch_cells, usual, with_paths)
        )

    def hits(self, task: Task, batch: Batch) -> Hits:
        return find_hits(self._aligning, task, batch, self.request, self.space)

    def aligned(self, batch: Batch, poll: Poll, tally: Tally) -> Hits:
        batch = self._counted(batch, tally)
        return self.hits(self._task(batch, poll), batch)

    def _counted(self, batch: Batch, tally: Tally) -> Batch:
        if self.request.min_identity and not batch.is_screened:
            batch = without_unequal_lengths(batch, self.scheme, self.request.min_identity)
        tally.add(
            Tally(len(batch.work), batch.cells * self.scheme.strands, ruled_out=batch.ruled_out)
        )
        return batch

    def _unscreened(self, whole: Batch) -> Iterable[Batch]:
        return [whole] if whole.queries.groups is None else within_groups(whole)

    def _task(self, batch: Batch, poll: Poll) -> Task:
        return Task(self.scheme, batch.queries.packed, batch.targets.packed, batch.work, poll)

    def _finish(self, batch: Batch, poll: Poll) -> Iterable[Found]:
        tally = Tally(passed=len(batch.work) + batch.ruled_out + batch.left_out)
        if batch.is_screened and isinstance(batch.work, Block):
            return [self._found(batch, self._in_rounds(batch, poll, tally), tally, poll)]
        if not self._scores_first:
            return [self._found(batch, self.aligned(batch, poll, tally), tally, poll)]

        def traced(piece: Batch, tally: Tally, poll: Poll) -> Found:
            return self._found(piece, self.hits(self._task(piece, poll), piece), tally, poll)

        batch = self._counted(batch, tally)
        first, *rest = self.cut(
            passing_scores(self._aligning, self._task(batch, poll), batch, self.request, self.space)
        )
        # Seldom do more pass than a batch of paths holds. The rest wait until they are asked for.
        return chain([traced(first, tally, poll)], (traced(each, Tally(), poll) for each in rest))

    def _found(self, batch: Batch, hits: Hits, tally: Tally, poll: Poll) -> Found:
        if self.request.positives:
            hits = replace(hits, positives=count_positives(self._task(batch, poll), hits))
        tally.rows = len(hits.scores)
        return batch, hits, tally

    def _in_rounds(self, batch: Batch, poll: Poll, tally: Tally) -> Hits:
        def best_among(piece: Batch) -> Hits:
            return Hits.joined([self.aligned(each, poll, tally) for each in self.cut(piece)])

        hits = best_in_rounds(self.stage, batch, best_among, poll)
        if hits is None:
            self._rounds_pay, plain = False, replace(batch, is_screened=False)
            return Hits.joined([best_among(piece) for piece in self._unscreened(plain)])
        first, stop = batch.reach(cast(Block, batch.work))
        tally.pairs = min(
            tally.pairs, int((stop - first).sum())
        )  # a pair may come up in several rounds
        tally.ruled_out = int((stop - first).sum()) - tally.pairs
        return hits
