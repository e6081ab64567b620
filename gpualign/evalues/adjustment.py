"""Lowers the scores that repeats and biased composition explain, before they become E-values.

Under the model `masked`, a pair is scored again with every column that has a marked letter capped
at 0, which Frith (2011) calls gentle masking. That score is then scaled for the pair's composition.
Masking alone throws away the relatives that are made of repeats, so `adjusted` takes the best of
three kinds of evidence: the masked score, the lead over the reversed target, and being a near copy.
None is above the pair's own score, so an adjusted E-value is never below the plain one.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Backend, Task
from gpualign.evalues.composition import Composition
from gpualign.evalues.laws import Law, chance_scores
from gpualign.evalues.masking import Masking, without_marks
from gpualign.evalues.near_copies import near_copy_scores
from gpualign.evalues.repeats import any_repeats, simple_repeats
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors
from gpualign.scoring.alphabets import PROTEIN
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.profiles import worth_of
from gpualign.sequences.work import Indices
from gpualign.vocabulary import EvalueModel

Scores = NDArray[np.float64]

# A reversed score that is above chance comes from repeats or bias, and then varies more than a
# chance score does. So this many times its excess is taken off.
_EXCESS_WEIGHT = 1.25


class Adjustment:
    """Adjusts the scores of one job. With 0 `threads`, repeats are marked in NumPy."""

    def __init__(
        self, model: EvalueModel, scheme: Scheme, law: Law, backend: Backend, threads: int
    ) -> None:
        self._law, self._composition = law, Composition(scheme, law.lambda_ / scheme.scale)
        self._any = Masking(scheme, any_repeats(scheme.alphabet), backend, threads)
        self._simple = Masking(scheme, simple_repeats(scheme.alphabet), backend, threads)
        self._only_masks = model == "masked"
        # A protein's masked tail of glutamines says nothing of its domains. In DNA, leaving the
        # marked letters out lets more false hits through.
        self._counts_marked_letters = self._only_masks or scheme.alphabet is not PROTEIN

    def scores(
        self, task: Task, hits: Hits, of_stretches: bool = False, floors: Floors | None = None
    ) -> Scores:
        """Returns the adjusted scores of some rows of the task, each on its own strand.

        A row is judged by its whole pair, or else by just the two stretches that it aligns. One
        that falls short of its floor may be given less than its due.
        """
        adjusted = np.zeros(len(hits.scores))
        hits = hits if of_stretches else replace(hits, traces=None)
        useless = np.maximum(floors.of(hits.pairs) - 1, 0) if floors else 0 * hits.scores
        for minus in (False, True):
            is_due = (hits.is_minus == minus) & (hits.scores > useless)
            # A near copy's further alignments are those of its repeats.
            if is_due.any() and not (self._only_masks or of_stretches):
                adjusted[is_due] = near_copy_scores(task, hits.where(is_due), minus)
            if (is_due := is_due & (hits.scores > adjusted)).any():
                known = adjusted[is_due]
                least = np.maximum(known, useless[is_due])
                found = self._on_strand(task, hits.where(is_due), minus, least)
                adjusted[is_due] = np.maximum(known, found)
        return adjusted

    def _on_strand(self, task: Task, hits: Hits, minus: bool, useless: Scores) -> Scores:
        """Returns the greater of each row's masked score and its lead.

        Each has a bound that needs no alignment, and is worked out only if that is above both the
        best so far and the `useless`. The one with the higher bound goes first.
        """
        marked = self._any.marked(task, hits, minus)
        counted = without_marks(marked) if self._counts_marked_letters else marked
        factors = self._composition.factors(counted.queries, counted.targets, counted.work.pairs())
        chance = chance_scores(self._law, *replace(task, work=hits.pairs).lengths())
        chance *= task.scheme.scale / worth_of(task.queries, hits.pairs.queries)

        def masked_scores(rows: Indices) -> Scores:
            some = replace(marked, work=marked.work.pairs(rows))
            return self._any.scores(some, hits.scores[rows]) * factors[rows]

        def leads(rows: Indices) -> Scores:
            return self._leads(task, hits.take(rows), minus, chance[rows])

        most_masked = hits.scores * factors
        most_lead = 0 * chance if self._only_masks else hits.scores - chance
        is_lead_first = most_lead > most_masked
        best = np.zeros(len(hits.scores))
        for evidence, bounds in (
            (leads, most_lead * is_lead_first),
            (masked_scores, most_masked),
            (leads, most_lead * ~is_lead_first),
        ):
            if len(rows := np.flatnonzero(bounds > np.maximum(best, useless))):
                best[rows] = np.maximum(best[rows], evidence(rows))
        return best

    def _leads(self, task: Task, hits: Hits, minus: bool, chance: Scores) -> Scores:
        """Returns by how much each pair outscores its query against the target reversed.

        The reversed target has the same composition and the same kind of repeats, but no homology
        (after Karplus and others, 1998). Simple repeats are masked in both: strangers have the same
        ones, and a unit such as CAG does not match its own reverse.
        """
        marked = self._simple.marked(task, hits, minus)
        control = self._simple.scores(replace(marked, targets=marked.targets.reversed()))
        excess = np.maximum(control - chance, 0)
        return self._simple.scores(marked, hits.scores) - chance - _EXCESS_WEIGHT * excess
