"""The parameters of a job's E-values: BLAST's where it has them, else fitted to random pairs."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpualign.backends.protocol import Backend, Task
from gpualign.errors import OptionError
from gpualign.results.selection import Keep
from gpualign.scoring.scheme import Scheme
from gpualign.scoring.statistics import Significance, background, fitted, published
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block

# Random sequences on each side, and their length. Longer ones would bias lambda a little less.
_COUNT, _LENGTH = 40, 500
_KNOWN: WeakKeyDictionary[Scheme, Significance] = WeakKeyDictionary()


@dataclass(frozen=True)
class SearchSpace:
    scheme: Scheme
    significance: Significance
    targets: tuple[int, int] | None  # their letters and number; None if each pair stands alone

    def columns(self, scores: Any, m: Any, n: Any) -> dict[str, Any]:
        scores = self.scheme.unscaled(scores)
        evalues = self.significance.evalues(scores, m, n, *(self.targets or (n, 1)))
        return {"evalue": evalues, "bit_score": self.significance.bit_scores(scores)}


def search_space(
    scheme: Scheme, backend: Backend, targets: tuple[int, int] | None = None
) -> SearchSpace:
    if not scheme.local:
        raise OptionError("E-values are known only for local alignments. Add --mode local.")
    significance = _KNOWN.get(scheme)
    if significance is None:
        significance = _KNOWN[scheme] = published(scheme) or fit(scheme, backend)
    return SearchSpace(scheme, significance, targets)


def fit(scheme: Scheme, backend: Backend) -> Significance:
    random = np.random.default_rng(0)

    def sequences(letters: Scheme, length: int) -> Packed:
        shares = background(letters.alphabet)
        if shares is None:
            raise OptionError("E-values need to know random sequence, so not --alphabet text.")
        codes = np.searchsorted(np.cumsum(shares)[:-1], random.random(_COUNT * length))
        return Packed(codes.astype(np.uint8), np.arange(_COUNT + 1) * length)

    queries = sequences(
        scheme.translation.bases if scheme.translation else scheme, _LENGTH * scheme.step
    )
    task = Task(scheme, queries, sequences(scheme, _LENGTH), Block(range(_COUNT), range(_COUNT)))
    scores = backend.score(task.on_strand(minus=False), Keep()).scores / scheme.scale
    # Where chance scores grow with the length, not its logarithm, they follow no Gumbel law.
    if scores.std() == 0 or scores.mean() * scheme.scale > scheme.highest * _LENGTH / 16:
        raise OptionError(
            "Under this scoring random sequences align over much of their length, or not at all, "
            "so there are no E-values. Raise the gap costs or lower the mismatch scores."
        )
    return fitted(scores, _LENGTH**2 * scheme.step)
