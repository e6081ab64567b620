"""The profiles that a job is given, as they travel in a column of its records.

A cell has a row of numbers for each position. They are scores, with NaN for each letter that is
left to the matrix. Or they are an alignment's frequencies, since its scores depend on the matrix.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.evalues.repeats import any_repeats, marks_of
from gpualign.profiles.frequencies import RESIDUES, Frequencies, Members
from gpualign.profiles.log_odds import log_odds
from gpualign.scoring.alphabets import NO_CODE, PROTEIN
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed, offsets_of
from gpualign.sequences.records import Records

_OF_SCORES, _OF_FREQUENCIES = b"S", b"F"
FINEST_SCALE = 1000  # Scores are rounded to so many parts of a point.
_LETTERS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class ScoredSequence:
    """The base of `Profile`, as the readers see it."""

    sequence: str
    scores: NDArray[Any]
    letters: str


def cell_of_scores(scores: Any, letters: str) -> bytes:
    rows = np.full((len(scores), len(PROTEIN.letters)), np.nan)
    rows[:, list(map(PROTEIN.code, letters))] = scores
    return _OF_SCORES + rows.astype("<f8").tobytes()


def query_and_cell(rows: Sequence[bytes], label: Any) -> tuple[bytes, bytes]:
    """Takes an alignment, whose first row is its query. `label(k)` names row k for a message."""
    first, *others = _match_columns(rows, label)
    table = np.frombuffer(PROTEIN.table, np.uint8)
    is_own = (codes := table[np.frombuffer(first, np.uint8)]) != NO_CODE
    if not is_own.any():
        raise InputError(f"{label(0)} is the query, and has no letters. Put another first.")
    members = Members(Packed(codes[is_own], offsets_of([is_own.sum()])))
    step = _LETTERS_AT_ONCE // len(first) + 1
    for some in (others[k : k + step] for k in range(0, len(others), step)):
        grid = table[np.frombuffer(b"".join(some), np.uint8)].reshape(len(some), -1)[:, is_own]
        owners, positions = np.nonzero(grid != NO_CODE)
        letters = Packed(grid[owners, positions], offsets_of(np.bincount(owners)))
        is_kept = ~marks_of(letters, any_repeats(PROTEIN), threads=1)
        members.add(owners[is_kept], positions[is_kept], letters.codes[is_kept])
    cell = _OF_FREQUENCIES + np.column_stack(members.frequencies()).astype("<f8").tobytes()
    return np.frombuffer(first, np.uint8)[is_own].tobytes().upper(), cell


def _match_columns(rows: Sequence[bytes], label: Any) -> list[bytes]:
    """Rows of one length are taken as they are. Others are A3M, whose insertions are dropped."""
    for k, row in enumerate(rows):
        if odd := row.translate(
            None, b"-.~" + (PROTEIN.letters + PROTEIN.letters.lower()).encode()
        ):
            place = f"{label(k)}, column {row.index(odd[:1]) + 1}"
            raise InputError(f"{place}: {chr(odd[0])!a} is neither a residue nor a gap. Fix it.")
    if len(set(map(len, rows))) > 1:
        rows = [
            row.translate(None, b"." + PROTEIN.letters.lower().encode().replace(b"*", b""))
            for row in rows
        ]
    for k in (k for k, row in enumerate(rows) if len(row) != len(rows[0])):
        raise InputError(
            f"{label(k)} has {len(rows[k]):,} columns, and the query has {len(rows[0]):,}, without "
            "any insertions in lower case. Give an alignment, whose rows are of one length."
        )
    return list(rows)


def with_profiles(records: Records, given: Iterable[Any]) -> Records:
    """Adds the scores of those items that have any."""
    cells = [
        cell_of_scores(each.scores, each.letters) if isinstance(each, ScoredSequence) else None
        for each in given
    ]
    return replace(records, profiles=pa.array(cells, pa.large_binary()))


def scale_of(records: Records) -> int:
    """Returns the least number that makes all their scores whole."""
    common = FINEST_SCALE
    for cell in filter(None, () if records.profiles is None else records.profiles.to_pylist()):
        if cell.startswith(_OF_SCORES):
            parts = np.rint(np.nan_to_num(np.frombuffer(cell, "<f8", offset=1)) * FINEST_SCALE)
            common = int(np.gcd.reduce(parts.astype(np.int64), initial=common))
    return FINEST_SCALE // common


def rows_of_cell(cell: bytes | None, codes: NDArray[np.uint8], scheme: Scheme) -> NDArray[Any]:
    """Returns the scaled scores of one query. With no cell it is a plain sequence."""
    if cell is None or not len(codes):
        return scheme.matrix[codes]
    numbers = np.frombuffer(cell, "<f8", offset=1).reshape(len(codes), -1).copy()
    if cell.startswith(_OF_FREQUENCIES):
        return log_odds(Frequencies(numbers[:, :RESIDUES], numbers[:, RESIDUES]), codes, scheme)
    return np.where(np.isnan(numbers), scheme.matrix[codes], np.rint(numbers * scheme.scale))
