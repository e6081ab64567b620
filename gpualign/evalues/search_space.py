"""The E-values of one job: the law of its chance scores, and the size of its targets."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.backends.cpu.backend import has_compiled_module
from gpualign.backends.machine import threads_for
from gpualign.backends.protocol import Backend, Task
from gpualign.errors import OptionError
from gpualign.evalues.adjustment import Adjustment
from gpualign.evalues.calibration import fit
from gpualign.evalues.laws import GumbelLaw, LawByLength, published
from gpualign.options import Options
from gpualign.results.hits import Hits
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.work import Indices

_KNOWN: WeakKeyDictionary[Scheme, GumbelLaw | LawByLength] = WeakKeyDictionary()


@dataclass(frozen=True)
class SearchSpace:
    """Turns the scores of one job into E-values."""

    scheme: Scheme
    law: GumbelLaw | LawByLength
    targets: tuple[Any, Any] | None  # their letters and number; None if each pair stands alone
    adjustment: Adjustment | None = None

    def with_evalues(self, task: Task, hits: Hits, of_stretches: bool = False) -> Hits:
        """Adds the E-values and bit scores of some rows of the task, adjusted if the job's are."""
        m, n = replace(task, work=hits.pairs).lengths()
        columns = self.columns(hits.scores, m, n)
        if self.adjustment is not None:
            adjusted = self.columns(self.adjustment.scores(task, hits, of_stretches), m, n)
            # The law's correction for lengths is not quite monotonic at the lowest scores.
            columns = adjusted | {"evalue": np.maximum(adjusted["evalue"], columns["evalue"])}
        return hits.with_columns(columns)

    def adjusted(self, options: Options, backend: Backend) -> "SearchSpace":
        """Returns the same space with adjusted E-values, whose second scoring runs on `backend`."""
        threads = threads_for(options) if backend.name != "numpy" and has_compiled_module() else 0
        gapped_lambda = self.law.lambda_ / self.scheme.scale
        return replace(self, adjustment=Adjustment(self.scheme, gapped_lambda, backend, threads))

    def columns(self, scores: Any, m: Any, n: Any) -> dict[str, Any]:
        """Returns the plain E-values and bit scores of scaled scores, for pairs of m by
        n letters.
        """
        scores = self.scheme.unscaled(scores)
        evalues = self.law.evalues(scores, m, n, *(self.targets or (n, 1)))
        return {"evalue": evalues, "bit_score": self.law.bit_scores(scores, m, n)}

    def floors(self, m: Indices, most: float) -> Indices:
        """Returns scaled scores below which no E-value is `most` or less, whatever the target's
        length.
        """
        law = self.law
        low = np.zeros_like(m)
        if self.targets is None or isinstance(law, LawByLength) or law.lengths:
            return low + NO_SCORE
        for step in 2 ** np.arange(40)[::-1]:
            low += step * (self.columns(low + step - 1, m, m)["evalue"] > most)
        return low


def search_space(
    scheme: Scheme, backend: Backend, targets: tuple[int, int] | None = None
) -> SearchSpace:
    """Returns the search space of targets with so many letters and records, or of single pairs."""
    if not scheme.local:
        raise OptionError("E-values are known only for local alignments. Add --mode local.")
    law = _KNOWN.get(scheme)
    if law is None:
        law = _KNOWN[scheme] = published(scheme) or fit(scheme, backend)
    return SearchSpace(scheme, law, targets)
