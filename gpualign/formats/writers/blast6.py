"""Writes BLAST's twelve columns, whose coordinates count from 1 and include the end."""

from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.dispatch import host_backend
from gpualign.errors import OptionError
from gpualign.evalues.search_space import SearchSpace, search_space
from gpualign.formats.writers.lines import LineWriter, fixed, joined, line, text
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.options import Options
from gpualign.results.rows import Rows
from gpualign.scoring.gaps import A_FUNCTION


class Blast6Writer(LineWriter):
    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("blast6", with_codons=True)
        self._stored = info.record["request"]["evalue"]
        self._space = None if self._stored or info.is_guessed else _search_space(info)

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
        if self._space is not None:
            scores = rows.numbers("score") * self._space.scheme.scale
            found = self._space.columns(
                scores, *map(rows.numbers, ("query_length", "target_length"))
            )
        elif self._stored:
            found = {name: rows.numbers(name) for name in ("evalue", "bit_score")}
        else:
            return "-1", pa.repeat(pa.scalar("0", pa.large_string()), len(rows))  # as in VSEARCH
        return _scientific(found["evalue"]), fixed(found["bit_score"], 1)


def _search_space(info: ResultInfo) -> SearchSpace | None:
    """Returns the search space of a result, or None if its scoring has no E-values."""
    targets = info.record.get("targets")
    if info.scheme.local and info.settings.get("gap_cost") != A_FUNCTION:
        backend = host_backend(Options())
        with suppress(OptionError):
            size = targets and (targets["letters"], targets["valid"])
            return search_space(info.scheme, backend, size)
    return None


def _scientific(values: Any) -> pa.LargeStringArray:
    """Formats numbers with three digits and an exponent."""
    least = 1e-300
    shown = np.maximum(values, least)
    powers = np.floor(np.log10(shown / 0.9995))  # 9.995 rounds to the next power
    written = joined(fixed(shown / 10**powers, 2), "e", text(powers.astype(np.int64)))
    return pc.if_else(values < least, "0.0", written)
