"""The parameters of a job's E-values: BLAST's where it has them, else fitted to random pairs."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Backend, Task
from gpualign.errors import OptionError
from gpualign.models.lookup import by_runs
from gpualign.results.selection import Keep
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.scoring.statistics import Ladder, Significance, background, fitted, published
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import Block, Indices

# For each length, the random sequences on each side. One law is fitted to those of _LENGTH.
_COUNTS, _LENGTH = {30: 40, 120: 40, 500: 40, 2000: 10, 6000: 5}, 500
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


def fit(scheme: Scheme, backend: Backend) -> Significance | Ladder:
    scores = cache(partial(_chance_scores, scheme, backend))
    usual = scores(_LENGTH)
    if usual.std() == 0 or usual.mean() * scheme.scale > scheme.highest * _LENGTH / 16:
        raise OptionError(
            "Under this scoring random sequences align over much of their length, or not at all, "
            "so there are no E-values. Raise the gap costs or lower the mismatch scores."
        )
    law = fitted(usual, _LENGTH**2 * scheme.step)
    if not scheme.in_kernels and by_runs(scheme):  # too slow for long pairs
        return law
    # The law holds if longer pairs score about what it foretells: within twice its E-values.
    if law.decay * (scores(2000).mean() - usual.mean()) < math.log(2 * (2000 / _LENGTH) ** 2):
        return law
    laws = [fitted(scores(length), 1) for length in _COUNTS]
    modes = (max(math.log(each.k) / each.decay, 1e-9) for each in laws)
    return Ladder(tuple(_COUNTS), tuple(each.decay for each in laws), tuple(modes), scheme.step)


def _chance_scores(scheme: Scheme, backend: Backend, length: int) -> NDArray[np.float64]:
    random, count = np.random.default_rng(0), _COUNTS[length]

    def sequences(letters: Scheme, size: int) -> Packed:
        shares = background(letters.alphabet)
        if shares is None:
            raise OptionError("E-values need to know random sequence, so not --alphabet text.")
        codes = np.searchsorted(np.cumsum(shares)[:-1], random.random(count * size))
        return Packed(codes.astype(np.uint8), np.arange(count + 1) * size)

    bases = scheme.translation.bases if scheme.translation else scheme
    queries = sequences(bases, length * scheme.step)
    task = Task(scheme, queries, sequences(scheme, length), Block(range(count), range(count)))
    return backend.score(task.on_strand(minus=False), Keep()).scores / scheme.scale
