"""Sequences as the back ends take them: codes in one buffer, with offsets."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpualign.batches.records import Records, letters_and_offsets
from gpualign.errors import InputError, warn
from gpualign.scoring.alphabets import COMPLEMENT_CODES, NO_CODE
from gpualign.scoring.scheme import LONGEST_SEQUENCE, Scheme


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

    @cached_property
    def lengths(self) -> NDArray[np.int64]:
        return self.offsets[1:] - self.offsets[:-1]

    @cached_property
    def reverse_complement(self) -> "Packed":
        """Reversing the whole buffer would also reverse the order, so runs of it are put back."""
        complement = np.frombuffer(self.codes.tobytes().translate(COMPLEMENT_CODES), np.uint8)
        mirrored = np.empty_like(complement)
        # Letters are moved a million or so at a time, since each needs an eight-byte index.
        cuts = np.searchsorted(self.offsets, np.arange(0, len(complement), 2**20), "right") - 1
        for first, stop in zip(cuts, [*cuts[1:], len(self)], strict=False):
            ends = self.offsets[first : stop + 1]
            mirror = np.repeat(ends[:-1] + ends[1:] - 1, self.lengths[first:stop])
            mirrored[ends[0] : ends[-1]] = complement[mirror - np.arange(ends[0], ends[-1])]
        return Packed(mirrored, self.offsets)


class Encoder:
    """Packs a job's letters, and counts those that its matrix lacks."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._lacking: Counter[str] = Counter()
        # Under --translate the queries have another alphabet.
        self._of_queries = Encoder(scheme.translation.bases) if scheme.translation else None

    def pack(self, records: Records, is_query: bool = False) -> Packed:
        letters, offsets = letters_and_offsets(records.letters)
        packed = self._pack(bytes(letters), offsets, records.place, is_query)
        if packed.lengths.max(initial=0) > LONGEST_SEQUENCE:
            raise InputError(
                f"{records.place(int(packed.lengths.argmax()))} has more than "
                f"{LONGEST_SEQUENCE:,} letters, which is the limit. Split it."
            )
        return packed

    def pack_one(self, letters: bytes, name: str, is_query: bool = False) -> Packed:
        return self._pack(letters, np.array([0, len(letters)]), lambda _: name, is_query)

    def _pack(
        self,
        letters: bytes,
        offsets: NDArray[np.int64],
        place: Callable[[int], str],
        is_query: bool,
    ) -> Packed:
        if is_query and self._of_queries:
            return self._of_queries._pack(letters, offsets, place, False)
        translated = letters.translate(self._scheme.alphabet.table)
        codes, usual = np.frombuffer(translated, np.uint8), self._scheme.usual_codes
        # NumPy is the quicker on many letters, and slow to start on few.
        if codes.max() >= len(usual) if len(codes) > 4096 else translated.translate(None, usual):
            self._check_unusual(letters, Packed(codes, offsets), place)
        return Packed(codes, offsets)

    def warn_of_lacking(self) -> None:
        if self._of_queries:
            self._of_queries.warn_of_lacking()
        if self._lacking:
            counts = ", ".join(f"{letter}: {n:,}" for letter, n in sorted(self._lacking.items()))
            total = self._lacking.total()
            warn(
                f"{total:,} letter{'s' * (total != 1)} that {self._scheme.substitution} lacks "
                f"({counts}) scored as {self._scheme.stand_in}."
            )

    def _check_unusual(self, letters: bytes, packed: Packed, place: Callable[[int], str]) -> None:
        scheme = self._scheme
        unusual = packed.codes.tobytes().translate(None, scheme.usual_codes)
        counts = np.bincount(np.frombuffer(unusual, np.uint8), minlength=256)
        refused = [NO_CODE, *(() if scheme.stand_in else scheme.lacking)]
        if counts[refused].any():
            at = int(np.isin(packed.codes, refused).argmax())
            k = int(np.searchsorted(packed.offsets, at, "right")) - 1
            letter = letters[at : at + 4].decode(errors="replace")[0]
            cause = self._why_refused(letter, int(packed.codes[at]))
            raise InputError(f"{place(k)}, position {at - packed.offsets[k] + 1}: {cause}")
        for code in scheme.lacking:
            if counts[code]:
                self._lacking[scheme.alphabet.letters[code]] += int(counts[code])

    def _why_refused(self, letter: str, code: int) -> str:
        if code != NO_CODE:
            return (
                f"{letter!r} is not in {self._scheme.substitution}, which has no X or N row to "
                "stand in for it. Add a row, or fix the letter."
            )
        if not letter.isascii():
            return f"{letter!r} is not an ASCII character. Remove it."
        return f"{letter!r} is not a sequence letter. Fix it, or pass --alphabet text."
