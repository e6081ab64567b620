"""What clustering and splitting share: the set, its links, and a row for each record."""

import json
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from gpualign.errors import OptionError
from gpualign.escapes import escaped
from gpualign.formats.inputs import input_of
from gpualign.formats.readers.columns import EVERY, Column
from gpualign.formats.storage.addresses import location_of
from gpualign.graphs.links import LinkFinder
from gpualign.graphs.stored_links import StoredLinks
from gpualign.options import LinkKeywords, Options, Request
from gpualign.plans.planner import Planner
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.pipeline import Planned, run_plans
from gpualign.runs.run import Recipe, Run
from gpualign.runs.summary import Progress, work_done
from gpualign.sequences.batch import Side
from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import RowSequences
from gpualign.sequences.work import PairList
from gpualign.vocabulary import Report


class LinkRules:
    """A set and the rules that link its sequences, checked as far as possible without
    reading it.
    """

    def __init__(
        self,
        options: Options,
        sequences: Any,
        linking: Mapping[str, Any],
        report: Report,
        add: Any = None,
    ) -> None:
        known = LinkKeywords.__annotations__.keys()
        if unknown := linking.keys() - known:
            raise OptionError(
                f"{min(unknown)!r} is not one of {', '.join(sorted(known))}. "
                f"Options for how to align go to Aligner(), and the names of columns to read()."
            )
        wanted = dict(linking)
        self.progress: Progress = wanted.pop("progress", None) or (lambda done, total: None)
        options = replace(options, screen=wanted.pop("screen", options.screen))
        links = wanted.pop("links", None)
        wanted["evalue_model"] = wanted.get("evalue_model") or options.evalue_model
        request = Request(**wanted, report=report)
        self.stored = None if links is None else StoredLinks(links, request)
        if self.stored is not None:
            options = self.stored.options(options)
            request = self.stored.request
        request.require_filter()
        self.inputs = [
            input_of("sequences", sequences),
            *([] if add is None else [input_of("add", add)]),
        ]
        self.request = replace(request, evalue=request.max_evalue is not None)
        self.options = AllVsAll.checked(self.inputs, options, self.request)
        self.files = [location for each in self.inputs for location in each.files]
        self.files += self.stored.stored.files if self.stored else []


class _SetOfRows(AllVsAll):
    """A set whose rows may have several sequences."""

    def _side_of(self, records: Records, is_query: bool, codes: Packed | None = None) -> Side:
        self.rows = RowSequences.of(records, self.encoder)
        return self.rows.side


class LinkedSet:
    """A set that has been read, with a way to its links.

    Its valid sequences are numbered from 0. `records` are its valid rows, and `of_rows` their
    sequences. Only in `split` can a row have more than one.
    """

    def __init__(self, rules: LinkRules, columns: list[Column], whole: bool) -> None:
        """Reads the set, with further `columns`. `whole` keeps all that writing records needs."""
        carried = [*columns, *[EVERY] * whole]
        self._started = time.perf_counter()
        self._rules = rules
        self.stored = rules.stored
        inputs = [each.carrying(*carried) for each in rules.inputs]
        self.run = Run(Recipe(_SetOfRows, inputs, rules.request, rules.options))
        comparison = cast(_SetOfRows, self.run.comparison)
        comparison.encoder.finish()
        self.side, self.everyone = comparison.side, comparison.records
        self.finder = LinkFinder(self.run)
        self.records, self.of_rows = comparison.rows.rows, comparison.rows.of_rows
        self.count = len(self.side.packed)
        if self.stored is not None and self.of_rows.shape[1] > 1:
            raise OptionError("--links has one sequence for each row. Drop it, or name one column.")
        if self.stored is not None:
            self.stored.check(self.run)

    def on_done(self, done: float) -> None:
        self._rules.progress(int(done), self.count)

    def on_share(self, share: float) -> None:
        self.on_done(share * self.count)

    def aligned(self, pairs: PairList) -> pa.Table:
        """Returns the rows of these pairs, with no filter."""
        context = replace(self.run.context, request=Request(), space=None)
        schema = result_schema(context.scheme, context.request, False, None)
        batch = self.finder.batch(pairs)
        found = run_plans(context, [Planned(Planner(context).plan(batch), batch)])
        tables = [tabulate(schema, context.scheme, batch, e.hits).table for e in found if e.hits]
        return pa.Table.from_batches(tables, schema)

    def record(self, own: dict[str, Any]) -> dict[str, Any]:
        """Returns the metadata of a table, as it would be read back."""
        record = self.run.record() | own | ({"links": self.stored.name} if self.stored else {})
        return dict(json.loads(json.dumps(record)))

    def column(self, wanted: Column) -> pa.LargeStringArray:
        assert self.records.carried is not None
        return self.records.carried[wanted.name]

    def table(self, columns: dict[str, Any], record: dict[str, Any]) -> pa.Table:
        """Turns columns with a value for each valid sequence into a table with a row for each
        record.
        """
        everyone = self.everyone
        valid = np.arange(len(self.records))
        rows = np.full(len(everyone), -1)
        rows[self.records.indices(valid)] = valid
        positions = pa.array(rows, mask=rows < 0)
        keys = {"index": np.arange(len(everyone)), "id": everyone.names().cast(pa.string())}
        found = {name: pa.array(values).take(positions) for name, values in columns.items()}
        return pa.table(
            keys | found,
            metadata={"gpualign": json.dumps(self.record(record))} | self.run.comparison.digests,
        )

    def with_summary(self, table: pa.Table, lines: list[str], written: list[str]) -> pa.Table:
        """Returns the table with the closing summary in its metadata."""
        if self.stored is None:
            work = work_done(self.run, time.perf_counter() - self._started)
        else:
            work = [
                f"Took the links from {self.stored.name}.",
                f"Scoring: {self.run.scheme.describe()}.",
            ]
        lines = [*work, *lines, *[f"Wrote {' and '.join(written)}."] * bool(written)]
        return table.replace_schema_metadata(
            table.schema.metadata | {"summary": "\n".join(map(escaped, lines))}
        )

    def criterion(self) -> str:
        """Says in words what a link is."""
        request = self._rules.request
        words = []
        for name, value in request.filters.items():
            bound, _, measure = name.partition("_")
            measure = f"coverage ({request.coverage_of})" if measure == "coverage" else measure
            words.append(f"{measure} {value:g} or {'more' if bound == 'min' else 'less'}")
        return " and ".join(words + [f"the same {name}" for name in request.group_columns])


def check_distinct(names: list[str]) -> None:
    """Refuses to write two outputs of one run to the same file."""
    files = list(map(location_of, names))
    for k, location in enumerate(files):
        if any(
            os.path.abspath(location.name) == os.path.abspath(other.name) for other in files[:k]
        ):
            raise OptionError(f"{location.name} is named for two outputs. Give each its own file.")
