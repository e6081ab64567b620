"""Joins Parquet files of one schema, which Arrow cannot, so that threads can encode one file.

A file is a mark, its row groups, and a footer in Thrift's compact protocol that says where those
are. Field numbers are from parquet.thrift.
"""

import io
import struct
from typing import Any, BinaryIO

MARK = b"PAR1"
Struct = dict[int, tuple[int, Any]]  # each field's type and value; numbers stay zigzag-coded
_BYTE, _I64, _DOUBLE, _BINARY, _LIST, _STRUCT = 3, 6, 7, 8, 9, 12
_NUM_ROWS, _ROW_GROUPS = 3, 4  # of FileMetaData
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7  # of RowGroup
_CHUNK_OFFSET, _META_DATA = 2, 3  # of ColumnChunk
_PAGE_OFFSETS = 9, 10, 11  # of ColumnMetaData


class Joiner:
    """Writes the row groups of several Parquet files as one file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = len(MARK)
        self._rows = 0
        self._groups: list[bytes] = []
        file.write(MARK)

    def append(self, body: memoryview, footer: Struct) -> None:
        """Adds the row groups of a file that has no page index and no Bloom filter."""
        for group in footer[_ROW_GROUPS][1][1]:
            group.pop(_ORDINAL, None)
            self._shift(group, _GROUP_OFFSET)
            for chunk in group[_COLUMNS][1][1]:
                self._shift(chunk, _CHUNK_OFFSET)
                self._shift(chunk[_META_DATA][1], *_PAGE_OFFSETS)
            self._groups.append(_packed(group))
        self._file.write(body)
        self._position += len(body)
        self._rows += footer[_NUM_ROWS][1] // 2

    def finish(self, footer: Struct) -> None:
        """Writes the footer, given that of an empty file with the same schema."""
        rows = {_NUM_ROWS: (_I64, 2 * self._rows), _ROW_GROUPS: (_LIST, (_STRUCT, self._groups))}
        packed = _packed(footer | rows)
        self._file.write(packed + struct.pack("<I", len(packed)) + MARK)

    def _shift(self, fields: Struct, *numbers: int) -> None:
        for number in numbers:
            if number in fields and fields[number][1]:
                fields[number] = _I64, fields[number][1] + 2 * (self._position - len(MARK))


def parts_of(file: memoryview) -> tuple[memoryview, Struct]:
    """Splits a Parquet file into its row groups and its footer."""
    start = len(file) - 8 - struct.unpack("<I", file[-8:-4])[0]
    return file[len(MARK) : start], _read(io.BytesIO(file[start:-8]), _STRUCT)


def _read(stream: io.BytesIO, kind: int) -> Any:
    if kind == _STRUCT:
        fields, number = {}, 0
        while head := stream.read(1)[0]:
            number = number + (head >> 4) if head >> 4 else _read(stream, _I64) // 2
            fields[number] = head & 15, None if head & 15 < _BYTE else _read(stream, head & 15)
        return fields
    if kind == _LIST:
        count, kind = divmod(stream.read(1)[0], 16)
        count = count if count < 15 else _read(stream, _I64)
        return kind, [_read(stream, kind) for _ in range(count)]
    if kind == _BINARY:
        return stream.read(_read(stream, _I64))
    if kind <= _BYTE or kind == _DOUBLE:
        return stream.read(8 if kind == _DOUBLE else 1)
    assert kind <= _I64, "a footer holds no set or map"
    value = shift = 0
    while (byte := stream.read(1)[0]) > 127:
        value, shift = value | (byte & 127) << shift, shift + 7
    return value | byte << shift


def _packed(fields: Struct) -> bytes:
    _write(out := bytearray(), _STRUCT, fields)
    return bytes(out)


def _write(out: bytearray, kind: int, value: Any) -> None:
    if isinstance(value, int):
        while value > 127:
            out.append(value & 127 | 128)
            value >>= 7
        out.append(value)
    elif isinstance(value, bytes):  # Unless it is binary, it is already packed.
        if kind == _BINARY:
            _write(out, _I64, len(value))
        out += value
    elif kind == _LIST:
        kind, items = value
        out.append(min(len(items), 15) << 4 | kind)
        if len(items) >= 15:
            _write(out, _I64, len(items))
        for each in items:
            _write(out, kind, each)
    elif kind == _STRUCT:
        last = 0
        for number, (kind, each) in sorted(value.items()):
            if number - last <= 15:
                out.append(number - last << 4 | kind)
            else:
                out.append(kind)
                _write(out, _I64, 2 * number)
            _write(out, kind, each)  # A truth value adds nothing, since it is its field's type.
            last = number
        out.append(0)
