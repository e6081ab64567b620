"""Removes from a file's sequences what is layout, not letters."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.sequences.records import Records, binary_array, letters_and_offsets

_SPACES, _GAPS = b" \t\n\v\f\r\x1a", b"-."
_NO_BREAK_SPACE = "\xa0".encode()  # in sequences copied from a web page


def tidied(records: Records) -> tuple[Records, int]:
    """Without spaces, position numbers, gap characters and a final `*`; and the number of gaps."""
    letters = records.letters
    values = np.frombuffer(letters_and_offsets(letters)[0], np.int8)
    if values.min(initial=ord("A")) == ord("A"):  # as signed bytes, all layout is below the letters
        return records, 0
    odd = values[values < ord("A")].tobytes()
    if re.search(rb"[0-9]", odd):
        letters = pc.replace_substring_regex(letters, r"\b[0-9]+\b", "")
    if _NO_BREAK_SPACE in odd:
        letters = pc.replace_substring(letters, _NO_BREAK_SPACE, "")
    letters = without(letters, _SPACES + _GAPS)
    if b"*" in odd:
        letters = pc.if_else(pc.ends_with(letters, "*"), pc.binary_slice(letters, 0, -1), letters)
    return replace(records, letters=letters), sum(map(odd.count, _GAPS))


def without(sequences: pa.LargeBinaryArray, unwanted: bytes) -> pa.LargeBinaryArray:
    letters, offsets = letters_and_offsets(sequences)
    values = np.frombuffer(letters, np.uint8)
    low = np.flatnonzero(values <= max(unwanted))
    dropped = low[np.isin(values[low], list(unwanted))]
    kept = bytes(letters).translate(None, unwanted)
    return binary_array(kept, offsets - np.searchsorted(dropped, offsets))
