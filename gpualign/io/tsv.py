"""Writes tab-separated text with a header. A null is an empty field."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.batches.records import letters_and_offsets
from gpualign.errors import OutputError
from gpualign.views.escapes import CONTROLS, escaped

_ROWS = 2**15  # formatted at a time
_TAB, _NEWLINE, _NOTHING = (pa.scalar(text, pa.large_string()) for text in ("\t", "\n", ""))


class TsvWriter:
    def __init__(self, file: BinaryIO, schema: pa.Schema) -> None:
        self._file = file
        # Held back until the first rows, so that a job that fails at once prints nothing.
        self._header = ("\t".join(map(escaped, schema.names)) + "\n").encode()

    def write(self, batch: pa.RecordBatch) -> None:
        for start in range(0, len(batch), _ROWS):
            rows = batch.slice(start, _ROWS)
            *fields, last = (_as_text(name, rows[name]) for name in rows.schema.names)
            ended = pc.binary_join_element_wise(last, _NOTHING, _NEWLINE, null_handling="replace")
            lines = pc.binary_join_element_wise(*fields, ended, _TAB, null_handling="replace")
            self._write_header()
            self._file.write(letters_and_offsets(lines)[0])

    def finish(self, metadata: dict[str, str]) -> None:
        self._write_header()

    def close(self) -> None:
        self._file.flush()

    def _write_header(self) -> None:
        self._file.write(self._header)
        self._header = b""


def _as_text(name: str, column: pa.Array) -> pa.LargeStringArray:
    if pa.types.is_dictionary(column.type):
        return _as_text(name, column.dictionary).take(column.indices)
    try:
        text = column.cast(pa.large_string())
    except pa.ArrowException:
        raise OutputError(f"Column {name!r} ({column.type}) is not text. Write Parquet.") from None
    if pa.types.is_primitive(column.type):
        return text
    # In UTF-8, the second range of control codes begins with the byte C2.
    suspects = bytes([*range(32), 127, 0xC2])
    letters = bytes(letters_and_offsets(text)[0])
    if len(letters.translate(None, suspects)) == len(letters) or not CONTROLS.search(
        letters.decode()
    ):
        return text
    return pa.array([cell and escaped(cell) for cell in text.to_pylist()], pa.large_string())
