"""Writes aligned FASTA: two records for each alignment."""

from typing import BinaryIO

import pyarrow as pa

from gpualign.errors import OptionError
from gpualign.formats.writers.lines import LineWriter, joined, text, words
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows


class FastaWriter(LineWriter):
    needs_sequences = True

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("fasta")
        if info.settings["alphabet"] == "text":
            raise OptionError(
                "fasta cannot hold any text as letters. Write a table with --aligned."
            )

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        rows = rows.take(rows.has_columns)
        parts = []
        strands = text(rows["strand"]), "+"
        for side, letters, strand in zip(("query", "target"), rows.gapped(), strands, strict=True):
            start, end = text(rows.numbers(f"{side}_start") + 1), text(rows[f"{side}_end"])
            parts += [">", words(rows[f"{side}_id"]), " ", start, "-", end, " ", strand]
            parts += ["\n", letters, "\n"]
        return joined(*parts)
