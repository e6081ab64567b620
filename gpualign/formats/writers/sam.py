"""SAM, with the targets as references."""

import shutil
import tempfile
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError, OutputError
from gpualign.formats.writers.lines import edits_tag, joined, line, score_tag, text
from gpualign.formats.writers.protocol import Heading, Writer
from gpualign.results.rows import Rows
from gpualign.sequences.records import letters_and_offsets
from gpualign.version import VERSION

_UNMAPPED, _REVERSE, _SECONDARY = 4, 16, 256
# What the specification allows in no query's name, and in no reference's.
_NOT_IN_QUERY, _NOT_IN_TARGET = "[^!-?A-~]", r"^[*=]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]"


class SamWriter(Writer):
    """The header lists the targets, so the lines wait in a temporary file until all are known."""

    needs_sequences = True

    def __init__(self, file: BinaryIO, heading: Heading) -> None:
        super().__init__(file, heading)
        heading.require_paths("sam")
        if heading.settings["alphabet"] == "text":
            raise OptionError("sam cannot hold any text as letters. Write paf or a table.")
        self._body = tempfile.TemporaryFile()  # noqa: SIM115
        self._lengths: dict[str, str] = {}
        self._held: list[pa.Table] = []  # the last query's lines, whose best may be yet to come
        if heading.targets is not None:
            lengths = pc.binary_length(heading.targets.letters)
            self._note_targets(_target_names(heading.targets.names()), lengths)

    def write(self, rows: Rows) -> None:
        for piece in rows.pieces(rows.numbers("query_length")):
            fields, queries = self._fields(piece), piece.numbers("query_index")
            last = int(np.searchsorted(queries, queries[-1]))
            if last or (self._held and self._held[0]["query"][0].as_py() != queries[-1]):
                self._held.append(fields[:last])
                self._release()
            self._held.append(fields[last:])

    def finish(self, metadata: dict[str, str]) -> None:
        self._release()
        self.file.write(b"@HD\tVN:1.6\tSO:unsorted\tGO:query\n")
        for name, length in self._lengths.items():
            self.file.write(f"@SQ\tSN:{name}\tLN:{length}\n".encode())
        self.file.write(f"@PG\tID:gpualign\tPN:gpualign\tVN:{VERSION}\n".encode())
        self._body.seek(0)
        shutil.copyfileobj(self._body, self.file)

    def close(self) -> None:
        self._body.close()
        super().close()

    def _fields(self, rows: Rows) -> pa.Table:
        mapped = rows.numbers("matches") + rows.numbers("mismatches") > 0
        targets = _target_names(rows["target_id"])
        self._note_targets(targets, rows["target_length"])
        letters = pc.replace_substring(rows.whole_queries(), "*", "X")
        if self.heading.settings["alphabet"] == "dna":
            letters = pc.replace_substring(letters, "U", "T")
        letters = pc.if_else(pc.equal(letters, ""), "*", letters)

        clips = (
            rows.numbers("query_start"),
            rows.numbers("query_length") - rows.numbers("query_end"),
        )
        before, after = map(_clip, np.where(rows.minus, clips[::-1], clips))
        cigars = joined(before, text(rows["cigar"]), after)
        places = rows.numbers("target_start") + 1
        aligned = line(
            *(targets, text(places), "255", cigars, "*\t0\t0", letters, "*"),
            *(edits_tag(rows), score_tag(rows)),
        )
        names = pc.replace_substring_regex(text(rows["query_id"]), _NOT_IN_QUERY, "_")
        return pa.table(
            {
                "query": rows["query_index"],
                "merit": np.where(mapped, rows.numbers("score"), -np.inf),
                "name": pc.utf8_slice_codeunits(
                    pc.if_else(pc.equal(names, ""), "*", names), 0, 254
                ),
                "flag": _REVERSE * rows.minus + _UNMAPPED * ~mapped,
                "rest": pc.if_else(mapped, aligned, line("*\t0\t0\t*\t*\t0\t0", letters, "*")),
            }
        )

    def _release(self) -> None:
        """A query's best line is its primary one, and it is unmapped only if all its lines are."""
        if not self._held:
            return
        held, self._held = pa.concat_tables(self._held).combine_chunks(), []
        queries, merits, flags = (held[name].to_numpy() for name in ("query", "merit", "flag"))
        primary = np.zeros(len(held), bool)
        primary[np.lexsort((-merits, queries))[np.diff(queries, prepend=-1) > 0]] = True
        names, rests = held["name"].chunk(0), held["rest"].chunk(0)
        lines = joined(names, text(flags + _SECONDARY * ~primary), rests, between="\t")
        self._body.write(letters_and_offsets(lines.filter(primary | (merits > -np.inf)))[0])

    def _note_targets(self, names: pa.Array, lengths: pa.Array) -> None:
        for entry in joined(names, text(lengths.fill_null(0)), between="\t").unique().to_pylist():
            name, length = entry.split("\t")
            if length != "0" and self._lengths.setdefault(name, length) != length:
                raise OutputError(
                    f"Targets of different lengths are called {name!r}, and SAM could not tell "
                    "them apart. Rename one, or write another format."
                )


def _target_names(ids: pa.Array) -> pa.LargeStringArray:
    return pc.replace_substring_regex(text(ids), _NOT_IN_TARGET, "_")


def _clip(sizes: Any) -> pa.LargeStringArray:
    return pc.if_else(sizes > 0, joined(text(sizes), "S"), "")
