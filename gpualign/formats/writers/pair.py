"""Writes the text of EMBOSS needle and water, which they call srspair."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import warn
from gpualign.escapes import CONTROLS, escaped
from gpualign.formats.writers.lines import LineWriter, words
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows
from gpualign.sequences.records import letters_and_offsets

_WIDTH, _MARGIN = 50, 21  # These are EMBOSS's letters in a line, and the columns before them.
_TITLE_RULE, _RULE, _END_RULE = ("#" + mark * 39 + "\n" for mark in "#=-")


class PairWriter(LineWriter):
    needs_sequences = True
    header = f"{_TITLE_RULE}# Program: gpualign\n# Align_format: srspair\n{_TITLE_RULE}\n"
    footer = 2 * _END_RULE

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("pair")
        self._scoring = [f"Matrix: {escaped(info.scheme.substitution)}"]
        if info.is_guessed:
            self._scoring = ["Matrix: unknown"]
            warn(
                f"The result has lost its scoring, so similar letters are those of "
                f"{info.scheme.substitution}."
            )
        elif "gap_open" in (settings := info.settings):
            self._scoring.append(f"Gap_penalty: {float(settings['gap_open'])}")
            self._scoring.append(f"Extend_penalty: {float(settings['gap_extend'])}")

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        rows = rows.take(rows.has_columns)
        gapped = rows.gapped()
        marks = self._marks(rows, *gapped)
        offsets = np.cumsum([0, *rows.numbers("length")])
        # A colon would end the id for those who read this format.
        ids = (pc.replace_substring(words(rows[n]), ":", "_") for n in ("query_id", "target_id"))
        strings = zip(*(each.to_pylist() for each in (*ids, *gapped)), strict=True)
        names = ["query_start", "query_end", "target_start", "strand", "score"]
        pieces = (marks[start:stop] for start, stop in pairwise(offsets))
        entries = map(self._entry, rows.table.select(names).to_pylist(), strings, pieces)
        return pa.array(entries, pa.large_string())

    def _marks(self, rows: Rows, upper: pa.Array, lower: pa.Array) -> str:
        """Marks equal letters with `|`, others that score above 0 with `:`, the rest with `.`."""
        scheme = self.info.scheme
        operations = rows.operations()
        codes = np.frombuffer(scheme.alphabet.table, np.uint8)
        unequal = operations == ord("X")
        lines = (np.frombuffer(letters_and_offsets(each)[0], np.uint8) for each in (upper, lower))
        a, b = (codes[each[unequal]] for each in lines)
        operations[unequal] = np.where(scheme.matrix[a, b] > 0, ord(":"), ord("."))
        return operations.tobytes().translate(bytes.maketrans(b"=ID", b"|  ")).decode()

    def _entry(self, row: dict[str, Any], texts: tuple[str, ...], marks: str) -> str:
        query, target, upper, lower = texts
        size = len(marks)
        same = marks.count("|")
        counts = {"Identity": same, "Similarity": same + marks.count(":"), "Gaps": marks.count(" ")}
        facts = ["", "Aligned_sequences: 2", f"1: {query}", f"2: {target}", *self._scoring, ""]
        facts.append(f"Length: {size}")
        facts += [f"{k + ':':11} {n:5}/{size} ({n / size:5.1%})" for k, n in counts.items()]
        facts += [f"Score: {round(float(row['score']), 6)}", "", ""]
        minus = row["strand"] == "-"
        above = _numbered(query, upper, row["query_end" if minus else "query_start"], minus)
        below = _numbered(target, lower, row["target_start"], False)
        blocks = (
            f"{next(above)}\n{' ' * _MARGIN}{marks[start : start + _WIDTH]}\n{next(below)}\n\n"
            for start in range(0, size, _WIDTH)
        )
        comments = "".join(f"# {fact}".rstrip() + "\n" for fact in facts)
        return f"{_RULE}{comments}{_RULE}\n{''.join(blocks)}\n"


def _numbered(name: str, letters: str, index: int, backwards: bool) -> Iterator[str]:
    """Yields the numbered lines of one sequence.

    A line of gaps repeats the last letter's number.
    """
    for start in range(0, len(letters), _WIDTH):
        piece = CONTROLS.sub("?", letters[start : start + _WIDTH])
        count = len(piece) - piece.count("-")
        if backwards:
            first, last, index = index + (not count), index - count + 1, index - count
        else:
            first, last, index = index + bool(count), index + count, index + count
        room = _MARGIN - 2 - max(len(str(first)), 6)
        yield f"{name[:room]:{room}} {first:6} {piece} {last:6}"
