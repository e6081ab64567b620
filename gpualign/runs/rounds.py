"""Finds the profile with which each query of a search takes its last round.

Each earlier round is a search of its own, which takes all the queries through the targets together.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gpualign.backends.machine import threads_for
from gpualign.backends.protocol import Task
from gpualign.context import Context
from gpualign.errors import OptionError, warn
from gpualign.evalues.masking import Masking
from gpualign.evalues.repeats import any_repeats
from gpualign.options import Request
from gpualign.plans.driver import Alignments, drive
from gpualign.plans.planner import plan_for
from gpualign.plans.steps import Tally
from gpualign.profiles.frequencies import Members
from gpualign.profiles.given import rows_of_cell
from gpualign.profiles.log_odds import log_odds
from gpualign.reducers.all_rows import END
from gpualign.results.hits import Hits
from gpualign.runs.held_set import HeldSet
from gpualign.scoring.alphabets import PROTEIN
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.packed import Packed, ranges
from gpualign.sequences.profiles import Profiles, rows_of
from gpualign.sequences.work import Indices

_USUAL_WORTH = 0.4, 1.7  # A profile outside these is in another scale than the gap costs.


def check_for_profiles(scheme: Scheme, user: str) -> None:
    """Refuses a scoring that profiles cannot have. `user` names what asks for them."""
    causes = {
        "cannot go with --translate": scheme.translation is not None,
        f"is for proteins, and the alphabet is {scheme.alphabet.name}": scheme.alphabet
        is not PROTEIN,
        "is for local alignments, so add --mode local": not scheme.local,
        "needs linear or affine gaps, with no other model": not scheme.is_affine,
    }
    for cause in (cause for cause, holds in causes.items() if holds):
        raise OptionError(f"{user} {cause}.")


class Rounds:
    """`pairs_of` gives the pairs that the job has between some queries and some targets."""

    def __init__(
        self,
        context: Context,
        targets: HeldSet,
        pairs_of: Callable[[EncodedSet, EncodedSet], Batch],
        report: Callable[[Tally], None],
    ) -> None:
        self._most, asked = context.request.iterations or 1, context.request
        shared = {name: getattr(asked, name) for name in ("group_by", "no_self", "evalue_model")}
        request = Request(max_evalue=asked.inclusion, evalue=True, **shared)
        self._context, self._targets = replace(context, request=request), targets
        self._pairs_of, self._report, self._has_warned = pairs_of, report, False

    def last_of(self, queries: EncodedSet, cells: pa.Array | None) -> EncodedSet:
        """Takes the queries with the `cells` of any profiles that they were given."""
        letters, scheme = queries.packed, self._context.scheme
        current = letters if cells is None else self._given(queries, cells.to_pylist())
        counts, due = np.ones(len(queries), np.int64), np.arange(len(queries))
        included = np.empty(0, np.int64)
        for _ in range(1, self._most):
            if not len(due):
                break
            some = replace(queries.take(due), packed=current.take(due))
            members, found = self._round(some)
            found = due[found >> 32] << 32 | found & 2**32 - 1
            has_changed = np.isin(due, np.setxor1d(found, included) >> 32)
            rows = np.array(rows_of(current, scheme))
            new = log_odds(members.frequencies(), some.packed.codes, scheme)
            due, included = due[has_changed], found
            places = ranges(letters.offsets[due], letters.lengths[due])
            new = new[np.repeat(has_changed, some.packed.lengths)]
            is_new = (rows[places] != new).any(axis=1)
            rows[places] = new
            counts[due] += 1
            # With the same profile, the next round would find the same hits and be the last.
            due = np.unique(np.repeat(due, letters.lengths[due])[is_new])
            current = self._profiles(letters, rows)
        carried = queries.records.carried or pa.record_batch({"": pa.nulls(len(queries))})
        carried = carried.append_column("iterations", pa.array(counts))
        return EncodedSet(replace(queries.records, carried=carried), current)

    def _given(self, queries: EncodedSet, cells: list[bytes | None]) -> Packed:
        letters, scheme = queries.packed, self._context.scheme
        rows = [rows_of_cell(each, letters[k], scheme) for k, each in enumerate(cells)]
        found = self._profiles(letters, np.concatenate([scheme.matrix[:0], *rows]))
        if isinstance(found, Profiles) and not self._has_warned:
            for k in np.flatnonzero(found.worth != found.worth.clip(*_USUAL_WORTH))[:1]:
                self._has_warned = True
                warn(
                    f"{queries.records.label(k)}: a point of this profile is worth "
                    f"{found.worth[k]:.2g} of {scheme.substitution}'s. Its E-values allow for "
                    "that, but the gap costs may not suit it. Give log-odds in the matrix's scale."
                )
        return found

    def _profiles(self, letters: Packed, rows: Indices) -> Packed:
        profiles, space = Profiles.of(letters, rows, self._context.scheme), self._context.space
        if profiles.is_plain.all():
            return letters
        return space.with_worth(profiles) if space else profiles

    def _round(self, queries: EncodedSet) -> tuple[Members, Indices]:
        """Returns the alignments of the included hits, and query * 2^32 + target of each."""
        members, found = Members(queries.packed), [np.empty(0, np.int64)]
        context = self._context
        threads = threads_for(context.options) * (context.backend.name != "numpy")
        masking = Masking(context.scheme, any_repeats(PROTEIN), context.backend, threads)
        for pairs, hits in self._hits(queries):
            assert hits.traces is not None
            owners, cells = hits.traces.paired_cells()
            task = Task(context.scheme, queries.packed, pairs.targets.packed, hits.pairs)
            # A marked letter has a code beyond the usual ones, and so is not counted.
            marked = masking.marked(task, replace(hits, traces=None), minus=False)
            starts = marked.targets.offsets[marked.work.pairs().targets][owners]
            codes = marked.targets.codes[starts + (cells & 2**32 - 1) - 1]
            positions = queries.packed.offsets[hits.pairs.queries][owners] + (cells >> 32) - 1
            members.add(owners, positions, codes)
            targets = pairs.targets.records.indices(hits.pairs.targets)
            found.append(hits.pairs.queries << 32 | targets)
        return members, np.concatenate(found)

    def _hits(self, queries: EncodedSet) -> Iterator[tuple[Batch, Hits]]:
        context = self._context.with_queries(queries.packed)
        for run in self._targets.slabs.runs(range(self._targets.count)):
            plan = plan_for(context, pairs := self._pairs_of(queries, self._targets.run(run)))
            task = [Alignments(plan, plan.batches(pairs), kept := plan.reducer())]
            for _, batch, tally in drive(context.workers, [(None, task)]):
                finished = kept.finished(END if batch is None else batch.first_query)
                for hits in (rows for each in finished for rows in plan.cut(each)):
                    yield pairs, plan.refined(hits, tally)
                self._report(Tally(earlier_pairs=tally.pairs, earlier_cells=tally.cells))
            context.forget_sets()
