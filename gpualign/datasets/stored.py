"""A result read back: one Parquet file, or a dataset that is complete."""

import json
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.datasets.folder import Folder
from gpualign.datasets.foreign_results import guessed_record, recast_schema
from gpualign.errors import InputError
from gpualign.formats.readers import parquet
from gpualign.formats.readers.folders import PARQUET_MAGIC
from gpualign.formats.readers.frames import Frame
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.storage.location import Location
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.measures import Ratio, measure
from gpualign.results.rows import Rows
from gpualign.results.schema import FORMAT_VERSION, LETTERS_KEY, QUERIES_KEY
from gpualign.scoring.alphabets import PROTEIN, Alphabet


class StoredResult:
    """A result in a file, a dataset or a table, which can be read a batch at a time.

    `alphabet` is called only if the result has lost its metadata, which `own_only` refuses.
    """

    def __init__(
        self,
        result: Any,
        alphabet: Callable[[], Alphabet] = lambda: PROTEIN,
        own_only: bool = False,
    ) -> None:
        self.files: list[Location] = []
        self._table: pa.Table | None = None
        self._has_codons = False
        self.queries = 0  # A search had so many, if it has recorded that.
        result = Frame.of("", result) if Frame.takes(result) else result
        if isinstance(result, Frame):
            self.name, self._table = "The table", result.whole()
        else:
            self._open(Source(result if isinstance(result, Location) else location_of(result)))
        if self._table is not None:
            schema = self._table.schema
        else:
            with reading(self.name), self.files[0].open() as file:
                schema = parquet.opened(file).schema_arrow
        metadata = schema.metadata or {}
        record = metadata.get(b"gpualign")
        self.digest = metadata.get(LETTERS_KEY.encode(), b"").decode()
        self.queries = self.queries or int(metadata.get(QUERIES_KEY.encode(), 0))
        if own_only and not record:
            raise InputError(
                f"{self.name} has lost gpualign's metadata. Give it as it was written."
            )
        self._schema = schema = schema if record else recast_schema(schema, self.name)
        if not record:
            record = json.dumps(guessed_record(schema, self.batches(), alphabet()))
        self.info = _checked_info(schema.with_metadata({"gpualign": record}), self.name)
        self._has_codons = "translate" in self.info.settings and not self.info.is_guessed

    @property
    def digests(self) -> dict[str, str]:
        """The metadata beside `gpualign`, for a copy of this result."""
        found = {LETTERS_KEY: self.digest, QUERIES_KEY: self.queries}
        return {key: str(value) for key, value in found.items() if value}

    def batches(self) -> Iterator[pa.RecordBatch]:
        with reading(self.name):
            for batch in self._as_stored():
                # The parts of a purge that 0.3 began may differ in which columns can be null.
                is_same = batch.schema.equals(self._schema)
                batch = batch if is_same else batch.select(self._schema.names).cast(self._schema)
                yield self._corrected(batch)

    def by_query(self) -> Iterator[pa.RecordBatch]:
        """Yields the rows in the order of their queries. If they have another, all are held."""
        latest = -1
        for batch in self.batches():
            if (np.diff(queries := batch["query_index"].to_numpy(), prepend=latest) < 0).any():
                table = pa.Table.from_batches(self.batches()).sort_by("query_index")
                yield from table.to_batches(2**16)
                return
            latest = queries.max(initial=latest)
        yield from self.batches()

    def _corrected(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Before version 0.4, each base of a gap was a column under --translate."""
        if not (self._has_codons and "cigar" in batch.schema.names):
            return batch
        rows = Rows(batch, scheme := self.info.scheme)
        m, n = map(rows.numbers, ("query_length", "target_length"))
        found = measure(rows.paths(), m, n, rows.minus, scheme, batch["cigar"].fill_null(""))
        identities, absent = found["identity"].values(), np.asarray(batch["cigar"].is_null())
        columns = {name: pa.array(found[name], mask=absent) for name in ("length", "gaps")}
        columns["identity"] = pa.array(identities, mask=absent | (identities < 0))
        if "similarity" in batch.schema.names:
            shares = Ratio(rows.numbers("positives"), found["identity"].denominator).values()
            columns["similarity"] = pa.array(shares, mask=absent | (shares < 0))
        return pa.record_batch(
            [columns.get(name, batch[name]) for name in batch.schema.names], batch.schema
        )

    def _open(self, source: Source) -> None:
        self.name = source.name
        self.files = [source.location]
        if source.kind == "folder":
            folder = Folder(source.location)
            manifest = folder.existing_manifest()
            states = folder.states(manifest, range(len(manifest.plan)), rows_alone=True)
            if lacking := sum(state != "done" for state in states.values()):
                raise InputError(
                    f"{self.name} is incomplete: {lacking:,} of its {len(states):,} parts are "
                    "missing or damaged. Run its job again to finish it."
                )
            self.files = list(map(folder.part, states))
            self.queries = manifest.job["inputs"].get("queries", {}).get("records", 0)
        elif source.kind != "nothing" and not source.begins_with(PARQUET_MAGIC):
            raise InputError(
                f"{self.name} is no Parquet file or dataset, and only those keep the options. "
                "Write the result to a .parquet file."
            )

    def _as_stored(self) -> Iterator[pa.RecordBatch]:
        if self._table is not None:
            yield from self._table.to_batches()
        for location in self.files:
            with reading(location.name), location.open() as file:
                stored = parquet.opened(file)
                for group in range(stored.num_row_groups):
                    yield from stored.iter_batches(2**16, [group], use_threads=False)


def _checked_info(schema: pa.Schema, name: str) -> ResultInfo:
    info = ResultInfo(schema)
    if (version := info.record["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{name} has result format {version}, and this gpualign knows up to {FORMAT_VERSION}. "
            "Upgrade gpualign."
        )
    lost = [each for each in info.own_columns() if each not in schema.names]
    if lost and not info.is_guessed:
        raise InputError(f"{name} has lost its column {lost[0]!r}. Give a result with all its own.")
    return info


def read_result(path: str | os.PathLike[str], *, plain_ids: bool = False) -> pa.Table:
    """Returns a Parquet result or a complete dataset, as one table with its metadata.

    Args:
        path: The file or the folder.
        plain_ids: Whether to give the ids as plain strings, without dictionary encoding.

    Example:
        >>> job = Job.all_vs_all(Aligner(), ["ACGT", "AGT", "ACT"])
        >>> _ = job.write("all/")
        >>> read_result("all/")["target_index"].to_pylist()
        [1, 2, 2]
    """
    stored = StoredResult(path)
    table = pa.Table.from_batches(stored.batches(), stored.info.schema)
    metadata = None if stored.info.is_guessed else table.schema.metadata | stored.digests
    table = table.replace_schema_metadata(metadata)
    for name in ("query_id", "target_id") if plain_ids and stored.info.is_of_pairs else ():
        place = table.column_names.index(name)
        table = table.set_column(place, name, table[name].cast(pa.string()))
    return table
