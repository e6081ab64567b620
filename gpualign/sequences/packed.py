"""Sequences as the back ends take them: codes in one buffer, with offsets."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.alphabets import COMPLEMENT_CODES
from gpualign.sequences.records import array_of, first_copies, letters_and_offsets

_FEWEST_TO_COPY = 32  # Stretches of fewer letters on average are quicker to gather one by one.


@dataclass(frozen=True, eq=False)
class Packed:
    codes: NDArray[np.uint8]
    offsets: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> NDArray[np.uint8]:
        return self.codes[self.offsets[index] : self.offsets[index + 1]]

    def slice(self, indices: range) -> "Packed":
        offsets = self.offsets[indices.start : indices.stop + 1]
        return Packed(self.codes[offsets[0] : offsets[-1]], offsets - offsets[0])

    def take(self, rows: NDArray[np.int64]) -> "Packed":
        codes, offsets = letters_and_offsets(array_of(self.codes.data, self.offsets).take(rows))
        return Packed(np.frombuffer(codes, np.uint8), offsets)

    def among(self, indices: NDArray[np.int64]) -> tuple["Packed", NDArray[np.int64]]:
        """Returns just the sequences that these indices name, and their indices among those."""
        distinct, which = np.unique(indices, return_inverse=True)
        return self.take(distinct), which

    def sums(self, values: NDArray[np.int64]) -> NDArray[np.int64]:
        """Returns the sum of `values[code]` over the letters of each sequence."""
        return np.diff(np.append(0, np.cumsum(values[self.codes]))[self.offsets])

    def highest_codes(self) -> NDArray[np.uint8]:
        """Returns the highest code of each sequence, or 0 for an empty one."""
        highest = np.maximum.reduceat(np.append(self.codes, np.uint8(0)), self.offsets)[:-1]
        return np.asarray(highest * (self.lengths > 0))

    def stretches(self, rows: NDArray[np.int64], starts: Any, ends: Any) -> "Packed":
        """Returns the letters from `starts` up to `ends` of these sequences."""
        firsts, sizes = self.offsets[rows] + starts, ends - starts
        offsets = offsets_of(sizes)
        if len(rows) == 1:  # One stretch may be a whole chromosome, and needs no copy.
            return Packed(self.codes[firsts[0] : firsts[0] + sizes[0]], offsets)
        if offsets[-1] <= _FEWEST_TO_COPY * len(rows):
            return Packed(self.codes[ranges(firsts, sizes)], offsets)
        # They may overlap, but the pieces between all their ends do not.
        cuts, places = np.unique(np.append(firsts, firsts + sizes), return_inverse=True)
        first, stop = places.reshape(2, -1)
        return Packed(Packed(self.codes, cuts).take(ranges(first, stop - first)).codes, offsets)

    def frames(self, step: int) -> list["Packed"]:
        """Splits translated sequences, with a residue at every base, into `step` frames."""
        if step == 1:
            return [self]
        offsets = (offsets_of(self._frame_sizes(k, step)) for k in range(step))
        frames = (self.codes[self.frame_positions(k, step)] for k in range(step))
        return list(map(Packed, frames, offsets))

    def frame_positions(self, frame: int, step: int) -> NDArray[np.int64]:
        """Returns where in `codes` each letter of one frame is."""
        return ranges(self.offsets[:-1] + frame, self._frame_sizes(frame, step), step)

    def _frame_sizes(self, frame: int, step: int) -> NDArray[np.int64]:
        return np.maximum((self.lengths - frame) // step, 0)

    def emptied(self, unwanted: Any) -> "Packed":
        """Returns the same sequences, but with no letters where the mask is true."""
        offsets = offsets_of(self.lengths * ~unwanted)
        return Packed(self.codes[np.repeat(~unwanted, self.lengths)], offsets)

    @property
    def mean_length(self) -> int:
        return len(self.codes) // max(len(self), 1) + 1

    @cached_property
    def longest(self) -> int:
        return int(self.lengths.max(initial=0))

    @cached_property
    def highest_code(self) -> int:
        return int(self.codes.max(initial=0))

    @cached_property
    def chance_of_match(self) -> float:
        """The chance that two of its letters are equal, by a sample."""
        counts = np.bincount(self.codes[:: len(self.codes) // 10**5 + 1])
        return float(((counts / counts.sum()) ** 2).sum())

    @cached_property
    def digest(self) -> str:
        return digest_of([self])

    @cached_property
    def first_copies(self) -> NDArray[np.int64]:
        """For each sequence, the index of the first that equals it."""
        return first_copies(array_of(self.codes.data, self.offsets))

    @cached_property
    def distinct_share(self) -> float:
        """The share of the sequences that are the first of their kind."""
        return float(np.mean(self.first_copies == np.arange(len(self)))) if len(self) else 1.0

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return self.offsets[1:] - self.offsets[:-1]

    @cached_property
    def reverse_complement(self) -> "Packed":
        """Each sequence's reverse complement, in the same order."""
        complement = np.frombuffer(self.codes.tobytes().translate(COMPLEMENT_CODES), np.uint8)
        return Packed(complement, self.offsets).reversed()

    def reversed(self) -> "Packed":
        """Returns each sequence read backwards, in the same order."""
        mirrored = np.empty_like(self.codes)
        # Letters are moved a million or so at a time, since each needs an eight-byte index.
        cuts = np.searchsorted(self.offsets, np.arange(0, len(mirrored), 2**20), "right") - 1
        for first, stop in zip(cuts, [*cuts[1:], len(self)], strict=False):
            ends = self.offsets[first : stop + 1]
            mirror = np.repeat(ends[:-1] + ends[1:] - 1, self.lengths[first:stop])
            mirrored[ends[0] : ends[-1]] = self.codes[mirror - np.arange(ends[0], ends[-1])]
        return Packed(mirrored, self.offsets)


LASTING = WeakSet[Packed]()  # These are of prepared sets, and a GPU keeps them from job to job.


def digest_of(parts: Iterable[Packed]) -> str:
    """Returns the digest of a set's codes, which is the same however the set is cut."""
    digest, lengths = hashlib.sha256(), []
    for each in parts:
        digest.update(each.codes.data)
        lengths.append(each.lengths)
    digest.update(offsets_of(np.concatenate(lengths)).astype("<i8").data)
    return digest.hexdigest()


def run_starts(values: NDArray[Any]) -> NDArray[np.int64]:
    """Returns where each run of equal values starts."""
    is_first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


def offsets_of(sizes: Any) -> NDArray[np.int64]:
    """Returns where items of these sizes start when put end to end, and where the last ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(starts: Any, sizes: Any, step: int = 1) -> NDArray[np.int64]:
    """Returns, end to end, `sizes[k]` numbers from each `starts[k]`, so many apart."""
    shifts = starts - step * (np.cumsum(sizes) - sizes)
    return np.asarray(np.repeat(shifts, sizes) + np.arange(0, step * sizes.sum(), step))
