"""What clustering and splitting share: the set, its links, and a row for each record."""

import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from gpualign.backends.protocol import Backend
from gpualign.errors import OptionError
from gpualign.formats.readers.columns import EVERY, Column
from gpualign.formats.storage.addresses import location_of
from gpualign.graphs.links import LinkFinder
from gpualign.graphs.stored_links import StoredLinks
from gpualign.plans.steps import Tally
from gpualign.results.rows import Rows
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.outputs import NamedOutput
from gpualign.runs.run import ROWS, Piece, Recipe
from gpualign.runs.summary import Outcome, Progress
from gpualign.screens.forecast import Forecast
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import RowSequences


class LinkedSet(AllVsAll):
    """A job that gives a row for each record, from the links among the set's sequences.

    The valid sequences are numbered from 0. `valid` has the rows that they are of. Only in `split`
    can a row have more than one.
    """

    has_parts = False
    takes_chains: ClassVar[bool] = False
    own_columns: ClassVar[Mapping[str, pa.DataType]]
    stored: StoredLinks | None = None
    result: pa.Table  # This is set once the job has run, as is `outcome`.
    outcome: Outcome

    def __init__(self, recipe: Recipe, backend: Backend | None, progress: Progress) -> None:
        request, options = recipe.request, recipe.options
        if recipe.own.links is not None:
            self.stored = StoredLinks(recipe.own.links, request)
            request, options = self.stored.request, self.stored.options(options)
            request.require_filter()
        request = replace(request, evalue=request.max_evalue is not None)
        super().__init__(replace(recipe, request=request, options=options), backend, progress)
        if self.stored is not None:
            if self.valid.of_rows.shape[1] > 1:
                raise OptionError(
                    "--links has one sequence for each row. Drop it, or name one column."
                )
            self.stored.check(self, self.set)
            self.facts["links"] = self.stored.name

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        if recipe.own.links is None:
            recipe.request.require_filter()
        results = recipe.own.links, getattr(recipe.own, "clusters", None)
        paths = [each for each in results if isinstance(each, str | os.PathLike)]
        return replace(super().checked(recipe), stored=tuple(map(location_of, paths)))

    @abstractmethod
    def _divided(self) -> tuple[dict[str, Any], Outcome]:
        """Does the work, and returns the job's own columns with a value for each valid row."""

    @cached_property
    def finder(self) -> LinkFinder:
        return LinkFinder(self.context, self.set, self.tally, self.held.slabs.memory)

    def expected_work(self) -> int:
        return len(self.set)

    def on_done(self, done: float) -> None:
        self.progress(int(done), len(self.set))

    def conclude(self) -> Outcome:
        work = [] if self.stored is None else [f"Took the links from {self.stored.name}."]
        figures = {"sequences": len(self.valid.rows), **self.outcome.figures}
        return Outcome(self.outcome.lines, figures, work)

    def like_this(self, sets: list[Records]) -> Recipe:
        if self.stored is not None:
            raise OptionError("--dry-run times the aligning, and --links needs none. Drop one.")
        return super().like_this(sets)

    def column(self, wanted: Column) -> pa.LargeStringArray:
        assert self.valid.rows.carried is not None
        return self.valid.rows.carried[wanted.name]

    def criterion(self) -> str:
        """Says in words what a link is."""
        request, words = self.recipe.request, []
        for name, value in request.filters.items():
            bound, _, measure = name.partition("_")
            measure = f"coverage ({request.coverage_of})" if measure == "coverage" else measure
            words.append(f"{measure} {value:g} or {'more' if bound == 'min' else 'less'}")
        return " and ".join(words + [f"the same {name}" for name in request.group_columns])

    def examples(self) -> list[Records]:
        return [self.records]

    def forecast(self) -> Forecast:
        return Forecast(pays=False)  # It has no parts to size.

    def _open(self) -> None:
        super()._open()
        self.encoder.finish()
        if self.held.whole is not None:
            (self.records,), self.set = self.held.slabs, self.held.whole
            return
        self.records, whole = self.held.on_disk()
        # Each part of the set that is aligned is a copy, which can do without the other columns.
        self.set = replace(whole, records=replace(whole.records, carried=None, qualities=None))
        self.valid = RowSequences(whole.records, self.set, np.arange(len(whole))[:, None])

    def _as_targets(self, records: Records, encoder: Encoder) -> EncodedSet:
        read = RowSequences.of if self.takes_chains else RowSequences.of_one
        valid = read(records, encoder)
        if self.targets is None:  # The set is being checked. If it has slabs, `_open` joins them.
            self.valid = valid
        return valid.sequences

    def _columns(self) -> pa.Schema:
        own = pa.schema({"index": pa.int64(), "id": pa.string(), **self.own_columns})
        kept = self.records.kept_columns().schema
        for name in set(kept.names).intersection(own.names):
            raise OptionError(f"--keep {name}: the result has such a column. Rename yours.")
        return pa.schema([*own, *kept])

    def _pieces(self, parts: Iterable[range]) -> Iterator[Callable[[], Piece]]:
        own, self.outcome = self._divided()
        count, valid = len(self.records), np.arange(len(self.valid.rows))
        rows = np.full(count, -1)
        rows[self.valid.rows.indices(valid)] = valid
        columns = {"index": np.arange(count), "id": self.records.names()}
        columns |= {k: pa.array(own[k]).take(pa.array(rows, mask=rows < 0)) for k in own}
        kept = self.records.kept_columns()
        columns |= zip(kept.schema.names, kept.columns, strict=True)
        table = pa.record_batch(columns).cast(self.schema)
        self.result = pa.table(table).replace_schema_metadata(self.metadata())
        self.tally.done = len(self.set)
        yield partial(Piece, 0, Tally(rows=count), {ROWS: Rows(table, self.scheme)})

    def _worded(self, written: Sequence[str]) -> str:
        return " and ".join(written)


class WholeRecords(NamedOutput[Any]):
    """The base of the outputs that write some of the set's records back, as they were given."""

    def adapted(self, recipe: Recipe) -> Recipe:
        return replace(recipe, inputs=[each.carrying(EVERY) for each in recipe.inputs])
