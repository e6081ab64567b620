"""Recognises a file's format from its content, and gives its tables.

The larger readers are imported when they are needed, so that a small job starts quickly.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from types import FunctionType
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from gpualign.errors import InputError, warn
from gpualign.formats.readers import feather, parquet
from gpualign.formats.readers.annotated import annotated_format, read_annotated
from gpualign.formats.readers.columns import TableSpec
from gpualign.formats.readers.fasta import parse_fasta, parse_text_fasta
from gpualign.formats.readers.fastq import parse_fastq
from gpualign.formats.readers.folders import PARQUET_MAGIC
from gpualign.formats.readers.pieces import Parser, parsed
from gpualign.formats.readers.source import Source, as_text, reading, unpacked
from gpualign.formats.storage.disk import LocalFile
from gpualign.spill import Spill

if TYPE_CHECKING:
    from gpualign.formats.readers.archives import Archive

_ZIP_MAGICS, _BAM_MAGIC = (b"PK\3\4", b"PK\5\6"), b"BAM\1"
_BLOCKS_IN_MEMORY = 4
_SAM_START = re.compile(
    rb"@(?:HD|SQ|RG|PG)\t[A-Za-z]{2}:|@CO\t.*\n(?![A-Za-z]*\n\+)|[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t(?:\*|(?:\d+[MIDNSHP=X])+)\t"
)
_PSSM_START = re.compile(
    rb"\s*(?:Last position-specific scoring matrix|(?:[A-Z] +){19}[A-Z].*\n +1 )"
)
# A FASTA file may have this much other text above its first record: a few pages.
_LONGEST_PREFACE = 2**16
_PREAMBLE = re.compile(rb"(?:[ \t\f\v]*+(?:[;#!][^\n]*+)?+\n)*+[ \t]*+")
_JSON_UNDER_TEXT = rb'(?:[^\n]{,1000}+\n){1,50}?(?= *\{ *"[^\n]*" *:[^\n]*\} *(?:\n|$))'
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel workbook. Save it as xlsx or CSV",
    b"CRAM": "is CRAM. Convert it with `samtools fastq`",
    b"FEA1": "is Feather of version 1. Save it again with a current Arrow",
}


class Content(NamedTuple):
    """The records of one file, or of one member of an archive."""

    name: str
    is_table: bool  # if not, its tables have the columns `id` and `sequence`
    tables: Iterable[pa.Table]
    types_may_change: bool = False  # from one of its tables to the next


def contents(source: Source, spec: TableSpec) -> Iterator[Content]:
    """Yields the content of a file, or that of each member of an archive."""
    blocks = source.blocks()
    head = next(blocks, b"")
    if not head.startswith((PARQUET_MAGIC, *feather.MAGICS, *_ZIP_MAGICS)):
        yield _streamed(source, chain([head], blocks), spec)
        return
    with reading(source.name):
        # These are read from their end, so a pipe or a compressed file goes to a spill first.
        is_plain_file = source.begins_with(head[:4])
        file = source.location.open() if is_plain_file else _spilled(head, blocks)
        with file:
            yield from _seekable(source, head, file, spec)


def _seekable(
    source: Source, head: bytes, file: Any, spec: TableSpec, within: "Archive | None" = None
) -> Iterator[Content]:
    if not head.startswith(_ZIP_MAGICS):
        read = parquet.read_file if head.startswith(PARQUET_MAGIC) else feather.read_feather
        yield Content(source.name, True, read(source, file, spec.columns))
        return
    from gpualign.formats.readers.archives import Archive

    if (archive := Archive(source.name, file)).is_workbook:
        blocks = _guarded(source.name, archive.sheet(spec.columns))
        yield _as_text(source, within.metered(blocks) if within else blocks, spec)
    elif within:
        raise InputError(f"{source.name} is an archive within an archive. Unpack it first.")
    else:
        for name, member in archive.members(spec.is_genomes):
            inner = Source(LocalFile(name), source.read_state)
            blocks = archive.metered(unpacked(name, member))
            inner.kind = "stream"
            head = next(blocks, b"")
            if head.startswith((PARQUET_MAGIC, *feather.MAGICS, *_ZIP_MAGICS)):
                yield from _seekable(inner, head, _spilled(head, blocks), spec, archive)
            else:
                yield _streamed(inner, chain([head], blocks), spec)


def _spilled(head: bytes, rest: Iterator[bytes]) -> Any:
    """Returns a stream as a file that can seek. A short one stays in memory."""
    blocks = [head, *islice(rest, _BLOCKS_IN_MEMORY)]
    if len(blocks) <= _BLOCKS_IN_MEMORY:
        return pa.BufferReader(b"".join(blocks))
    spill = Spill()
    for block in chain(blocks, rest):
        spill.append(memoryview(block))
    return pa.BufferReader(spill.whole())


def _guarded(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    with reading(name):
        yield from blocks


def _streamed(source: Source, blocks: Iterator[bytes], spec: TableSpec) -> Content:
    blocks = chain([head := next(blocks)], blocks)
    if head.startswith(_BAM_MAGIC):
        from gpualign.formats.readers.sam import read_bam

        return Content(source.name, False, read_bam(source, blocks))
    if (cause := _UNREAD.get(head[:4])) and b"\0" in head[:64]:
        raise InputError(f"{source.name} {cause}.")
    return _as_text(source, as_text(blocks), spec)


def _as_text(source: Source, blocks: Iterator[bytes], spec: TableSpec) -> Content:
    name = source.name
    head = next(blocks, b"")
    if head.startswith((b"HMMER3", b"HMMER2", b"HHsearch 1")):
        raise InputError(
            f"{name} is a hidden Markov model, which gpualign cannot score. Give the alignment "
            "that it was built from, with search --profiles."
        )
    if _PSSM_START.match(head):
        from gpualign.formats.readers.profiles import read_pssm

        return Content(name, False, read_pssm(name, chain([head], blocks)))
    if format := annotated_format(head.lstrip()):
        return Content(name, False, read_annotated(name, chain([head.lstrip()], blocks), format))
    parse, start = _text_format(name, head, spec)
    is_table = not isinstance(parse, FunctionType)  # A table's parser is an object.
    tables = parsed(name, chain([head[start:]], blocks), parse, source.read_state.threads)
    if source.kind == "file" and not is_table:  # A thread that waits on a pipe cannot be stopped.
        tables = source.ahead(tables)
    return Content(name, is_table, tables, getattr(parse, "types_may_change", False))


def _text_format(name: str, head: bytes, spec: TableSpec) -> tuple[Parser, int]:
    """Returns the parser for a text, and the byte at which its records start."""
    preamble = _PREAMBLE.match(head)
    start = preamble.end() if preamble else 0
    if _SAM_START.match(head, start):
        from gpualign.formats.readers.sam import parse_sam

        return parse_sam, start
    as_fasta = parse_text_fasta if spec.any_text else parse_fasta
    if head[start : start + 1] in (b">", b"@", b""):
        return parse_fastq if head.startswith(b"@", start) else as_fasta, start
    from gpualign.formats.readers.delimited import Delimited
    from gpualign.formats.readers.json_lines import JsonLines

    if re.compile(rb'\{\s*["}]').match(head, start):
        return JsonLines(spec.columns), start
    if re.compile(rb'\[\s*[{"]').match(head, start):
        raise InputError(f"{name} is a JSON array. Save it as JSON Lines: one object a line.")
    if found := re.compile(_JSON_UNDER_TEXT).match(head, start):
        warn(f"{name}: skipped the text above its first JSON object.")
        return JsonLines(spec.columns), found.end()
    try:
        table = Delimited(name, head, spec)
    except InputError:
        start = head.find(b"\n>", 0, _LONGEST_PREFACE) + 1
        if not start or b"\0" in head[:start]:
            raise
        warn(f"{name}: skipped the text above its first '>' line.")
        return as_fasta, start
    return table, table.start
