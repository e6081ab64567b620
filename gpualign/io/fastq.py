"""FASTQ: four lines a record as arrays, and anything else line by line."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.batches.records import letters_and_offsets
from gpualign.io.text import Lines, Piece, check_header_sizes, first_words

_VISIBLE = bytes(range(33, 127))


def parse_fastq(piece: Piece) -> tuple[pa.Table, int]:
    lines = Lines(piece.text)
    count = len(lines) // 4
    titles = np.arange(count) * 4
    if not _is_regular(lines, count):
        titles = titles[:0]
    sequences = lines.take(titles + 1)

    line, more_titles = 4 * len(titles), []
    more: list[bytes] = []
    while record := _read_record(piece, lines, line, len(titles) + len(more)):
        title, sequence, line = record
        more_titles.append(title)
        more.append(sequence)
    titles = np.concatenate([titles, np.array(more_titles, np.int64)])
    check_header_sizes(piece, lines.sizes[titles] - 2)
    if not len(titles):
        check_header_sizes(
            piece, lines.sizes[:1] - 2 if len(lines) else np.array([len(piece.text)])
        )
        piece.check_unfinished(0, copies=2)
    sequences = pa.concat_arrays([sequences, pa.array(more, pa.large_binary())])
    table = pa.table({"id": first_words(lines.take(titles)), "sequence": sequences})
    return table, int(lines.offsets[line])


def _is_regular(lines: Lines, count: int) -> bool:
    """Whether the first `count` records are valid, and four lines each."""
    initials = lines.initials[: 4 * count].reshape(-1, 4)
    sizes = lines.sizes[: 4 * count].reshape(-1, 4)
    marked = (
        (initials[:, 0] == ord("@")) & (initials[:, 1] != ord("+")) & (initials[:, 2] == ord("+"))
    )
    if not (marked & (sizes[:, 1] == sizes[:, 3])).all():
        return False
    repeated = np.flatnonzero(sizes[:, 2] > 2) * 4
    titles = [pc.binary_slice(lines.take(repeated + k), 1, 2**31) for k in (0, 2)]
    letters, _ = letters_and_offsets(lines.take(np.arange(1, 4 * count, 2)))
    return titles[0].equals(titles[1]) and not bytes(letters).translate(None, _VISIBLE + b"\n")


def _read_record(piece: Piece, lines: Lines, line: int, k: int) -> tuple[int, bytes, int] | None:
    """The title's line, the sequence and the next line; None if no whole record is left."""
    while line < len(lines) and not lines[line].strip():
        line += 1
    if line == len(lines):
        return None
    title_line, title = line, lines[line].rstrip()
    if not title.startswith(b"@"):
        cause = "it does not begin with '@'. The record before it may have too many lines."
        raise piece.error(k, cause)

    parts = []
    while (line := line + 1) < len(lines) and not lines[line].startswith(b"+"):
        if lines[line].startswith(b"@"):
            raise piece.error(k, "the next title comes before its '+' line. Mend the file.", title)
        parts.append(lines[line].rstrip())
    sequence, quality = b"".join(parts), bytearray()
    if line < len(lines) and lines[line].rstrip()[1:] not in (b"", title[1:]):
        raise piece.error(k, "its '+' line names another record. Mend the file.", title)
    # A quality line may begin with '@' or '+', so only the count tells where the qualities end.
    while len(quality) < len(sequence) and (line := line + 1) < len(lines):
        quality += lines[line].rstrip()
    if line >= len(lines):
        if piece.final:
            raise piece.error(k, "the file ends inside it. Make or copy the file again.", title)
        return None
    if len(quality) != len(sequence):
        cause = f"it has {len(sequence):,} letters, but not as many qualities. Mend the file."
        raise piece.error(k, cause, title)
    if stray := (sequence + quality).translate(None, _VISIBLE):
        raise piece.error(k, f"{chr(stray[0])!r} is neither a letter nor a quality.", title)
    return title_line, sequence, line + 1
