"""Marks tandem repeats and low complexity, by the hidden Markov model of Frith (2011).

A letter is either background, or a copy with changes of the letter k places before it. Each period
k has a state of its own, and short periods are the likelier. A letter is marked if, given the whole
sequence, it is more likely in a repeat than not. The marks do not depend on a job's scoring.

kernels/cpu/repeats has the same passes in C++. Both work in single precision and in the same
order, so they give the same marks.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.evalues.arithmetic import exp, log
from gpualign.evalues.lambdas import ungapped_lambda
from gpualign.native import chosen_instruction_set, compiled_module, has_compiled_module
from gpualign.scoring.alphabets import DNA, Alphabet, background
from gpualign.scoring.resolve import resolve
from gpualign.scoring.settings import Settings
from gpualign.sequences.packed import Packed
from gpualign.workers import poll

# These are the paper's: the chances that a repeat starts and ends at a letter, and the factor by
# which each period is less likely than the one before.
_START, _END, _DECAY = np.float32(0.005), np.float32(0.05), 0.9
# The paper's longest periods are 50 and 100, and these are the next multiples of a vector.
_PROTEIN_PERIODS, _DNA_PERIODS, _AT_ONCE = 56, 104, 8
# A simple repeat, as a slipping polymerase makes it, has a unit of at most this many letters, and
# this share of its letters equal those one unit before.
_SIMPLE_PERIODS, _SIMPLE_IDENTITY = 8, 0.9
# A long sequence is marked in windows, each with a margin on either side. The margin holds the
# longest period twice, by when the model has forgotten where the window began.
_WINDOW, _MARGIN = 4096, 256
_WINDOWS_AT_ONCE = 512  # NumPy takes this many side by side, which stay in the cache.

Marks = NDArray[np.bool_]


class RepeatModel(NamedTuple):
    """The kind of repeats to mark."""

    odds: NDArray[np.float32]  # By code: how much likelier two letters are in a repeat.
    entries: NDArray[np.float32]  # By period: the chance that such a repeat starts at a letter.


def mark_natively(packed: Packed, model: RepeatModel, threads: int) -> Marks:
    """Returns whether each letter is in a repeat."""
    marks, native = np.zeros(len(packed.codes), bool), compiled_module(chosen_instruction_set())
    compiled = native.RepeatModel(*model, _START, _END)
    native.mark_repeats(compiled, packed.codes, _windows(packed), marks, threads, poll)
    return marks


def mark_in_numpy(packed: Packed, model: RepeatModel) -> Marks:
    """Returns the same marks as `mark_natively`, much more slowly."""
    marks, windows = np.zeros(len(packed.codes), bool), _windows(packed)
    windows = windows[np.argsort(windows[:, 1] - windows[:, 0])]
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        poll()
        some = windows[start : start + _WINDOWS_AT_ONCE]
        first, stop, marked_first, marked_stop = some.T[..., None]
        # Windows end together, and a shorter one begins with letters that nothing can repeat.
        positions = stop + np.arange(-(stop - first).max(), 0)
        codes = np.where(positions >= first, packed.codes[positions.clip(0)], len(model.odds))
        is_marked = (positions >= marked_first) & (positions < marked_stop)
        marks[positions[is_marked]] = _in_repeats(codes, model)[is_marked]
    return marks


def _in_repeats(codes: NDArray[Any], model: RepeatModel) -> Marks:
    """Runs the forward and backward passes over windows that stand in rows."""
    (count, size), periods = codes.shape, len(model.entries)
    odds = np.pad(model.odds, (0, 1))
    backwards = np.pad(codes[:, ::-1], ((0, 0), (0, periods)), constant_values=len(model.odds))
    stays_out, stays_in = np.float32(1) - _START, np.float32(1) - _END

    def odds_before(i: int) -> Any:
        return odds[codes[:, i, None], backwards[:, size - i : size - i + periods]]

    # The states are relative to the background's, which is therefore always 1.
    states, scales = np.zeros((count, periods), np.float32), np.empty((size, count, 1), np.float32)
    for i in range(size):
        scales[i] = np.float32(1) / (stays_out + _END * _total(states))
        states = (model.entries + stays_in * states) * odds_before(i) * scales[i]
    whole = np.float32(1) + _END * _total(states)

    # Under the same scales, `outside` over `whole` is the chance that a letter is background.
    states[:], outside, marks = _END, np.ones_like(whole), np.empty(codes.shape, bool)
    for i in reversed(range(size)):
        marks[:, i, None] = outside + outside < whole
        emitted = odds_before(i) * states
        states = (_END * outside + stays_in * emitted) * scales[i]
        outside = (stays_out * outside + _total(model.entries * emitted)) * scales[i]
    return marks


def _total(values: NDArray[np.float32]) -> Any:
    """Sums each row in the order that a vector of eight does."""
    v = values[:, :_AT_ONCE]
    for first in range(_AT_ONCE, values.shape[1], _AT_ONCE):
        v = v + values[:, first : first + _AT_ONCE]
    while (half := v.shape[1] // 2) > 0:
        v = v[:, :half] + v[:, half:]
    return v


def _windows(packed: Packed) -> NDArray[np.int64]:
    """Returns for each window the fields of RepeatWindow in kernels/cpu/repeats/repeats.h."""
    counts = -(-packed.lengths // _WINDOW)
    starts, ends = (np.repeat(each, counts) for each in (packed.offsets[:-1], packed.offsets[1:]))
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first = starts + _WINDOW * places
    stop = np.minimum(first + _WINDOW, ends)
    read = np.maximum(first - _MARGIN, starts), np.minimum(stop + _MARGIN, ends)
    return np.stack([*read, first, stop], axis=1)


@cache
def any_repeats(alphabet: Alphabet) -> RepeatModel:
    """Takes the odds from BLOSUM62, or for DNA from scores of +1 and -1, as the paper does."""
    settings = Settings(match=1, mismatch=-1) if alphabet is DNA else Settings()
    matrix, shares = resolve(settings, alphabet).matrix, background(alphabet)
    assert shares is not None
    odds = exp(ungapped_lambda(matrix, shares) * matrix)
    # A run of one ambiguous letter is a repeat too, since some scorings count it as matches.
    unusual = np.arange(len(shares), len(matrix))
    odds[unusual, unusual] = odds.diagonal()[: len(shares)].min()
    periods = _DNA_PERIODS if alphabet is DNA else _PROTEIN_PERIODS
    return RepeatModel(odds.astype(np.float32), _entries(periods))


@cache
def simple_repeats(alphabet: Alphabet) -> RepeatModel:
    """Takes only the nearly exact repeats of a short unit, such as microsatellites."""
    shares = background(alphabet)
    assert shares is not None
    chances = _SIMPLE_IDENTITY, (1 - _SIMPLE_IDENTITY) / (len(shares) - 1)
    odds = np.where(np.eye(len(alphabet.letters)), *chances) * len(shares)
    return RepeatModel(odds.astype(np.float32), _entries(_SIMPLE_PERIODS))


def _entries(periods: int) -> NDArray[np.float32]:
    weights = exp(log(_DECAY) * np.arange(periods))
    return np.asarray(_START * weights / weights.sum(), np.float32)


def marks_of(packed: Packed, model: RepeatModel, threads: int) -> Marks:
    """Marks the repeats in NumPy with 0 `threads`, or where nothing has been compiled."""
    if threads and has_compiled_module():
        return mark_natively(packed, model, threads)
    return mark_in_numpy(packed, model)
