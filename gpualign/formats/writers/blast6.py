"""Writes BLAST's twelve columns, whose coordinates count from 1 and include the end."""

from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.formats.writers.lines import LineWriter, fixed, joined, line, text
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows


class Blast6Writer(LineWriter):
    shows_evalues = True

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("blast6", with_codons=True)

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        rows = rows.take(rows.has_columns)
        # BLAST turns the target round; but a protein cannot be, so then blastx turns the query.
        turned = "query" if self.info.settings.get("translate") else "target"
        indices = []
        for side in ("query", "target"):
            ends = rows.numbers(f"{side}_start") + 1, rows.numbers(f"{side}_end")
            indices += list(np.where(rows.minus & (side == turned), ends[::-1], ends))
        return line(
            *(text(rows[name]) for name in ("query_id", "target_id")),
            fixed(100 * rows.numbers("matches") / rows.numbers("length"), 3),
            *(text(rows[name]) for name in ("length", "mismatches", "gap_opens")),
            *map(text, indices),
            *self._significance(rows),
        )

    def _significance(self, rows: Rows) -> tuple[Any, Any]:
        if not self.info.request.evalue:
            return "-1", pa.repeat(pa.scalar("0", pa.large_string()), len(rows))  # as in VSEARCH
        return _scientific(rows.numbers("evalue")), fixed(rows.numbers("bit_score"), 1)


def _scientific(values: Any) -> pa.LargeStringArray:
    """Formats numbers with three digits and an exponent."""
    least = 1e-300
    shown = np.maximum(values, least)
    powers = np.floor(np.log10(shown / 0.9995))  # 9.995 rounds to the next power
    written = joined(fixed(shown / 10**powers, 2), "e", text(powers.astype(np.int64)))
    return pc.if_else(values < least, "0.0", written)
