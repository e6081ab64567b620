"""Parses FASTQ: with array operations where a record is four lines, and otherwise line by line."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.formats.readers.pieces import (
    FAULTS,
    HEADERS,
    QUALITIES,
    Lines,
    Piece,
    check_header_sizes,
    first_words,
)
from gpualign.formats.readers.plain_records import plain_records
from gpualign.sequences.records import letters_and_offsets

_VISIBLE = bytes(range(33, 127))
# The record after a broken one is looked for within this many bytes: a very long read.
_LONGEST_SEARCH = 2**24
_LETTERS = re.compile(rb"[A-Za-z*.\s-]*")


class _Record(NamedTuple):
    title: int  # its first line
    stop: int
    letters: bytes = b""
    fault: str | None = None
    qualities: bytes | None = None


def parse_fastq(piece: Piece) -> tuple[pa.Table, int]:
    # While one long record is still coming in, its lines are not worth a look.
    is_pending = not piece.final and b"\n+" not in piece.text and b"\n@" not in piece.text
    if not is_pending and (found := plain_records(piece, len(piece.text), is_fastq=True)):
        return found
    lines = Lines(piece.text, piece.text.find(b"\n") + 1 if is_pending else None)
    count = len(lines) // 4
    titles = np.arange(count) * 4
    if not _is_regular(lines, count):
        titles = titles[:0]
    sequences, qualities = lines.take(titles + 1), lines.take(titles + 3)

    line = 4 * len(titles)
    more = []
    while record := _read_record(piece, lines, line):
        more.append(record)
        line = record.stop
    faults = [pa.nulls(len(titles), pa.string()), pa.array([r.fault for r in more], pa.string())]
    titles = np.concatenate([titles, np.array([each.title for each in more], np.int64)])
    check_header_sizes(piece, lines.sizes[titles] - 2)
    if not len(titles):
        sizes = lines.sizes[:1] - 2 if len(lines) else np.array([len(piece.text)])
        check_header_sizes(piece, sizes)
        piece.check_unfinished(copies=1 if is_pending else 2)
    letters = pa.array([each.letters for each in more], pa.large_binary())
    sequences = pa.concat_arrays([sequences, letters])
    headers = lines.take(titles)
    ids = pc.if_else(lines.initials[titles] == ord("@"), first_words(piece, headers), "")
    further = pa.array([each.qualities for each in more], pa.large_binary())
    qualities = pa.chunked_array([qualities, further])
    columns = {"id": ids, "sequence": sequences, QUALITIES: qualities, HEADERS: headers}
    table = pa.table(columns | {FAULTS: pa.concat_arrays(faults)})
    return table, int(lines.offsets[line])


def _is_regular(lines: Lines, count: int) -> bool:
    """Says whether the first `count` records are valid, and four lines each."""
    initials = lines.initials[: 4 * count].reshape(-1, 4)
    sizes = lines.sizes[: 4 * count].reshape(-1, 4)
    header, second, third = initials[:, :3].T
    marked = (header == ord("@")) & (second != ord("+")) & (third == ord("+"))
    if not (marked & (sizes[:, 1] == sizes[:, 3])).all():
        return False
    repeated = np.flatnonzero(sizes[:, 2] > 2) * 4
    titles = [pc.binary_slice(lines.take(repeated + k), 1, 2**31) for k in (0, 2)]
    letters, _ = letters_and_offsets(lines.take(np.arange(1, 4 * count, 2)))
    return titles[0].equals(titles[1]) and not bytes(letters).translate(None, _VISIBLE + b"\n")


def _read_record(piece: Piece, lines: Lines, line: int) -> _Record | None:
    """Reads the next record from this line on, or returns None if no whole one is left."""
    while line < len(lines) and not lines[line].strip():
        line += 1
    if line == len(lines):
        return None
    first = line
    title = lines[line].rstrip()
    if not title.startswith(b"@"):
        cause = "it does not begin with '@', so the record before it may have too many lines"
        return _broken(piece, lines, first, cause)

    parts = []
    while (line := line + 1) < len(lines) and not lines[line].startswith(b"+"):
        if lines[line].startswith(b"@"):
            return _broken(piece, lines, first, "the next title comes before its '+' line")
        parts.append(lines[line].rstrip())
    sequence = b"".join(parts)
    quality = bytearray()
    if line < len(lines) and lines[line].rstrip()[1:] not in (b"", title[1:]):
        return _broken(piece, lines, first, "its '+' line names another record")
    # A quality line may begin with '@' or '+', so only the count tells where the qualities end.
    while len(quality) < len(sequence) and (line := line + 1) < len(lines):
        quality += lines[line].rstrip()
    if line >= len(lines):
        return _broken(piece, lines, first, "the file ends inside it") if piece.final else None
    if len(quality) != len(sequence):
        cause = f"it has {len(sequence):,} letters, but not as many qualities"
        if quality[len(sequence) :].startswith(b"@") and _begins_letters(lines, line + 1):
            cause = "the next title follows its qualities. Put a line break before the '@'"
        return _broken(piece, lines, first, cause)
    if stray := (sequence + quality).translate(None, _VISIBLE):
        return _Record(first, line + 1, fault=f"{chr(stray[0])!r} is no letter and no quality")
    return _Record(first, line + 1, sequence, qualities=bytes(quality))


def _broken(piece: Piece, lines: Lines, first: int, cause: str) -> _Record | None:
    """Returns a faulty record that reaches to the next line which looks like the start of one."""
    stop = next((k for k in range(first + 1, len(lines)) if _begins_record(lines, k)), len(lines))
    is_settled = piece.final or lines.offsets[-1] - lines.offsets[first] > _LONGEST_SEARCH
    return _Record(first, stop, fault=cause) if stop < len(lines) or is_settled else None


def _begins_record(lines: Lines, line: int) -> bool:
    """Says whether a title is here, followed by any lines of letters and a '+' line."""
    return lines[line].startswith(b"@") and _begins_letters(lines, line + 1)


def _begins_letters(lines: Lines, line: int) -> bool:
    others = (lines[k] for k in range(line, len(lines)) if not _LETTERS.fullmatch(lines[k]))
    return next(others, b"").startswith(b"+")
