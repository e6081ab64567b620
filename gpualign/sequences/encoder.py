"""Turns a job's letters into codes, and accounts for those that cannot be scored as they are."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import InputError, counted, warn
from gpualign.native import native_module, other_than
from gpualign.scoring.alphabets import NO_CODE
from gpualign.scoring.scheme import LONGEST_SEQUENCE, Scheme
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, letters_and_offsets

# Fewer letters than this are translated in less time than a native call takes to begin.
_FEWEST_NATIVE = 2**16
_NO_WORD = re.compile(rb"[A-Za-z]{15}")  # A record with so many letters in a row is no prose.
_MISPLACED = {
    ":": "joins the chains of a complex. Only split and purge take those, so give each chain as "
    "a record of its own",
    ">": "begins a FASTA header. Remove the header, or give the FASTA as a file",
}


def encode(letters: memoryview, table: bytes, threads: int = 1) -> NDArray[np.uint8]:
    """Returns the codes that a table gives. Many are encoded natively, outside Python's lock."""
    if len(letters) <= _FEWEST_NATIVE or (native := native_module()) is None:
        return np.frombuffer(bytes(letters).translate(table), np.uint8)
    codes = np.empty(len(letters), np.uint8)
    native.encode(np.frombuffer(table, np.uint8), np.frombuffer(letters, np.uint8), codes, threads)
    return codes


class Encoder:
    """Encodes the sequences of one job, and counts their unusual letters and skipped records."""

    def __init__(self, scheme: Scheme, skip_invalid: bool = False, threads: int = 1) -> None:
        self._scheme, self._skips, self._threads = scheme, skip_invalid, threads
        self._unusual: dict[tuple[Scheme, bool], Any] = {}  # counts of codes, by scheme and side
        self._skipped, self._finished = 0, False

    def codes(self, records: Records, is_query: bool = False) -> Packed:
        """Encodes records without checking them. Any thread may call this."""
        view, offsets = letters_and_offsets(records.letters)
        table = self._scheme_of(is_query).alphabet.table
        packed = Packed(encode(view, table, self._threads), offsets)
        # These two are kept, which spares the thread that checks them.
        _ = packed.highest_code, packed.longest
        return packed

    def prepared(
        self,
        records: Records,
        is_query: bool = False,
        keep_invalid: bool = False,
        codes: Packed | None = None,
    ) -> EncodedSet:
        """Encodes and checks records.

        An invalid one is refused. If the job skips those, it is listed, and then left out, or under
        `keep_invalid` kept with no letters.
        """
        if records.profiles is not None and records.profiles.null_count < len(records):
            raise InputError(
                f"{records.label(records.profiles.is_valid().index(True).as_py())} is a profile, "
                "which can only be a query of search. Give its sequence here."
            )
        packed = self.codes(records, is_query) if codes is None else codes
        if (faults := self.faults_of(records, packed, is_query)) is not None:
            records = records.with_faults(faults)
            packed = packed.emptied(records.invalid)
            self._accepts(packed, is_query)
        self.account_for(records)
        if records.invalid is None or keep_invalid:
            return EncodedSet(records, packed)
        starts = packed.offsets[np.append(~records.invalid, True)]
        return EncodedSet(records.without_invalid(), Packed(packed.codes, starts))

    def faults_of(self, records: Records, packed: Packed, is_query: bool = False) -> Any:
        """Says what keeps each record from being scored, or returns None if nothing does."""
        if packed.longest > LONGEST_SEQUENCE:
            raise InputError(
                f"{records.label(int(packed.lengths.argmax()))} has more than "
                f"{LONGEST_SEQUENCE:,} letters, which is the limit. Split it."
            )
        scheme = self._scheme_of(is_query)
        return None if self._accepts(packed, is_query) else _faults(records, packed, scheme)

    def account_for(self, records: Records) -> None:
        """Refuses the first invalid record, or lists them all if the job skips those."""
        records = records if self._skips else records.checked()
        for complaint in () if self._finished else records.error_messages():
            self._skipped += 1
            warn(f"Skipped {complaint}")

    @property
    def rules(self) -> Hashable:
        """Encoders that agree in this give the same codes, and refuse the same letters."""
        scheme = self._scheme_of(is_query=False)
        return scheme.alphabet.table, tuple(_refused(scheme))

    def silent(self) -> "Encoder":
        """Returns an encoder for records that this one has been given before."""
        (other := Encoder(self._scheme, True, self._threads)).finish()
        return other

    def is_letter(self, character: str) -> bool:
        return self._scheme.alphabet.code(character) != NO_CODE

    def pack_one(self, letters: bytes, name: str, is_query: bool = False) -> Packed:
        scheme = self._scheme_of(is_query)
        codes = np.frombuffer(letters.translate(scheme.alphabet.table), np.uint8)
        packed = Packed(codes, np.array([0, len(letters)]))
        if not self._accepts(packed, is_query):
            raise InputError(f"{name}, {next(_refusals(letters, packed, scheme))[1]}. Fix it.")
        return packed

    def finish(self) -> None:
        """Warns of what has been counted.

        Anything encoded later was seen before, and passes in silence.
        """
        if self._finished:
            return
        self._finished = True
        for scheme in dict.fromkeys(scheme for scheme, _ in self._unusual):
            none = np.zeros(256, int)
            targets, queries = (self._unusual.get((scheme, k), none) for k in (False, True))
            missing_codes = "".join(scheme.alphabet.letters[code] for code in scheme.missing_codes)
            if found := _tally(scheme, queries + targets, missing_codes):
                warn(
                    f"{found[0]} that {scheme.substitution} lacks ({found[1]}) scored as "
                    f"{scheme.wildcard}."
                )
            if letter_warning := scheme.letter_warning:
                counts = queries if letter_warning.in_queries_alone else queries + targets
                if found := _tally(scheme, counts, letter_warning.letters):
                    holders = "queries" if letter_warning.in_queries_alone else "sequences"
                    warn(
                        f"The {holders} have unusual letters ({found[1]}). {letter_warning.advice}"
                    )
        if self._skipped:
            warn(f"Skipped {counted(self._skipped, 'invalid record')} in all.")

    def _scheme_of(self, is_query: bool) -> Scheme:
        """Returns the scheme that reads one side. Under --translate the DNA has its own."""
        translation = self._scheme.translation
        return translation.bases if translation and is_query != translation.side else self._scheme

    def _accepts(self, packed: Packed, is_query: bool) -> bool:
        """Says whether every letter can be scored, and if so counts the unusual ones."""
        scheme = self._scheme_of(is_query)
        # NumPy is the quicker on many letters, and slow to start on few.
        if len(packed.codes) > 4096 and packed.highest_code < len(scheme.usual_codes):
            return True
        if not (unusual := other_than(scheme.usual_codes, packed.codes)):
            return True
        counts = np.bincount(np.frombuffer(unusual, np.uint8), minlength=256)
        if counts[_refused(scheme)].any():
            return False
        self._unusual[scheme, is_query] = self._unusual.get((scheme, is_query), 0) + counts
        return True


