"""Rows that have several sequences each, such as the heavy and the light chain of an antibody."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gpualign.sequences.encoder import Encoder
from gpualign.sequences.packed import Packed
from gpualign.sequences.prepared import PreparedSet
from gpualign.sequences.records import Records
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
    sequences: PreparedSet
    of_rows: Indices  # For each row and column, this is a number in `sequences`.

    @staticmethod
    def of(records: Records, encoder: Encoder, codes: Packed | None = None) -> "RowSequences":
        """Checks every column. A row with one invalid sequence is invalid.

        `codes` are those of the first column, if it is already encoded.
        """
        for column in columns_of(records)[1:]:
            if (faults := encoder.faults_of(column)) is not None:
                records, codes = records.with_faults(faults), None
        first = encoder.prepared(records, codes=codes)
        count, columns = len(first.packed), columns_of(first.records)
        if len(columns) == 1:
            return RowSequences(first.records, first, np.arange(count)[:, None])

        by_row = np.arange(count * len(columns)).reshape(len(columns), -1).T.ravel()
        letters = pa.concat_arrays([each.letters for each in columns]).take(by_row)
        every = replace(first.records, carried=None).take(by_row % max(count, 1))
        every = replace(every, letters=letters)
        packed = encoder.codes(every)
        _, firsts, which = np.unique(kinds_of(packed, every.groups), True, True)
        order = np.argsort(firsts)
        sequences = PreparedSet(every.take(firsts[order]), packed.take(firsts[order]))
        of_rows = np.argsort(order)[which].reshape(-1, len(columns))
        return RowSequences(first.records, sequences, of_rows)


def kinds_of(packed: Packed, groups: pa.LargeStringArray | None) -> Indices:
    """Returns numbers that are the same for equal sequences of one group."""
    kinds = packed.first_copies
    if groups is not None:
        kinds = kinds << 32 | np.asarray(groups.dictionary_encode("encode").indices, np.int64)
    return kinds
