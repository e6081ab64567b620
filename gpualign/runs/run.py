"""Runs a job. Tables, streams, files, shards and Dask tasks all get their rows from here."""

import json
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from gpualign.backends.dispatch import choose_backend
from gpualign.backends.machine import threads_for
from gpualign.backends.protocol import Backend
from gpualign.context import Context
from gpualign.errors import OptionError
from gpualign.formats.inputs import Input
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.frozen import frozen
from gpualign.options import Options, Request
from gpualign.plans.plan import Plan
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.results.schema import FORMAT_VERSION
from gpualign.runs.comparisons import Comparison
from gpualign.runs.cursor import EVERYTHING
from gpualign.runs.parallel import Prefetch, in_order
from gpualign.runs.pipeline import Found
from gpualign.version import VERSION


@frozen
class Recipe:
    """All that describes a job. It can be pickled, and reads nothing until a run is made of it."""

    comparison: type[Comparison]
    inputs: Sequence[Input]
    request: Request
    options: Options
    takes_any_evalues: bool = False  # If so, E-values are added where the scoring has them.


class Run:
    """One execution of a job in this process. Making one opens the inputs and picks a back end."""

    def __init__(self, recipe: Recipe, backend: Backend | None = None) -> None:
        request, options = recipe.request, recipe.options
        self.comparison = opened = recipe.comparison(recipe.inputs, options, request)
        self.scheme = scheme = opened.scheme
        self.tally = Tally()
        self.backend = backend or choose_backend(options, scheme, on_host=opened.runs_on_host)
        targets = opened.targets
        size = (len(targets.packed.codes), len(targets.packed)) if targets else None
        space = None
        # Calibrating E-values for a gap cost that is a function would take minutes.
        if request.evalue or (recipe.takes_any_evalues and scheme.gaps.function is None):
            from gpualign.evalues.search_space import search_space

            with suppress(*[OptionError] * (not request.evalue)):
                space = search_space(scheme, self.backend, size)
                opened.request = request = replace(request, evalue=True)
        space = space and space.under(request.evalue_model, options, self.backend)
        self.context = Context(scheme, request, options, self.backend, space)
        self.planner = opened.planner(self.context)
        self._columns = opened.schema()

    @cached_property
    def schema(self) -> pa.Schema:
        """The result's columns, with the metadata that is known before the job has run."""
        return self._columns.with_metadata(self.metadata())

    def first_plan(self) -> Plan | None:
        """Returns the plan of the job's first pairs, or None if it has no pair."""
        blocks = self.comparison.pair_blocks(EVERYTHING)
        return next((self.planner.plan(block) for block in blocks if len(block.work)), None)

    def rows(
        self, parts: Iterable[range] = (EVERYTHING,)
    ) -> Generator[tuple[int, Rows], None, None]:
        """Aligns these ranges of pair numbers. Yields each batch's rows, with its range's index."""
        return self._rows(parts, self.schema)

    def _rows(
        self, parts: Iterable[range], schema: pa.Schema
    ) -> Generator[tuple[int, Rows], None, None]:
        prefetch = Prefetch(self.backend, threads_for(self.context.options))
        found = self.comparison.found(self.planner, parts, prefetch)

        def tabulated(found: Found) -> tuple[Found, Rows]:
            return found, self.comparison.tabulated(found, schema)

        with (
            self.releasing(),
            closing(found),
            closing(in_order(tabulated, found, prefetch.helpers)) as tables,
        ):
            for each, rows in tables:
                self.tally.add(each.tally)
                yield each.part, rows
        self.comparison.encoder.finish()

    @contextmanager
    def releasing(self) -> Iterator[None]:
        """Encloses the job's work, after which its back end gives back its memory."""
        try:
            yield
        finally:
            self.backend.release()

    def table(self) -> pa.Table:
        batches = [rows.table for _, rows in self._rows([EVERYTHING], self._columns)]
        table = pa.Table.from_batches(batches, self._columns)
        self.comparison.conclude(self.tally)
        return table.replace_schema_metadata(self.metadata())

    def info(self) -> ResultInfo:
        targets = self.comparison.targets.records if self.comparison.targets else None
        return ResultInfo(self.schema, targets, threads=threads_for(self.context.options))

    def record(self) -> dict[str, Any]:
        """Says how to make this result again. The back end is final only once the job has run."""
        made = {"format_version": FORMAT_VERSION, "version": VERSION, "backend": self.backend.name}
        request = self.comparison.request
        options = {"options": self.scheme.settings, "request": request.record()}
        options |= request.beside_record()
        return made | {"command": self.comparison.command} | self.comparison.facts | options

    def metadata(self) -> dict[str, str]:
        return {"gpualign": json.dumps(self.record())} | self.comparison.digests
