"""Fits the law of chance scores to random pairs, for a scoring that BLAST has no parameters for."""

from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import Backend, Task
from gpualign.errors import OptionError
from gpualign.evalues.arithmetic import log
from gpualign.evalues.laws import Law, LawByLength, fitted
from gpualign.models.lookup import uses_gap_runs
from gpualign.results.selection import Keep
from gpualign.scoring.alphabets import background
from gpualign.scoring.codons import codon_table
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed, offsets_of
from gpualign.sequences.work import Block

# For each length, so many random queries meet as many random targets. 1,600 pairs give lambda to
# about 2%, and the longer lengths get fewer so that each takes about as long.
_COUNTS = {30: 40, 120: 40, 500: 40, 2000: 10, 6000: 5}
_LENGTH = 500  # Where one law holds for all lengths, it is fitted at this typical one.


def fit(scheme: Scheme, backend: Backend) -> Law:
    """Fits one law if it holds for long pairs too, and else a law for each of several lengths."""
    scores = cache(partial(_chance_scores, scheme, backend))
    usual = scores(_LENGTH)
    if usual.std() == 0 or usual.mean() * scheme.scale > scheme.highest * _LENGTH / 16:
        raise OptionError(
            "Under this scoring random sequences align over much of their length, or not at all, "
            "so there are no E-values. Raise the gap costs or lower the mismatch scores."
        )
    law = fitted(usual, _LENGTH**2 * scheme.step)
    if not scheme.in_kernels and uses_gap_runs(scheme):  # too slow for long pairs
        return law
    # The law holds if longer pairs score about what it foretells: within twice its E-values.
    if law.lambda_ * (scores(2000).mean() - usual.mean()) < log(2 * (2000 / _LENGTH) ** 2):
        return law
    laws = [fitted(scores(length), 1) for length in _COUNTS]
    modes = (max(float(log(each.k)) / each.lambda_, 1e-9) for each in laws)
    lambdas = tuple(each.lambda_ for each in laws)
    return LawByLength(tuple(_COUNTS), lambdas, tuple(modes), scheme.step)


def _chance_scores(scheme: Scheme, backend: Backend, length: int) -> NDArray[np.float64]:
    random = np.random.default_rng(0)
    count = _COUNTS[length]

    if (shares := background(scheme.alphabet)) is None:
        raise OptionError("E-values need to know random sequence, so not --alphabet text.")
    codes = np.searchsorted(np.cumsum(shares)[:-1], random.random((2, count * length)))
    queries, targets = (Packed(e.astype(np.uint8), np.arange(count + 1) * length) for e in codes)
    if scheme.translation is not None:
        queries = _genes_of(queries, scheme.translation.genetic_code, random)
    task = Task(scheme, queries, targets, Block(range(count), range(count)))
    return backend.score(task.on_strand(minus=False), Keep()).scores / scheme.scale


def _genes_of(proteins: Packed, genetic_code: int, random: np.random.Generator) -> Packed:
    """Draws a codon for each residue. A gene has no stops, so it outscores random bases."""
    residues = codon_table(genetic_code)[:4, :4, :4].ravel()
    synonyms = np.bincount(residues)
    choices = (random.random(len(proteins.codes)) * synonyms[proteins.codes]).astype(np.int64)
    codons = np.argsort(residues, kind="stable")[offsets_of(synonyms)[proteins.codes] + choices]
    bases = np.column_stack(np.unravel_index(codons, (4, 4, 4)))
    return Packed(bases.astype(np.uint8).ravel(), 3 * proteins.offsets)
