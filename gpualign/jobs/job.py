"""A whole job: read, pack, plan, align, tabulate. Iterating over one runs it."""

import json
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any, TypeVar

import pyarrow as pa

import gpualign
from gpualign.backends.choice import choose_backend
from gpualign.backends.protocol import Backend, Task
from gpualign.batches.batch import Batch, Hits, Side
from gpualign.batches.encoder import Encoder
from gpualign.batches.records import Records, concatenated
from gpualign.batches.rows import Rows
from gpualign.batches.table import FORMAT_VERSION, result_schema, tabulate
from gpualign.batches.work import Block
from gpualign.errors import OptionError
from gpualign.jobs.find import find_occurrences, options_for_find
from gpualign.jobs.hits import find_hits
from gpualign.jobs.overlap import Poll, in_order
from gpualign.jobs.plan import Limits, block_batches, check_block, pair_batches
from gpualign.jobs.significance import search_space
from gpualign.options import SAMPLE_RECORDS, Options, Request
from gpualign.scoring.oddities import warn_of_odd_scoring
from gpualign.scoring.scheme import LONGEST_SEQUENCE

Chunk = TypeVar("Chunk")

# A row takes some 40 bytes with a score alone, and some 400 with its path.
_SCORE_ROWS, _PATH_ROWS = 2**21, 2**17
_PATH_LETTERS = 2**28  # keeps a batch's CIGARs within an Arrow string column


@dataclass
class Tally:
    pairs: int = 0
    cells: int = 0
    rows: int = 0

    def add(self, pairs: int, cells: int, rows: int) -> None:
        self.pairs, self.cells, self.rows = self.pairs + pairs, self.cells + cells, self.rows + rows


