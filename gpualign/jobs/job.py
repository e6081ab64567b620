"""A whole job: read, pack, plan, align, tabulate. Iterating over one runs it."""

import json
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict
from itertools import chain
from typing import Any, TypeVar

import pyarrow as pa

import gpualign
from gpualign.backends.choice import choose_backend
from gpualign.backends.protocol import Backend
from gpualign.batches.batch import Batch, Hits, Side
from gpualign.batches.packed import Encoder
from gpualign.batches.records import Records, concatenated
from gpualign.batches.table import FORMAT_VERSION, result_schema, tabulate
from gpualign.jobs.hits import find_hits
from gpualign.jobs.overlap import Poll, in_order
from gpualign.jobs.plan import Limits, block_batches, pair_batches
from gpualign.options import SAMPLE_RECORDS, Options, Request
from gpualign.scoring.scheme import warn_of_odd_scoring

Chunk = TypeVar("Chunk")

# A row takes some 40 bytes with a score alone, and some 400 with its path.
_SCORE_ROWS, _PATH_ROWS = 2**21, 2**17
_PATH_LETTERS = 2**28  # keeps a batch's CIGARs within an Arrow string column


class Job:
    def __init__(self, options: Options, request: Request, backend: Backend | None = None) -> None:
        self.options, self.request = options, request
        self.backend = backend or choose_backend(options)
        self.total: int | None = None  # pairs, where known ahead
        self.pairs_done = self.cells_done = self.rows_done = 0

    def pairs(self, chunks: Iterable[tuple[Records, Records]]) -> "Job":
        head, chunks = _peek(chunks, lambda chunk: len(chunk[0]))
        queries, targets = (concatenated(side) for side in zip(*head, strict=True))
        carried = queries.carried and queries.carried.schema
        self._settle({"command": "pairs"}, [queries, targets], carried)
        self._batches: Iterator[Batch] = (
            batch
            for chunk in chunks
            for batch in pair_batches(self._side(chunk[0]), self._side(chunk[1]), self._limits)
        )
        return self

    def all_vs_all(self, sequences: Iterable[Records], include_self: bool) -> "Job":
        records = concatenated(sequences)
        self._settle({"command": "all-vs-all", "include_self": bool(include_self)}, [records])
        side, offset = self._side(records), 0 if include_self else 1
        self.total = (len(records) - offset) * (len(records) - offset + 1) // 2
        self._batches = block_batches(side, side, offset, self._limits)
        return self

    def search(self, queries: Iterable[Records], targets: Iterable[Records]) -> "Job":
        head, queries = _peek(queries, len)
        records = concatenated(targets)
        self._settle({"command": "search"}, [concatenated(head), records])
        side = self._side(records)
        self._batches = (
            batch
            for chunk in queries
            for batch in block_batches(self._side(chunk), side, None, self._limits)
        )
        return self

    def __iter__(self) -> Generator[pa.RecordBatch, None, None]:
        def align(batch: Batch, poll: Poll) -> tuple[Batch, Hits]:
            return batch, find_hits(self.backend, self.scheme, self.request, batch, poll)

        with closing(in_order(align, self._batches, self.backend.slots)) as results:
            for batch, hits in results:
                self.pairs_done += len(batch.work)
                self.cells_done += batch.cells * (2 if self.options.strand == "both" else 1)
                self.rows_done += len(hits.scores)
                yield tabulate(self.schema, self.scheme, batch, hits)
        self._encoder.warn_of_lacking()

    def table(self) -> pa.Table:
        table = pa.Table.from_batches(list(self), self.schema)
        return table.replace_schema_metadata(self.metadata())

    def metadata(self) -> dict[str, str]:
        """How to make this result again. The back end is final once the job has run."""
        made = {"format_version": FORMAT_VERSION, "version": gpualign.__version__}
        options = {"options": self.scheme.settings, "request": asdict(self.request)}
        record = made | {"backend": self.backend.name} | self._shape | options
        return {"gpualign": json.dumps(record)}

    def _settle(
        self, shape: dict[str, Any], inputs: list[Records], carried: pa.Schema | None = None
    ) -> None:
        self.scheme = self.options._scheme_for(
            letters.as_py() for records in inputs for letters in records.letters[:SAMPLE_RECORDS]
        )
        self.request.cutoff(self.scheme)
        warn_of_odd_scoring(self.scheme)
        self._shape = shape | {"inputs": [records.source for records in inputs]}
        self._encoder = Encoder(self.scheme)
        schema = result_schema(
            self.scheme, self.request.report, shape["command"] != "pairs", carried
        )
        self.schema = schema.with_metadata(self.metadata())

    def _side(self, records: Records) -> Side:
        return Side(records, self._encoder.pack(records))

    @property
    def _limits(self) -> Limits:
        request = self.request
        few_paths = request.top is not None and not request.filters_paths
        many_paths = (request.report == "alignment" or request.filters_paths) and not few_paths
        return Limits(
            pairs=_PATH_ROWS if many_paths else _SCORE_ROWS,
            cells=self.backend.batch_cells,
            letters=_PATH_LETTERS if many_paths else 2**62,
            # Eight for each second of one processor's work.
            fewest_pairs=max(1, self.backend.batch_cells // (2 * 10**10) * 8),
            whole_queries=request.top is not None,
            pair_cells=self.options.max_cells,
        )


def _peek(
    chunks: Iterable[Chunk], size: Callable[[Chunk], int]
) -> tuple[list[Chunk], Iterator[Chunk]]:
    """The chunks that hold the sample, and then all chunks."""
    rest, head = iter(chunks), []
    for chunk in rest:
        head.append(chunk)
        if sum(map(size, head)) >= SAMPLE_RECORDS:
            break
    return head, chain(head, rest)