def _tally(scheme: Scheme, counts: Any, letters: str) -> tuple[str, str] | None:
    """Words how many of these letters there are, in all and of each."""
    found = {each: n for each in sorted(letters) if (n := int(counts[scheme.alphabet.code(each)]))}
    listed = ", ".join(f"{letter}: {count:,}" for letter, count in found.items())
    return (counted(sum(found.values()), "letter"), listed) if found else None


def _refused(scheme: Scheme) -> list[int]:
    return [NO_CODE, *(() if scheme.wildcard else scheme.missing_codes)]


def _faults(records: Records, packed: Packed, scheme: Scheme) -> pa.StringArray:
    faults = dict(_refusals(bytes(letters_and_offsets(records.letters)[0]), packed, scheme))
    return pa.array(map(faults.get, range(len(records))))


def _refusals(letters: bytes, packed: Packed, scheme: Scheme) -> Iterator[tuple[int, str]]:
    """Yields each sequence that cannot be scored, with its first bad position and the cause."""
    marks = np.isin(packed.codes, _refused(scheme)).tobytes()
    at = marks.find(1)
    while at >= 0:
        k = int(np.searchsorted(packed.offsets, at, "right")) - 1
        letter = letters[at : at + 4].decode(errors="replace")[0]
        if packed.codes[at] != NO_CODE:
            cause = f"is not in {scheme.substitution}, which has no X or N row to stand in for it"
        elif letter in _MISPLACED:
            cause = _MISPLACED[letter]
        elif letter.isascii():
            is_text = not _NO_WORD.search(letters, *packed.offsets[k : k + 2])
            cause = "is not a sequence letter" + " (but --alphabet text takes any ASCII)" * is_text
        else:
            cause = "is not an ASCII character"
        yield k, f"position {at - packed.offsets[k] + 1}: {letter!r} {cause}"
        at = marks.find(1, packed.offsets[k + 1])
