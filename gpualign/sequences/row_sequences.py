"""Rows that have several sequences each, such as the heavy and the light chain of an antibody."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, letters_and_offsets
from gpualign.sequences.work import Indices

# A row's first sequence is its record's letters. Each further one is carried under this prefix.
FURTHER = "\1further "


def columns_of(records: Records) -> list[Records]:
    """Returns the records once for each of their sequence columns."""
    carried = pa.record_batch({}) if records.carried is None else records.carried
    names = (name for name in carried.schema.names if name.startswith(FURTHER))
    return [records, *(replace(records, letters=carried[name]) for name in names)]


@dataclass(frozen=True)
class RowSequences:
    """The valid rows of a set, and their sequences.

    Where rows have several, each distinct sequence of a group is in `sequences` once, in the
    order of the rows that first have them.
    """

    rows: Records
    sequences: EncodedSet
    # These are each row's numbers in `sequences`. A row that has fewer repeats its first.
    of_rows: Indices

    @staticmethod
    def of_one(records: Records, encoder: Encoder, codes: Packed | None = None) -> "RowSequences":
        """Takes one sequence of each row."""
        valid = encoder.prepared(records, codes=codes)
        return RowSequences(valid.records, valid, np.arange(len(valid))[:, None])

    @staticmethod
    def of(records: Records, encoder: Encoder, codes: Packed | None = None) -> "RowSequences":
        """Takes every column, and each chain of a cell that has several between colons.

        A row with one invalid sequence is invalid. `codes` are any that the first column has.
        """
        cells = [each.letters for each in columns_of(records)]
        has_chains = not encoder.is_letter(":") and any(map(_has_colons, cells))
        if len(cells) == 1 and not has_chains:
            return RowSequences.of_one(records, encoder, codes)
        every, owners = _chains(records, cells, has_chains)
        if (faults := encoder.faults_of(every, packed := encoder.codes(every))) is not None:
            bad = np.flatnonzero(faults.is_valid())[::-1]
            (firsts := np.full(len(records), -1))[owners[bad]] = bad
            records = records.with_faults(faults.take(pa.array(firsts, mask=firsts < 0)))
        encoder.account_for(records)
        if records.invalid is not None:
            valid = np.flatnonzero(~records.invalid[owners])
            every, packed, owners = every.take(valid), packed.take(valid), owners[valid]
            if faults is not None:  # The unusual letters of the rest have yet to be counted.
                encoder.faults_of(every, packed)
        _, firsts, which = np.unique(kinds_of(packed, every.groups), True, True)
        order = np.argsort(firsts)
        sequences = EncodedSet(every.take(firsts[order]), packed.take(firsts[order]))
        of_rows = _side_by_side(owners, np.argsort(order)[which])
        return RowSequences(records.without_invalid(), sequences, of_rows)


def _has_colons(cells: pa.LargeBinaryArray) -> bool:
    return bool((np.frombuffer(letters_and_offsets(cells)[0], np.uint8) == ord(":")).any())


def _chains(records: Records, cells: list[pa.Array], has_colons: bool) -> tuple[Records, Indices]:
    """Returns a record for each sequence, in the order of the rows, and the row of each."""
    letters = pa.concat_arrays(cells).fill_null(b"")
    owners = np.tile(np.arange(len(records)), len(cells))
    if has_colons:
        lists = pc.split_pattern(letters, ":")
        letters, owners = lists.flatten(), owners[np.asarray(pc.list_parent_indices(lists))]
    has_letters = np.asarray(pc.binary_length(letters)) > 0
    # An empty cell is no sequence, but a row that has no other keeps one.
    is_kept = has_letters | (np.bincount(owners, has_letters) == 0)[owners]
    kept = np.flatnonzero(is_kept)[np.argsort(owners[is_kept], kind="stable")]
    bare = replace(records, letters=pa.nulls(len(records)), carried=None, faults=None)
    return replace(bare.take(owners[kept]), letters=letters.take(kept)), owners[kept]


def _side_by_side(owners: Indices, numbers: Indices) -> Indices:
    """Lays each owner's distinct numbers out in a row, in at least two columns."""
    distinct = np.sort(np.unique(owners << 32 | numbers, return_index=True)[1])
    _, starts, rows = np.unique(owners[distinct], return_index=True, return_inverse=True)
    numbers, columns = numbers[distinct], np.arange(len(distinct)) - starts[rows]
    table = np.repeat(numbers[starts, None], max(columns.max(initial=0) + 1, 2), axis=1)
    table[rows, columns] = numbers
    return table


def kinds_of(packed: Packed, groups: pa.LargeStringArray | None) -> Indices:
    """Returns numbers that are the same for equal sequences of one group."""
    kinds = packed.first_copies
    if groups is not None:
        kinds = kinds << 32 | np.asarray(groups.dictionary_encode("encode").indices, np.int64)
    return kinds
