"""A job under way. Tables, streams, files, shards and Dask tasks all use its loop."""

import json
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import pyarrow as pa

from gpualign.backends.dispatch import choose_backend
from gpualign.backends.machine import default_threads
from gpualign.backends.protocol import Backend
from gpualign.formats.inputs import Input
from gpualign.formats.writers.protocol import Heading
from gpualign.options import Options, Request
from gpualign.results.rows import Rows
from gpualign.results.schema import FORMAT_VERSION, result_schema, tabulate
from gpualign.runs.cursor import EVERYTHING
from gpualign.runs.overlap import Appetite, in_order
from gpualign.runs.pipeline import Found, Tally
from gpualign.runs.shapes import Shape
from gpualign.version import VERSION


class Run:
    def __init__(
        self,
        shape: type[Shape],
        inputs: Sequence[Input],
        request: Request,
        options: Options,
        backend: Backend | None = None,
    ) -> None:
        self.shape = opened = shape(inputs, options, request)
        self.scheme, self.tally = opened.scheme, Tally()
        self.threads = options.threads or default_threads()
        self.backend = backend or choose_backend(
            options, self.scheme, on_host=shape.pipeline.on_host
        )
        self.pipeline = shape.pipeline(self.scheme, self.backend, request, options, opened.targets)
        schema = result_schema(self.scheme, request, opened.targets is not None, opened.carried)
        self.schema = schema.with_metadata(self.metadata())

    def rows(
        self, parts: Iterable[range] = (EVERYTHING,)
    ) -> Generator[tuple[int, Rows], None, None]:
        """For each batch of these ranges of pair numbers: which range it is of, and its rows."""
        appetite, space = Appetite(self.backend, self.threads), self.pipeline.space
        meetings = (
            replace(whole, part=part)
            for part, pairs in enumerate(parts)
            for whole in self.shape.meetings(pairs, appetite)
        )

        def tabulated(found: Found, _: object) -> tuple[int, Rows, Tally]:
            batch, hits, tally = found
            if self.shape.request.report == "score":
                hits = replace(hits, traces=None)
            more = space.columns(hits.scores, *batch.lengths(hits.pairs)) if space else {}
            return batch.part, tabulate(self.schema, self.scheme, batch, hits, more), tally

        with (
            closing(meetings),
            closing(self.pipeline.run(meetings)) as results,
            closing(in_order(tabulated, results, appetite.helpers)) as tables,
        ):
            for part, rows, tally in tables:
                self.tally.add(tally)
                yield part, rows
        self.shape.encoder.finish()

    def table(self) -> pa.Table:
        table = pa.Table.from_batches([rows.table for _, rows in self.rows()], self.schema)
        return table.replace_schema_metadata(self.metadata())

    def heading(self) -> Heading:
        return Heading(
            self.schema,
            self.shape.targets.records if self.shape.targets else None,
            threads=self.threads,
        )

    def record(self) -> dict[str, Any]:
        """How to make this result again. The back end is final once the job has run."""
        made = {"format_version": FORMAT_VERSION, "version": VERSION, "backend": self.backend.name}
        options = {"options": self.scheme.settings, "request": self.shape.request.record()}
        return made | {"command": self.shape.command} | self.shape.facts | options

    def metadata(self) -> dict[str, str]:
        return {"gpualign": json.dumps(self.record())} | self.shape.marks
