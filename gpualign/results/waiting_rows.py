"""Puts in order the rows that some queries have with one slab of targets after another."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.options import Request
from gpualign.results.rows import Letters, Rows
from gpualign.results.selection import ALL_TIES, best_first, last_values
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.packed import ranges
from gpualign.sequences.records import Records
from gpualign.sequences.work import Indices
from gpualign.spill import Spill, Spilled

BYTES_A_ROW = 400  # A row takes this much with its path, while it is being made.
_LETTERS = "\1letters"
# Merging holds one piece of each run that has been spilled, so this many of one size become one.
_PIECES_A_RUN, _RUNS_AT_ONCE = 32, 16
_FEWEST_ROWS = 16  # in a piece
_MOST_ROWS = 2**17  # Rows are handed on in parts as large as a batch of paths.


def waiting_schema(schema: pa.Schema, request: Request) -> pa.Schema:
    """Returns the columns in which a result's rows wait: with plain ids, and with their rank."""
    types = {
        each.name: pa.string() if pa.types.is_dictionary(each.type) else each.type
        for each in schema
    }
    return pa.schema(types | ({"identity": pa.float64()} if request.rank_by == "identity" else {}))


class WaitingRows:
    """Holds up to `memory` bytes, and spills the rest. Under `--top` it keeps only the best."""

    def __init__(self, request: Request, memory: float, keeps_letters: bool) -> None:
        self._request, self._memory, self._keeps_letters = request, memory, keeps_letters
        self._held: list[pa.RecordBatch] = []
        self._size = self._left = 0  # the bytes that are held, and that the last pruning has left
        self._runs: list[deque[Spilled]] = []
        self._spilled = 0

    def add(self, rows: Rows) -> None:
        """Takes the next rows. A query's come in the order of their slabs."""
        if not len(table := rows.table):
            return
        if self._keeps_letters and rows.targets:
            letters = rows.targets.records.letters.take(rows.targets.indices)
            table = table.append_column(_LETTERS, letters)
        self._held.append(table.replace_schema_metadata())
        self._size += table.nbytes
        if self._size <= max(self._memory / 2, 2 * self._left):  # Sorting takes a copy.
            return
        table = self._sorted(self._held)
        if self._request.top:
            self._held, self._size, self._left = [table], table.nbytes, table.nbytes
        else:
            self._held, self._size = [], 0
            self._spill(table)

    def lowest_scores(self, scheme: Scheme) -> Callable[[Indices], Indices]:
        """Returns a function that gives each query the score of its last row under `--top`."""
        if not self._held:
            return lambda queries: np.full(len(queries), NO_SCORE)
        names = ["query_index", "target_index", "score"]
        table = self._sorted([each.select(names) for each in self._held])
        table = table.take(
            _firsts(table["query_index"].to_numpy(), table["target_index"].to_numpy())
        )
        table = table.drop_null()
        # A score that is not whole has been rounded, and so may be a little too high.
        scores = np.floor(table["score"].to_numpy() * scheme.scale).astype(np.int64) - 1
        return partial(last_values, table["query_index"].to_numpy(), scores, self._request.top or 0)

    def in_order(
        self, schema: pa.Schema, scheme: Scheme, queries: Iterable[Records]
    ) -> Iterator[Rows]:
        """Yields all the rows in the result's `schema`. The queries come in consecutive parts."""
        held, self._held = [self._sorted(self._held)] if self._held else [], []
        runs = [*map(_read, self._runs), iter(held)]
        tables = _cut(self._merged(runs), _MOST_ROWS)
        rest = next(tables, None)
        for records in filter(len, queries):
            own = records.indices(np.arange(len(records)))
            none = pa.record_batch([pa.nulls(0, each.type) for each in schema], schema)
            yield Rows(none, scheme, *[Letters(records, own[:0])] * 2)  # Some may have no row.
            while rest is not None:
                indices = rest["query_index"].to_numpy()
                if not (count := int(np.searchsorted(indices, own[-1], "right"))):
                    break
                table, rest = rest[:count], rest[count:] or next(tables, None)
                named = Letters(records, np.searchsorted(own, indices[:count]))
                rows = Rows(_conformed(table, schema), scheme, named)
                if self._keeps_letters:
                    targets = Letters(Records("", table[_LETTERS]), np.arange(count))
                    rows = replace(rows, targets=targets)
                yield rows

    def _spill(self, table: pa.RecordBatch) -> None:
        def run_of(tables: Iterable[pa.RecordBatch]) -> deque[Spilled]:
            return deque(map(Spill().put, _cut(tables, step)))

        step = max(len(table) // _PIECES_A_RUN + 1, _FEWEST_ROWS)
        self._runs.append(run_of([table]))
        self._spilled = count = self._spilled + 1
        while count % _RUNS_AT_ONCE == 0:
            latest = list(map(_read, self._runs[-_RUNS_AT_ONCE:]))
            self._runs[-_RUNS_AT_ONCE:] = [run_of(self._merged(latest))]
            count //= _RUNS_AT_ONCE

    def _merged(self, runs: list[Iterator[pa.RecordBatch]]) -> Iterator[pa.RecordBatch]:
        """Merges sorted runs. A query's rows in an earlier run come first."""
        heads = [head for run in runs if (head := next(run, None)) is not None]
        while heads:
            # All that is yet to be read comes after the last row of this run's piece.
            last, first_run = min((e["query_index"][-1].as_py(), k) for k, e in enumerate(heads))
            ends = [
                np.searchsorted(each["query_index"], last, "right" if k <= first_run else "left")
                for k, each in enumerate(heads)
            ]
            due = [each[:end] for each, end in zip(heads, ends, strict=True) if end]
            yield due[0] if len(due) == 1 else self._sorted(due)
            heads = [each[end:] for each, end in zip(heads, ends, strict=True)]
            heads[first_run] = next(runs[first_run], None)
            if heads[first_run] is None:
                del heads[first_run], runs[first_run]

    def _sorted(self, parts: list[pa.RecordBatch]) -> pa.RecordBatch:
        table, request = pa.concat_batches(parts), self._request
        queries, targets = (table[f"{side}_index"].to_numpy() for side in ("query", "target"))
        order = np.argsort(queries, kind="stable")
        if request.top:  # A pair is ranked by its first row, and its further ones follow that.
            queries, targets = queries[order], targets[order]
            firsts = _firsts(queries, targets)
            values = pc.cast(table[request.rank_by], pa.float64(), safe=False)
            values = values.fill_null(-(2.0**60)).to_numpy()[order[firsts]]
            best = best_first(queries[firsts], values, request.top, ALL_TIES * request.keep_ties)
            order = order[ranges(firsts[best], np.diff(firsts, append=len(order))[best])]
        return table.take(order)


def _firsts(queries: Indices, targets: Indices) -> Indices:
    """Returns the first row of each pair."""
    return np.flatnonzero(np.diff(queries, prepend=-1) | np.diff(targets, prepend=-1))


def _read(run: deque[Spilled]) -> Iterator[pa.RecordBatch]:
    """Empties a run, whose file goes with its last piece."""
    while run:
        yield run.popleft().read()


def _cut(tables: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    return (each[k : k + rows] for each in tables for k in range(0, len(each), rows))


def _conformed(table: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    def column(field: pa.Field) -> pa.Array:
        is_encoded = pa.types.is_dictionary(field.type)
        return table[field.name].dictionary_encode() if is_encoded else table[field.name]

    return pa.RecordBatch.from_arrays(list(map(column, schema)), schema=schema)
