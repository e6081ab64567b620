"""What clustering and splitting share: the set, its links, and a row for each record."""

import json
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict, cast

import numpy as np
import pyarrow as pa

from gpualign.errors import OptionError
from gpualign.escapes import escaped
from gpualign.formats.inputs import Input, input_of
from gpualign.formats.readers.columns import EVERY, Column
from gpualign.formats.storage.addresses import place_of
from gpualign.graphs.links import Linker
from gpualign.graphs.stored_links import StoredLinks
from gpualign.options import Options, Request
from gpualign.runs.run import Recipe, Run
from gpualign.runs.shapes import AllVsAll
from gpualign.runs.summary import Progress, work_done
from gpualign.vocabulary import CoverageOf, Report, Screening


class Linking(TypedDict, total=False):
    min_score: float | None
    max_distance: float | None
    min_identity: float | None
    min_coverage: float | None
    coverage_of: CoverageOf
    max_evalue: float | None
    group_by: str | None
    skip_invalid: bool
    screen: Screening | bool
    links: Any
    progress: Progress | None


class Question:
    """A set and what links its sequences, checked as far as that goes without reading the set."""

    def __init__(
        self, options: Options, sequences: Any, linking: Mapping[str, Any], report: Report
    ) -> None:
        if unknown := linking.keys() - Linking.__annotations__.keys():
            raise OptionError(
                f"{min(unknown)!r} is not one of {', '.join(sorted(Linking.__annotations__))}. "
                f"Options for how to align go to Aligner(), and the names of columns to read()."
            )
        wanted = dict(linking)
        self.progress: Progress = wanted.pop("progress", None) or (lambda done, total: None)
        options, links = (
            replace(options, screen=wanted.pop("screen", options.screen)),
            wanted.pop("links", None),
        )
        request = Request(**wanted, report=report)
        self.stored = None if links is None else StoredLinks(links, request)
        if self.stored is not None:
            options, request = self.stored.options(options), self.stored.request
        if not request.filters:
            raise OptionError(
                "Nothing says which sequences are linked. Give a filter, such as --min-identity "
                "0.9."
            )
        self.input: Input = input_of("sequences", sequences)
        self.request = replace(request, evalue=request.max_evalue is not None)
        self.options = AllVsAll.checked([self.input], options, self.request)
        self.places = self.input.places + (self.stored.stored.files if self.stored else [])


class Members:
    """The set, read. Its valid sequences are numbered from 0."""

    def __init__(self, question: Question, column: Column | None, whole: bool) -> None:
        """`column` is one more to read, and `whole` keeps all that writing the records needs."""
        carried = [*filter(None, [column]), *[EVERY] * whole]
        self._started, self._question, self.stored = time.perf_counter(), question, question.stored
        given = replace(
            question.input, layout=replace(question.input.layout, carried=tuple(carried))
        )
        self.run = Run(Recipe(AllVsAll, (given,), question.request, question.options))
        self._shape = cast(AllVsAll, self.run.shape)
        self._shape.encoder.finish()
        self.side, self.linker = self._shape.side, Linker(self.run)
        self.records, self.count = self.side.records, len(self.side.packed)
        if self.stored is not None:
            self.stored.check(self.run)

    def on_done(self, done: float) -> None:
        self._question.progress(int(done), self.count)

    def column(self, wanted: Column) -> pa.LargeStringArray:
        assert self.records.carried is not None
        return self.records.carried[wanted.name]

    def table(self, columns: dict[str, Any], record: dict[str, Any]) -> pa.Table:
        """From a value for each valid sequence to a row for each record."""
        everyone, valid = self._shape.records, np.arange(self.count)
        rows = np.full(len(everyone), -1)
        rows[self.records.indices(valid)] = valid
        places = pa.array(rows, mask=rows < 0)
        keys = {"index": np.arange(len(everyone)), "id": everyone.names().cast(pa.string())}
        record = self.run.record() | record | ({"links": self.stored.name} if self.stored else {})
        found = {name: pa.array(values).take(places) for name, values in columns.items()}
        return pa.table(keys | found, metadata={"gpualign": json.dumps(record)})

    def summed_up(self, table: pa.Table, lines: list[str], written: list[str]) -> pa.Table:
        """With the closing summary in its metadata."""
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
        """What a link is, in words."""
        request, words = self._question.request, []
        for name, value in request.filters.items():
            bound, _, measure = name.partition("_")
            measure = f"coverage ({request.coverage_of})" if measure == "coverage" else measure
            words.append(f"{measure} {value:g} or {'more' if bound == 'min' else 'less'}")
        return " and ".join(
            words + [f"the same {request.group_by}"] * (request.group_by is not None)
        )


def check_distinct(names: list[str]) -> None:
    """Of the files that one run will write."""
    places = list(map(place_of, names))
    for k, place in enumerate(places):
        if any(os.path.abspath(place.name) == os.path.abspath(other.name) for other in places[:k]):
            raise OptionError(f"{place.name} is named for two outputs. Give each its own file.")
