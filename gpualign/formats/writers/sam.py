"""Writes SAM, with the targets as references."""

import tempfile
from functools import cache
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpualign.errors import OptionError, OutputError
from gpualign.formats.writers.lines import edits_tag, joined, line, text
from gpualign.formats.writers.protocol import ResultInfo, Writer
from gpualign.results.rows import Rows
from gpualign.scoring.alphabets import DNA, NO_CODE
from gpualign.sequences.records import letters_and_offsets
from gpualign.sequences.work import Indices
from gpualign.version import VERSION

_UNMAPPED, _REVERSE, _SECONDARY = 4, 16, 256
# What the specification allows in no query's name, and in no reference's.
_NOT_IN_QUERY, _NOT_IN_TARGET = "[^!-?A-~]", r"^[*=]|[^0-9A-Za-z!#$%&*+./:;=?@^_|~-]"
_WAITING = pa.schema({"name": pa.large_string(), "flag": pa.int64(), "rest": pa.large_string()})
_BEST = np.dtype([("name", "u8"), ("query", "i8"), ("merit", "f8"), ("line", "i8")])
# As samtools reads a letter: N, and whatever is no IUPAC code, equals nothing.
_BASES = np.array(
    [DNA.table[byte] if chr(byte) in "ACGTURYKMSWBDHV" else NO_CODE for byte in range(256)],
    np.uint8,
)


class SamWriter(Writer):
    """Keeps its lines on disk until the end, when the targets and the primary lines are known."""

    needs_sequences = True

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        info.require_paths("sam")
        if info.settings["alphabet"] == "text":
            raise OptionError("sam cannot hold any text as letters. Write paf or a table.")
        self._body = tempfile.TemporaryFile()  # noqa: SIM115
        self._waiting = pa.ipc.new_stream(self._body, _WAITING)
        self._lengths: dict[str, str] = {}
        self._bests = [np.empty(0, _BEST)]  # of each run of lines that share their name
        self._count = 0
        for targets in info.targets:
            self._note_targets(_target_names(targets.names()), pa.array(targets.lengths))

    def write(self, rows: Rows) -> None:
        for piece in rows.pieces(rows.numbers("query_length") + rows.numbers("length")):
            mapped = piece.numbers("matches") + piece.numbers("mismatches") > 0
            self._waiting.write_batch(lines := self._lines(piece, mapped))
            found = np.empty(len(piece), _BEST)
            found["name"] = _fingerprints(lines["name"])
            found["query"] = piece.numbers("query_index")
            found["merit"] = np.where(mapped, piece.numbers("score"), -np.inf)
            found["line"] = self._count + np.arange(len(piece))
            self._count = self._count + len(piece)
            runs = np.cumsum(_changes(found["name"]) | _changes(found["query"]))
            self._bests.append(found[_best_of_each(runs, found["merit"])])

    def finish(self, metadata: dict[str, str]) -> None:
        """Writes the header and the lines. A name's best line is primary.

        Its unmapped lines are dropped, unless they are of another record with the same name.
        """
        bests = np.concatenate(self._bests)
        primary = listed = np.sort(bests["line"][_best_of_each(bests["name"], bests["merit"])])
        if self.info.record["command"] != "pairs":
            listed = np.sort(bests["line"][_best_of_each(bests["query"], bests["merit"])])
        grouping = "\tGO:query" * bool(_changes(bests["name"]).sum() == len(primary))
        self.file.write(f"@HD\tVN:1.6\tSO:unsorted{grouping}\n".encode())
        for name, length in self._lengths.items():
            self.file.write(f"@SQ\tSN:{name}\tLN:{length}\n".encode())
        self.file.write(f"@PG\tID:gpualign\tPN:gpualign\tVN:{VERSION}\n".encode())
        self._waiting.close()
        self._body.seek(first := 0)
        for lines in pa.ipc.open_stream(self._body):
            numbers, first = first + np.arange(len(lines)), first + len(lines)
            flags = lines["flag"].to_numpy() + _SECONDARY * ~_among(numbers, primary)
            whole = joined(lines["name"], text(flags), lines["rest"], between="\t")
            shown = whole.filter(_among(numbers, listed) | (flags & _UNMAPPED == 0))
            self.file.write(letters_and_offsets(shown)[0])

    def close(self) -> None:
        self._body.close()
        super().close()

    def _lines(self, rows: Rows, mapped: NDArray[np.bool_]) -> pa.RecordBatch:
        targets = _target_names(rows["target_id"])
        self._note_targets(targets, rows["target_length"])
        letters = pc.replace_substring(rows.whole_queries(), "*", "X")
        if is_dna := self.info.settings["alphabet"] == "dna":
            letters = pc.replace_substring(letters, "U", "T")
        letters = pc.if_else(pc.equal(letters, ""), "*", letters)
        read = joined(letters, _qualities(rows), between="\t")

        left = rows.numbers("query_length") - rows.numbers("query_end")
        clips = rows.numbers("query_start"), left
        before, after = map(_clip, np.where(rows.minus, clips[::-1], clips))
        cigars = joined(before, text(rows["cigar"]), after)
        indices = rows.numbers("target_start") + 1
        edits = joined("NM:i:", text(_differences(rows))) if is_dna else edits_tag(rows)
        tags = edits, _score_tags(rows)
        aligned = line(targets, text(indices), "255", cigars, "*\t0\t0", read, *tags)
        names = pc.replace_substring_regex(text(rows["query_id"]), _NOT_IN_QUERY, "_")
        names = pc.utf8_slice_codeunits(pc.if_else(pc.equal(names, ""), "*", names), 0, 254)
        rests = pc.if_else(mapped, aligned, line("*\t0\t0\t*\t*\t0\t0", read))
        flags = _REVERSE * rows.minus + _UNMAPPED * ~mapped
        return pa.record_batch([names, flags, rests], _WAITING)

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


