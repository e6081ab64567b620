"""The E-values of one job: the law of its chance scores, and the size of its targets."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.backends.protocol import Backend
from gpualign.errors import OptionError
from gpualign.evalues.calibration import fit
from gpualign.evalues.laws import Ladder, Significance, published
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.work import Indices

_KNOWN: WeakKeyDictionary[Scheme, Significance | Ladder] = WeakKeyDictionary()


@dataclass(frozen=True)
class SearchSpace:
    scheme: Scheme
    significance: Significance | Ladder
    targets: tuple[int, int] | None  # their letters and number; None if each pair stands alone

    def columns(self, scores: Any, m: Any, n: Any) -> dict[str, Any]:
        scores = self.scheme.unscaled(scores)
        evalues = self.significance.evalues(scores, m, n, *(self.targets or (n, 1)))
        return {"evalue": evalues, "bit_score": self.significance.bit_scores(scores, m, n)}

    def floors(self, m: Indices, most: float) -> Indices:
        """Scaled scores below which no E-value is `most` or less, whatever the target's length."""
        law, low = self.significance, np.zeros_like(m)
        if self.targets is None or isinstance(law, Ladder) or law.lengths:
            return low + NO_SCORE
        for step in 2 ** np.arange(40)[::-1]:
            low += step * (self.columns(low + step - 1, m, m)["evalue"] > most)
        return low


def search_space(
    scheme: Scheme, backend: Backend, targets: tuple[int, int] | None = None
) -> SearchSpace:
    if not scheme.local:
        raise OptionError("E-values are known only for local alignments. Add --mode local.")
    significance = _KNOWN.get(scheme)
    if significance is None:
        significance = _KNOWN[scheme] = published(scheme) or fit(scheme, backend)
    return SearchSpace(scheme, significance, targets)