class Job:
    """`pairs`, `all_vs_all`, `search` or `find` gives it its inputs, and settles the rest."""

    def __init__(self, options: Options, request: Request, backend: Backend | None = None) -> None:
        evalue = options.evalue or request.evalue or request.max_evalue is not None
        self.options, self.request = options, replace(request, evalue=evalue)
        if request.aligned and options.translate:
            raise OptionError("Two gapped strings cannot show codons. Drop --aligned, or use show.")
        self._given_backend = backend
        self._find_within: int | None = None
        self.targets: Side | None = None  # the set that every query meets
        self.offset: int | None = None  # of the triangle, in all-vs-all
        self.tally = Tally()

    def pairs(self, chunks: Iterable[tuple[Records, Records]]) -> "Job":
        head, chunks = _peek(chunks, lambda chunk: len(chunk[0]))
        queries, targets = (concatenated(side) for side in zip(*head, strict=True))
        carried = None if queries.carried is None else queries.carried.schema
        self._settle({"command": "pairs"}, [queries, targets], carried=carried)
        self._batches = chain.from_iterable(self.pair_batches(*chunk) for chunk in chunks)
        return self

    def all_vs_all(self, sequences: Iterable[Records], include_self: bool) -> "Job":
        if self.options.translate:
            raise OptionError(
                "--translate aligns DNA with protein, so it needs two sets. Use search."
            )
        records, self.offset = concatenated(sequences), 0 if include_self else 1
        shape = {"command": "all-vs-all", "include_self": bool(include_self)}
        self._settle(shape, [records], targets=records)
        self._batches = chain.from_iterable([self.block_batches(self.queries_of(records))])
        return self

    def search(self, queries: Iterable[Records], targets: Iterable[Records]) -> "Job":
        head, queries = _peek(queries, len)
        records = concatenated(targets)
        command = "search" if self._find_within is None else "find"
        self._settle({"command": command}, [concatenated(head), records], targets=records)
        sides = map(self.queries_of, queries)
        self._batches = chain.from_iterable(map(self.block_batches, sides))
        return self

    def find(self, patterns: Iterable[Records], texts: Iterable[Records]) -> "Job":
        if self.request.max_distance is None:
            raise OptionError("find needs --max-distance.")
        self.options = options_for_find(self.options)
        self._find_within = int(min(self.request.max_distance, LONGEST_SEQUENCE))
        return self.search(patterns, texts)

    def pair_batches(self, queries: Records, targets: Records) -> Iterator[Batch]:
        first = self.encoder.side(queries, is_query=True, keep_invalid=True)
        return pair_batches(first, self.encoder.side(targets, keep_invalid=True), self._limits)

    def queries_of(self, records: Records) -> Side:
        """Packed, and checked against the longest target."""
        assert self.targets is not None
        side = self.encoder.side(records, is_query=True) if self.offset is None else self.targets
        check_block(side, self.targets, self.offset, self._limits)
        return side

    def block_batches(self, queries: Side, within: Block | None = None) -> Iterator[Batch]:
        """`within` is in the inputs' indices, which count skipped records too."""
        assert self.targets is not None
        if within is None:
            within = Block(range(2**62), range(2**62), self.offset)
        rows = queries.records.rows_of(within.queries), self.targets.records.rows_of(within.targets)
        return block_batches(queries, self.targets, Block(*rows, within.offset), self._limits)

    def __iter__(self) -> Generator[Rows, None, None]:
        return self.run(self._batches)

    def run(self, batches: Iterable[Batch]) -> Generator[Rows, None, None]:
        """Yields once for each batch."""
        with closing(in_order(self._align, batches, self.backend.slots)) as results:
            for batch, hits in results:
                self.tally.add(len(batch.work), batch.cells * self.scheme.strands, len(hits.scores))
                more = self._space and self._space.columns(hits.scores, *batch.lengths(hits.pairs))
                yield tabulate(self.schema, self.scheme, batch, hits, more or {})
        self.encoder.finish()

    def table(self) -> pa.Table:
        table = pa.Table.from_batches([rows.table for rows in self], self.schema)
        return table.replace_schema_metadata(self.metadata())

    @property
    def effort(self) -> int:
        """Roughly how many usual cells one of this job's is worth."""
        return 1 if self.scheme.in_kernels else 100

    def record(self) -> dict[str, Any]:
        """How to make this result again. The back end is final once the job has run."""
        made = {"format_version": FORMAT_VERSION, "version": gpualign.__version__}
        options = {"options": self.scheme.settings, "request": asdict(self.request)}
        return made | {"backend": self.backend.name} | self._shape | options

    def metadata(self) -> dict[str, str]:
        return {"gpualign": json.dumps(self.record())}

    def _align(self, batch: Batch, poll: Poll) -> tuple[Batch, Hits]:
        task = Task(self.scheme, batch.queries.packed, batch.targets.packed, batch.work, poll)
        if self._find_within is None:
            hits = find_hits(self.backend, task, batch, self.request, self._space)
        else:
            hits = find_occurrences(self.backend, task, self._find_within)
        return batch, hits if self.request.report == "alignment" else replace(hits, traces=None)

    def _settle(
        self,
        shape: dict[str, Any],
        inputs: list[Records],
        targets: Records | None = None,
        carried: pa.Schema | None = None,
    ) -> None:
        self.scheme = self.options._scheme_for(
            letters.as_py() for records in inputs for letters in records.letters[:SAMPLE_RECORDS]
        )
        self.request.cutoff(self.scheme)
        warn_of_odd_scoring(self.scheme)
        self.backend = self._given_backend or choose_backend(
            self.options, self.scheme, on_host=self._find_within is not None
        )
        self.encoder = Encoder(self.scheme, self.request.skip_invalid)
        self._shape = shape | {"inputs": [records.source for records in inputs]}
        size = None
        if targets is not None:
            self.targets = self.encoder.side(targets)
            size = len(self.targets.packed.codes), len(self.targets.packed)
            self._shape["targets"] = {"records": len(targets), "valid": size[1], "letters": size[0]}
        self._space = search_space(self.scheme, self.backend, size) if self.request.evalue else None
        schema = result_schema(self.scheme, self.request, targets is not None, carried)
        self.schema = schema.with_metadata(self.metadata())

    @property
    def _limits(self) -> Limits:
        request = self.request
        few_paths = request.top is not None and not request.filters_paths
        many_paths = (request.report == "alignment" or request.filters_paths) and not few_paths
        return Limits(
            pairs=_PATH_ROWS if many_paths else _SCORE_ROWS,
            cells=self.backend.batch_cells // self.effort,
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
