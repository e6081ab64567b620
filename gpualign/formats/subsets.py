"""Writes some of a set's records back: with their whole headers, or with all their columns."""

import os
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError
from gpualign.formats.output import Destination, Output, suffixes_of
from gpualign.formats.readers.cleaning import without
from gpualign.formats.readers.columns import OWN
from gpualign.formats.readers.pieces import AS_READ, HEADERS
from gpualign.formats.storage.location import Location
from gpualign.formats.writers.lines import joined, words
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.records import Records, letters_and_offsets
from gpualign.sequences.work import Indices

_TABLES, _FASTQ = ("parquet", "pq", "tsv", "tab", "csv"), ("fastq", "fq")
_PIECE = 2**14  # This many records are turned into text at a time, which bounds the memory.


def own_suffix(records: Records) -> str:
    """Returns the suffix of a format that can hold all that these records have."""
    if not _own_columns(records):
        return "fastq" if _have_qualities(records) else "fasta"
    suffix = suffixes_of(records.source)[0]
    return suffix if suffix in _TABLES else "parquet"


class Subset:
    """An output for records. It is a table or FASTQ if its name says so, and otherwise FASTA."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        records: Records,
        overwrite: bool,
        inputs: Iterable[Location],
    ) -> None:
        self._records = records
        self._suffix = suffixes_of(os.fspath(path))[0]
        is_table = self._suffix in _TABLES
        self._output = Output(Destination(path, None if is_table else "fasta", overwrite), inputs)
        self.name = self._output.name
        if self._suffix in _FASTQ and not _have_qualities(records):
            raise OptionError(f"{records.source} has no qualities for {self.name}. Write FASTA.")

    def write(self, rows: Indices, scheme: Scheme, metadata: dict[str, str]) -> None:
        if self._suffix in _TABLES:
            some = self._records.take(rows)
            columns = _own_columns(some) or {
                "id": some.names(),
                "sequence": some.letters.cast(pa.large_string()),
            }
            self._output.write(pa.table(columns, metadata=metadata), scheme)
            return
        with self._output.file() as file:
            for piece in np.split(rows, range(_PIECE, len(rows), _PIECE)):
                file.write(letters_and_offsets(self._text(self._records.take(piece)))[0])

    def _text(self, some: Records) -> pa.LargeStringArray:
        """Returns records as FASTA or FASTQ. Headers keep their bytes, whatever their encoding."""
        kept = pa.record_batch({}) if some.carried is None else some.carried
        headers = words(some.names()).view(pa.large_binary())
        letters = some.letters
        if HEADERS in kept.schema.names:
            headers = pc.binary_slice(kept[HEADERS], 1, 2**31).fill_null(headers)
        if AS_READ in kept.schema.names:
            letters = kept[AS_READ].fill_null(letters)
        parts = [headers, letters, some.qualities][: 2 + (self._suffix in _FASTQ)]
        title, *rest = (without(each, b"\r\n").view(pa.large_string()) for each in parts)
        if len(rest) == 1:
            return joined(">", title, "\n", rest[0], "\n")
        return joined("@", title, "\n", rest[0], "\n+\n", rest[1], "\n")


def _own_columns(records: Records) -> dict[str, pa.Array]:
    if (carried := records.carried) is None:
        return {}
    names = (name for name in carried.schema.names if name.startswith(OWN))
    return {name.removeprefix(OWN): carried[name] for name in names}


def _have_qualities(records: Records) -> bool:
    return records.qualities is not None and not records.qualities.null_count
