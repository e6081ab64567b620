"""Removes from a file's sequences what is layout, not letters, and notes cells that hold none."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import counted, warn
from gpualign.sequences.records import Records, array_of, as_type, fault_where, letters_and_offsets

_SPACES, _GAPS = b" \t\n\v\f\r\x1a", b"-."
_NO_BREAK_SPACE = "\xa0".encode()  # in sequences copied from a web page
_NO_VALUE = ",-,.,NA,na,NaN,nan,NAN,None,none,NONE,null,NULL,Null".split(",")  # noqa: SIM905


class Gaps:
    """Counts the dashes and dots that are dropped, to tell an alignment from stop codons."""

    def __init__(self) -> None:
        self._dashes = self._dots = self._last_dots = self._double_dots = 0

    def note(self, letters: pa.LargeBinaryArray, odd: bytes) -> None:
        self._dashes += odd.count(b"-")
        if dots := odd.count(b"."):
            self._dots += dots
            self._last_dots += pc.match_substring_regex(letters, r"\.\s*$").true_count
            self._double_dots += pc.sum(pc.count_substring(letters, "..")).as_py()

    def warn(self, source: str) -> None:
        # Most gaps are longer than one letter, and few stops come in a row.
        if self._dashes or 10 * self._double_dots > self._dots:
            dropped = counted(self._dashes + self._dots, "gap character")
            warn(f"{source} is already aligned: dropped {dropped}.")
        elif inner := self._dots - self._last_dots:
            warn(
                f"{source} has {counted(inner, 'dot')} inside its sequences. Dots are dropped as "
                "gaps, which shifts the positions after them. If they are stop codons, as gffread "
                "writes them, replace them with * (`gffread -S`), and if unknown bases, with N."
            )


def cleaned(records: Records, gaps: Gaps) -> Records:
    """Removes spaces, position numbers, gap characters and a final `*`."""
    if not (odd := _below_letters(records.letters)):
        return records
    if b"." in odd and records.qualities is not None:  # A dot with a quality is a base not called.
        called = pc.replace_substring(records.letters, ".", "N")
        letters = pc.if_else(records.qualities.is_valid(), called, records.letters)
        records, odd = replace(records, letters=letters), _below_letters(letters)
    if re.search(rb"[0-9]", odd):
        numbers = pc.match_substring_regex(records.letters, r"^[\s.*-]*[0-9][\s0-9.*-]*$")
        cause = "it has numbers and no letters (if those are ids, give their set with --sequences)"
        records = records.with_faults(fault_where(numbers, cause))
    gaps.note(records.letters, odd)
    letters = _stripped(records.letters, odd, _SPACES + _GAPS)
    if b"*" in odd:
        letters = pc.if_else(pc.ends_with(letters, "*"), pc.binary_slice(letters, 0, -1), letters)
    return replace(records, letters=letters)


def without_layout(letters: pa.LargeBinaryArray) -> pa.LargeBinaryArray:
    """Removes spaces, line ends and position numbers."""
    return _stripped(letters, _below_letters(letters), _SPACES)


def _stripped(letters: pa.LargeBinaryArray, odd: bytes, unwanted: bytes) -> pa.LargeBinaryArray:
    """Removes position numbers and the `unwanted` bytes. `odd` are the bytes below the letters."""
    if re.search(rb"[0-9]", odd):
        letters = pc.replace_substring_regex(letters, r"\b[0-9]+\b", "")
    if _NO_BREAK_SPACE in odd:
        letters = pc.replace_substring(letters, _NO_BREAK_SPACE, "")
    return without(letters, unwanted)


def _below_letters(letters: pa.LargeBinaryArray) -> bytes:
    """Returns the bytes that are less than A if they are signed, as all layout is."""
    values = np.frombuffer(letters_and_offsets(letters)[0], np.int8)
    return values[values < ord("A")].tobytes() if values.min(initial=127) < ord("A") else b""


def without(sequences: pa.LargeBinaryArray, unwanted: bytes) -> pa.LargeBinaryArray:
    """Removes these bytes from every sequence."""
    letters, offsets = letters_and_offsets(sequences)
    values = np.frombuffer(letters, np.uint8)
    if values.min(initial=255) > max(unwanted):
        return sequences
    low = np.flatnonzero(values <= max(unwanted))
    dropped = low[np.isin(values[low], list(unwanted))]
    kept = bytes(letters).translate(None, unwanted)
    return array_of(kept, offsets - np.searchsorted(dropped, offsets))


def _is_among(cells: pa.Array, words: Iterable[str]) -> pa.BooleanArray:
    return pc.is_in(cells, pa.array([each.encode() for each in words], pa.large_binary()))


class MissingCells:
    """Makes nulls of the cells that are declared missing, and counts others that seem to be."""

    def __init__(self, missing: Sequence[str]) -> None:
        self._missing = missing
        self._counts: Counter[str] = Counter()
        self._is_blank: dict[str, bool] = {}  # for each of several columns of sequences

    def absent_chains(self, columns: dict[str, pa.ChunkedArray]) -> list[Any]:
        """Marks in each column of sequences the rows that do without it. None marks no row.

        A row that has no sequence at all is judged by its first column.
        """
        if len(columns) == 1:
            return [None]
        complaint = "A column of sequences must hold text"
        cells = (as_type(e, pa.large_binary(), complaint).fill_null(b"") for e in columns.values())
        lacks = np.array([np.asarray(_is_among(each, ["", *self._missing])) for each in cells])
        for name, own in zip(columns, lacks, strict=True) if lacks.size else ():
            self._is_blank[name] = self._is_blank.get(name, True) and own.all()
        lacks[0] &= ~lacks.all(axis=0)
        return list(lacks)

    def noted(self, records: Records, lacks: Any = None) -> Records:
        is_needed = True if lacks is None else ~lacks
        if self._missing:
            declared = np.asarray(_is_among(records.letters, self._missing)) & is_needed
            records = records.with_faults(fault_where(declared, "the sequence is missing"))
        if not (is_short := records.lengths <= max(map(len, _NO_VALUE))).any():
            return records
        is_short &= is_needed if records.invalid is None else is_needed & ~records.invalid
        cells = records.letters.filter(is_short)
        for each in cells.filter(_is_among(cells, _NO_VALUE)).value_counts().to_pylist():
            self._counts[each["values"].decode()] += each["counts"]
        return records

    def warn(self, source: str) -> None:
        for name in filter(self._is_blank.get, self._is_blank):
            warn(f"{source} has no sequence in its column {name!r}. Check --sequence-column.")
        if self._counts:
            kinds = (counted(n, f"{word or 'blank'} cell") for word, n in self._counts.items())
            listed = " and ".join(kinds)
            warn(
                f"{source} has {listed}, aligned as if sequences. To treat them as nulls, pass "
                f"--missing '{','.join(self._counts)}' and --skip-invalid."
            )