def _differences(rows: Rows) -> Indices:
    """Counts each row's edits as samtools does."""
    upper, lower = (
        _BASES[np.frombuffer(letters_and_offsets(each)[0], np.uint8)] for each in rows.gapped()
    )
    before = np.concatenate([[0], np.cumsum((upper != lower) | (upper == NO_CODE))])
    return np.asarray(np.diff(before[np.cumsum(rows.numbers("length"))], prepend=0))


def _qualities(rows: Rows) -> Any:
    assert rows.queries is not None
    if (known := rows.queries.records.qualities) is None:
        return "*"
    found = pc.ascii_rtrim_whitespace(known.take(rows.queries.indices).view(pa.large_string()))
    found = pc.if_else(rows.minus, pc.utf8_reverse(found), found)
    sizes = rows.numbers("query_length")
    fits = pc.equal(pc.binary_length(found), np.where(sizes > 0, sizes, -1))
    return pc.if_else(fits.fill_null(False), found, "*")


def _score_tags(rows: Rows) -> pa.LargeStringArray:
    """Returns the tag AS, a whole number of 32 bits, and beside it any score that is not one."""
    scores = rows.numbers("score")
    whole = np.rint(scores).clip(-(2**31), 2**31 - 1).astype(np.int64)
    exact = pc.if_else(whole != scores, joined("\tas:f:", text(scores)), "")
    return joined("AS:i:", text(whole), exact)


def _fingerprints(names: pa.LargeStringArray) -> NDArray[np.uint64]:
    """Hashes each name to eight bytes, so that millions of them take little memory."""
    letters, offsets = letters_and_offsets(names)
    indices = np.arange(len(letters)) - np.repeat(offsets[:-1], np.diff(offsets))
    return np.add.reduceat(_random_words()[indices, np.frombuffer(letters, np.uint8)], offsets[:-1])


@cache
def _random_words() -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=(254, 128), dtype=np.uint64)


def _changes(keys: Any) -> NDArray[np.bool_]:
    return np.append(True, keys[1:] != keys[:-1])[: len(keys)]


def _best_of_each(keys: Any, rank_values: Any) -> Indices:
    order = np.lexsort((-rank_values, keys))
    return order[_changes(keys[order])]


def _among(numbers: Indices, ascending: Indices) -> NDArray[np.bool_]:
    return np.asarray(ascending.take(np.searchsorted(ascending, numbers), mode="clip") == numbers)
