"""The E-values of one job: the law of its chance scores, and the size of its targets."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.backends.machine import threads_for
from gpualign.backends.protocol import Backend, Task
from gpualign.errors import OptionError
from gpualign.evalues.adjustment import Adjustment
from gpualign.evalues.calibration import fit
from gpualign.evalues.composition import Composition
from gpualign.evalues.in_frames import AdjustmentInFrames
from gpualign.evalues.laws import Law, LawByLength, published
from gpualign.options import Options
from gpualign.results.hits import Hits
from gpualign.results.selection import Floors
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import Profiles, worth_of
from gpualign.sequences.work import Indices, PairList, occurring
from gpualign.vocabulary import EvalueModel

_KNOWN: WeakKeyDictionary[Scheme, Law] = WeakKeyDictionary()
# The lengths of a class differ by a fifth at most, which lowers a floor by less than one point.
_CLASS_STARTS = np.array(sorted({int(1.2**k) - 1 for k in range(120)}))
# No floor is higher than so many steps, by when an E-value has all but reached 0.
_MOST_TRIED, _TRIED_AT_ONCE = 2**13, 2**7


@dataclass(frozen=True)
class SearchSpace:
    """Turns the scores of one job into E-values."""

    scheme: Scheme
    law: Law
    targets: tuple[Any, Any] | None  # their letters and number; None if each pair stands alone
    adjustment: Adjustment | AdjustmentInFrames | None = None
    is_by_target: bool = False  # If so, each target has the sizes of a set of its own.

    def of(self, pairs: PairList) -> "SearchSpace":
        """Returns the space whose `columns` serve these pairs."""
        if not (self.is_by_target and self.targets):
            return self
        letters, counts = (each[pairs.targets] for each in self.targets)
        return replace(self, targets=(letters, counts), is_by_target=False)

    def with_evalues(
        self, task: Task, hits: Hits, of_stretches: bool = False, floors: Floors | None = None
    ) -> Hits:
        """Adds the E-values and bit scores of some rows of the task, adjusted if the job's are.

        A row whose adjusted score falls short of its floor may get too high an E-value.
        """
        m, n = replace(task, work=hits.pairs).lengths()
        worth = worth_of(task.queries, hits.pairs.queries)
        columns = (own := self.of(hits.pairs)).columns(hits.scores * worth, m, n)
        if self.adjustment is not None:
            scores = self.adjustment.scores(task, hits, of_stretches, floors)
            adjusted = own.columns(scores * worth, m, n)
            # The law's correction for lengths is not quite monotonic at the lowest scores.
            columns = adjusted | {"evalue": np.maximum(adjusted["evalue"], columns["evalue"])}
        return hits.with_columns(columns)

    def with_worth(self, profiles: Profiles) -> Profiles:
        """Scales profiles to the matrix, so that its law serves (Schäffer and others, 2001)."""
        composition = Composition(self.scheme, self.law.lambda_ / self.scheme.scale)
        return replace(profiles, worth=composition.worth(profiles))

    def floors_of(self, queries: Packed, targets: Packed, most: float) -> Floors | None:
        """Does as `floors`. Each profile gets its own, by what its points are worth."""
        floors = self.floors(queries.lengths, targets.lengths, most)
        if floors is None or not isinstance(queries, Profiles):
            return floors
        failing = floors.table[floors.query_classes] - 1
        table = np.floor(failing / queries.worth[:, None] + 1).clip(min=0).astype(np.int64)
        return Floors(table, np.arange(len(queries)), floors.target_classes)

    def under(self, model: EvalueModel | None, options: Options, backend: Backend) -> "SearchSpace":
        """Returns the space of a model, by default `adjusted`. `backend` scores pairs again."""
        if model == "plain":
            return replace(self, adjustment=None)
        threads = threads_for(options) * (backend.name != "numpy")
        scheme = self.scheme.of_residues
        adjustment = Adjustment(model or "adjusted", scheme, self.law, backend, threads)
        if self.scheme.has_six_frames:
            return replace(self, adjustment=AdjustmentInFrames(adjustment, backend))
        return replace(self, adjustment=adjustment)

    def columns(self, scores: Any, m: Any, n: Any) -> dict[str, Any]:
        """Returns the plain E-values and bit scores of scaled scores, for m by n letters."""
        scores = self.scheme.unscaled(scores)
        letters, count = self.targets or (n, 1)
        m, n, letters = self._in_residues(m, n, letters)
        evalues = self.law.evalues(scores, m, n, letters, count) * self._tables
        # The laws count the places where an alignment could start, and an empty sequence has none.
        # But every target reaches its score of 0.
        evalues = np.where((m == 0) | (n == 0), np.maximum(evalues, count), evalues)
        return {"evalue": evalues, "bit_score": self.law.bit_scores(scores, m, n)}

    def floors(self, m: Indices, n: Indices, most: float) -> Floors | None:
        """Returns scaled scores below which no E-value is `most` or less, if any can be proved.

        `m` are the lengths of the queries, and `n` those of the targets.
        """
        law = self.law
        if self.targets is None or isinstance(law, LawByLength) or not (len(m) and len(n)):
            return None
        m, n, sizes = self._in_residues(m, n, self.targets[0])
        (query_classes, shortest, longest), (target_classes, *ends) = map(_classes, (m, n))
        table = np.full((len(shortest), len(ends[0])), _MOST_TRIED)
        # The correction for lengths is not quite monotonic, so under it every score is tried.
        step = max(self.scheme.scale // 4, 1) if not law.lengths else 1
        letters, count = (np.min(sizes), np.max(sizes)), np.max(self.targets[1])
        for first in range(0, _MOST_TRIED, _TRIED_AT_ONCE):
            tried = np.arange(first, first + _TRIED_AT_ONCE)[:, None, None]
            queries = shortest[:, None], longest[:, None]
            scores = self.scheme.unscaled(tried * step)
            least = law.least_evalues(scores, queries, (ends[0], ends[1]), letters, count)
            passing = np.where(least * self._tables <= most, tried, _MOST_TRIED)
            table = np.minimum(table, passing.min(axis=0))
            if table.max() < _MOST_TRIED:
                break
        return Floors(np.maximum((table - 1) * step + 1, 0), query_classes, target_classes)

    @property
    def _tables(self) -> int:
        """The law is of one table. Under --translate, each strand or frame has its own chance."""
        scheme = self.scheme
        return 1 if scheme.translation is None else scheme.strands * 3**scheme.has_six_frames

    def _in_residues(self, m: Any, n: Any, letters: Any) -> tuple[Any, Any, Any]:
        """Returns the lengths of queries, of targets and of all the targets, in one such table."""
        down, across = self.scheme.steps if self.scheme.has_six_frames else (1, 1)
        return m // down, n // across, letters // across


def _classes(lengths: Indices) -> tuple[Indices, Indices, Indices]:
    """Returns each length's class, and the shortest and the longest length of each class."""
    numbers = np.searchsorted(_CLASS_STARTS, lengths, "right") - 1
    used = occurring(numbers)
    return np.searchsorted(used, numbers), _CLASS_STARTS[used], _CLASS_STARTS[used + 1] - 1


def search_space(
    scheme: Scheme, backend: Backend, targets: tuple[int, int] | None = None
) -> SearchSpace:
    """Returns the search space of targets with so many letters and records, or of single pairs."""
    if not scheme.local:
        raise OptionError("E-values are known only for local alignments. Add --mode local.")
    law = _KNOWN.get(scheme)
    if law is None:
        law = _KNOWN[scheme] = published(scheme.of_residues) or fit(scheme.of_residues, backend)
    return SearchSpace(scheme, law, targets)
