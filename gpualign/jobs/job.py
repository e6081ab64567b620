"""A whole job: read, pack, plan, align, tabulate. Iterating over one runs it."""

import json
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, replace
from itertools import chain
from typing import Any, TypeVar

import pyarrow as pa

import gpualign
from gpualign.backends.choice import choose_backend
from gpualign.backends.protocol import Backend, Task
from gpualign.batches.batch import Batch, Hits, Side
from gpualign.batches.packed import Encoder
from gpualign.batches.records import Records, concatenated
from gpualign.batches.table import FORMAT_VERSION, result_schema, tabulate
from gpualign.errors import OptionError
from gpualign.jobs.find import find_occurrences, options_for_find
from gpualign.jobs.hits import find_hits
from gpualign.jobs.overlap import Poll, in_order
from gpualign.jobs.plan import Limits, block_batches, pair_batches
from gpualign.jobs.significance import SearchSpace, search_space
from gpualign.options import SAMPLE_RECORDS, Options, Request
from gpualign.scoring.oddities import warn_of_odd_scoring
from gpualign.scoring.scheme import LONGEST_SEQUENCE

Chunk = TypeVar("Chunk")

# A row takes some 40 bytes with a score alone, and some 400 with its path.
_SCORE_ROWS, _PATH_ROWS = 2**21, 2**17
_PATH_LETTERS = 2**28  # keeps a batch's CIGARs within an Arrow string column


class Job:
    def __init__(self, options: Options, request: Request, backend: Backend | None = None) -> None:
        evalue = options.evalue or request.evalue or request.max_evalue is not None
        self.options, self.request = options, replace(request, evalue=evalue)
        self._given_backend = backend
        self._find_within: int | None = None
        self._space: SearchSpace | None = None
        self.total: int | None = None  # pairs, where known ahead
        self.pairs_done = self.cells_done = self.rows_done = 0

    def pairs(self, chunks: Iterable[tuple[Records, Records]]) -> "Job":
        head, chunks = _peek(chunks, lambda chunk: len(chunk[0]))
        queries, targets = (concatenated(side) for side in zip(*head, strict=True))
        carried = queries.carried and queries.carried.schema
        self._settle({"command": "pairs"}, [queries, targets], carried)
        self._search_among(None)
        self._batches: Iterator[Batch] = (
            batch
            for chunk in chunks
            for batch in pair_batches(
                self._side(chunk[0], True), self._side(chunk[1]), self._limits
            )
        )
        return self

    def all_vs_all(self, sequences: Iterable[Records], include_self: bool) -> "Job":
        if self.options.translate:
            raise OptionError(
                "--translate aligns DNA with protein, so it needs two sets. Use search."
            )
        records = concatenated(sequences)
        self._settle({"command": "all-vs-all", "include_self": bool(include_self)}, [records])
        side, offset = self._side(records), 0 if include_self else 1
        self._search_among(side)
        self.total = (len(records) - offset) * (len(records) - offset + 1) // 2
        self._batches = block_batches(side, side, offset, self._limits)
        return self

    def search(self, queries: Iterable[Records], targets: Iterable[Records]) -> "Job":
        head, queries = _peek(queries, len)
        records = concatenated(targets)
        command = "search" if self._find_within is None else "find"
        self._settle({"command": command}, [concatenated(head), records])
        side = self._side(records)
        self._search_among(side)
        self._batches = (
            batch
            for chunk in queries
            for batch in block_batches(self._side(chunk, True), side, None, self._limits)
        )
        return self

    def find(self, patterns: Iterable[Records], texts: Iterable[Records]) -> "Job":
        if self.request.max_distance is None:
            raise OptionError("find needs --max-distance.")
        self.options = options_for_find(self.options)
        self._find_within = int(min(self.request.max_distance, LONGEST_SEQUENCE))
        return self.search(patterns, texts)

    def __iter__(self) -> Generator[pa.RecordBatch, None, None]:
        def align(batch: Batch, poll: Poll) -> tuple[Batch, Hits]:
            task = Task(self.scheme, batch.queries.packed, batch.targets.packed, batch.work, poll)
            if self._find_within is None:
                hits = find_hits(self.backend, task, batch, self.request, self._space)
            else:
                hits = find_occurrences(self.backend, task, self._find_within)
            return batch, hits if self.request.report == "alignment" else replace(hits, traces=None)

        with closing(in_order(align, self._batches, self.backend.slots)) as results:
            for batch, hits in results:
                self.pairs_done += len(batch.work)
                self.cells_done += batch.cells * (
                    2 if self.scheme.settings["strand"] == "both" else 1
                )
                self.rows_done += len(hits.scores)
                more = (
                    self._space.columns(hits.scores, *batch.lengths(hits.pairs))
                    if self._space
                    else {}
                )
                yield tabulate(self.schema, self.scheme, batch, hits, more)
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
        self.backend = self._given_backend or choose_backend(
            self.options, self.scheme, on_host=self._find_within is not None
        )
        self._shape = shape | {"inputs": [records.source for records in inputs]}
        self._encoder = Encoder(self.scheme)
        schema = result_schema(
            self.scheme,
            self.request.report,
            shape["command"] != "pairs",
            self.request.evalue,
            carried,
        )
        self.schema = schema.with_metadata(self.metadata())

    def _search_among(self, targets: Side | None) -> None:
        if self.request.evalue:
            self._space = search_space(self.scheme, self.backend, targets and targets.packed)

    def _side(self, records: Records, is_query: bool = False) -> Side:
        return Side(records, self._encoder.pack(records, is_query))

    @property
    def _limits(self) -> Limits:
        request = self.request
        few_paths = request.top is not None and not request.filters_paths
        many_paths = (request.report == "alignment" or request.filters_paths) and not few_paths
        return Limits(
            pairs=_PATH_ROWS if many_paths else _SCORE_ROWS,
            cells=self.backend.batch_cells // (1 if self.scheme.in_kernels else 100),
            letters=_PATH_LETTERS if many_paths else 2**62,
            # Eight for each second of one processor's work.
            fewest_pairs=max(1, self.backend.batch_cells // (2 * 10**10) * 8),
            whole_queries=request.top is not None,
            pair_cells=self.options.max_cells,
            scheme=self.scheme,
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
