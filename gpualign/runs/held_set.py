"""The set that every query of a job meets, prepared whole or a slab at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.on_disk import joined_on_disk
from gpualign.sequences.packed import Packed, digest_of, offsets_of
from gpualign.sequences.records import Records, concatenated
from gpualign.sequences.slabs import Slabs
from gpualign.spill import Spill

Prepare = Callable[[Records, Encoder], EncodedSet]
_SAMPLE_LETTERS = 2**22


class HeldSet:
    """Making one checks every record. `check` raises if the set's files have changed since."""

    def __init__(
        self, slabs: Slabs, prepare: Prepare, encoder: Encoder, check: Callable[[], None]
    ) -> None:
        self.slabs, self.source, self.count = slabs, slabs.source, slabs.count
        self._prepare, self._encoder, self._check = prepare, encoder.silent(), check
        self.extremes = LONGEST_SEQUENCE, 0  # These are the least and the greatest length.
        self._longest: list[tuple[int, range]] = []  # Each slab's greatest length, and its records.
        letters = sequences = 0
        for records in slabs:
            prepared = self._grouped(records, encoder)
            letters, sequences = letters + len(prepared.packed.codes), sequences + len(prepared)
            lengths, (least, most) = prepared.packed.lengths, self.extremes
            self.extremes = lengths.min(initial=least), max(most, prepared.packed.longest)
            indices = range(records.first, records.first + len(records))
            self._longest.append((prepared.packed.longest, indices))
        self.size = letters, sequences  # E-values refer to these.
        self.whole = prepared if len(slabs) == 1 else None

    def among(self, indices: range) -> Iterator[EncodedSet]:
        """Yields in turn the slabs that have any of these records."""
        if self.whole is not None:
            yield from [self.whole] * bool(indices or not self.count)
            return
        for records in self.slabs.among(indices):
            prepared = self._grouped(records, self._encoder)
            self._check()
            yield prepared

    def with_length(self, is_wanted: Callable[[int], bool]) -> Iterator[EncodedSet]:
        """Yields in turn the slabs whose greatest length is wanted, and loads no others."""
        return (e for longest, own in self._longest if is_wanted(longest) for e in self.among(own))

    def run(self, indices: range) -> EncodedSet:
        """Returns one of the `runs` of the slabs as one set."""
        if self.whole is not None:
            return self.whole
        prepared = self._grouped(self.slabs.joined(indices), self._encoder)
        self._check()
        return prepared

    def on_disk(self) -> tuple[Records, EncodedSet]:
        """Returns all the records and the set of the valid ones, with text and codes mapped."""
        every, codes = joined_on_disk(lambda: self.slabs), Spill()
        for each in self:
            codes.append(each.packed.codes.data)
        are_valid = self.size[1] == self.count
        valid = every if are_valid else joined_on_disk(lambda: (each.records for each in self))
        packed = Packed(np.frombuffer(codes.whole(), np.uint8), offsets_of(valid.lengths))
        self._check()
        return every, (whole := EncodedSet(valid, packed)).grouped_as(whole)

    def __iter__(self) -> Iterator[EncodedSet]:
        return self.among(range(self.count))

    @cached_property
    def digest(self) -> str:
        return digest_of(each.packed for each in self)

    def spread(self) -> Records:
        """Returns every so many records, or all of a small set, whatever its slabs are."""
        step = self.size[0] // _SAMPLE_LETTERS + 1
        some = (each.take(np.arange(-each.first % step, len(each), step)) for each in self.slabs)
        named = (replace(each, ids=each.names(), kept=None, files=()) for each in some)
        return concatenated(named)

    def sample(self) -> EncodedSet:
        return self._grouped(self.spread(), self._encoder)

    def _grouped(self, records: Records, encoder: Encoder) -> EncodedSet:
        return (prepared := self._prepare(records, encoder)).grouped_as(prepared)
