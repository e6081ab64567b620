"""Writes Parquet. Each row group is encoded by itself, on any thread."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO, get_args

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpualign.formats.writers.footers import Joiner, Struct, parts_of
from gpualign.formats.writers.protocol import Contents, ResultInfo, Writer
from gpualign.results.rows import Rows

# A row group is written once it has this many rows or bytes, which bounds what each thread holds. A
# larger batch is cut at Arrow's own limit for a row group.
_GROUP_ROWS, _GROUP_BYTES, _MOST_ROWS = 2**16, 2**24, 2**20
_MOST_THREADS = 16  # Each thread holds a row group, so more would take over a gigabyte.
# fastparquet misreads, without a word, differences of over 28 bits, and any in pages of version 2.
_WIDEST_DELTA = 2**27


class ParquetWriter(Writer):
    holds = get_args(Contents)

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        self._joiner = Joiner(file)
        self._threads = min(info.threads, _MOST_THREADS)
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="gpualign")
        self._encoding: deque[Future[tuple[memoryview, Struct]]] = deque()
        self._held: list[pa.RecordBatch] = []
        self._share = 0.0  # of a row group

    def write(self, rows: Rows) -> None:
        if len(rows):
            self._held.append(rows.table)
            self._share += max(len(rows) / _GROUP_ROWS, rows.table.nbytes / _GROUP_BYTES)
        if self._share >= 1:
            self._encode_held(ahead=self._threads * (self._threads > 1))

    def flush(self) -> None:
        self._encode_held(ahead=0)

    def finish(self, metadata: dict[str, str]) -> None:
        """Writes the footer.

        The metadata comes last, since the back end may have changed on the way.
        """
        self.flush()
        schema = self.info.schema
        merged = (schema.metadata or {}) | {key.encode(): value for key, value in metadata.items()}
        schema = schema.with_metadata({} if self.info.is_guessed else merged)
        pq.write_metadata(schema, sink := pa.BufferOutputStream())
        self._joiner.finish(parts_of(memoryview(sink.getvalue()))[1])

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        super().close()

    def _encode_held(self, ahead: int) -> None:
        """Starts to encode the rows that are held, and waits until only `ahead` groups are left."""
        table = pa.Table.from_batches(self._held, self.info.schema.remove_metadata())
        self._held, self._share = [], 0
        for first in range(0, len(table), _MOST_ROWS):
            self._encoding.append(self._pool.submit(_encoded, table.slice(first, _MOST_ROWS)))
        while len(self._encoding) > ahead:
            self._joiner.append(*self._encoding.popleft().result())


def _encoded(table: pa.Table) -> tuple[memoryview, Struct]:
    def named(is_kind: Callable[[pa.DataType], bool]) -> list[str]:
        return [field.name for field in table.schema if is_kind(field.type)]

    def is_narrow(name: str) -> bool:
        least, most = pc.min_max(table[name]).as_py().values()
        return least is None or most - least < _WIDEST_DELTA

    # Differences, and no statistics for text, make this up to twice as quick and as small.
    pq.write_table(
        table,
        sink := pa.BufferOutputStream(),
        compression="zstd",
        use_dictionary=[*named(pa.types.is_dictionary), *{"strand"} & {*named(pa.types.is_string)}],
        column_encoding=dict.fromkeys(
            filter(is_narrow, named(pa.types.is_int64)), "DELTA_BINARY_PACKED"
        ),
        data_page_version="1.0",
        write_statistics=named(pa.types.is_primitive),
        write_batch_size=2**14,
        write_page_index=False,
    )
    return parts_of(memoryview(sink.getvalue()))
