"""A result read back: one Parquet file, or a dataset that is complete."""

import json
import os
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa

from gpualign.datasets.folder import Folder
from gpualign.datasets.guesses import guessed_record, recast_schema
from gpualign.errors import InputError
from gpualign.formats.readers import parquet
from gpualign.formats.readers.folders import PARQUET_MAGIC
from gpualign.formats.readers.frames import Frame
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.addresses import place_of
from gpualign.formats.storage.place import Place
from gpualign.formats.writers.protocol import Heading
from gpualign.results.schema import FORMAT_VERSION
from gpualign.scoring.alphabets import PROTEIN, Alphabet


class Stored:
    """`alphabet` serves where the result has lost its metadata."""

    def __init__(self, result: Any, alphabet: Callable[[], Alphabet] = lambda: PROTEIN) -> None:
        self.files: list[Place] = []
        self._table: pa.Table | None = None
        if Frame.takes(result):
            self.name, self._table = "The table", Frame.of("", result).table
        else:
            self._open(Source(place_of(result)))
        if self._table is not None:
            schema = self._table.schema
        else:
            with reading(self.name), self.files[0].open() as file:
                schema = parquet.opened(file).schema_arrow
        record = (schema.metadata or {}).get(b"gpualign")
        self._recast = None if record else recast_schema(schema, self.name)
        if self._recast is not None:
            schema = self._recast
            record = json.dumps(guessed_record(schema, self.batches(), alphabet()))
        self.heading = _heading(schema.with_metadata({"gpualign": record}), self.name)

    def batches(self) -> Iterator[pa.RecordBatch]:
        with reading(self.name):
            for batch in self._as_stored():
                yield (
                    batch
                    if self._recast is None
                    else batch.select(self._recast.names).cast(self._recast)
                )

    def _open(self, source: Source) -> None:
        self.name, self.files = source.name, [source.place]
        if source.kind == "folder":
            folder = Folder(source.place)
            manifest = folder.existing_manifest()
            states = folder.states(manifest, range(len(manifest.plan)))
            if lacking := sum(state != "done" for state in states.values()):
                raise InputError(
                    f"{self.name} is incomplete: {lacking:,} of its {len(states):,} parts are "
                    "missing or damaged. Run its job again to finish it."
                )
            self.files = list(map(folder.part, states))
        elif source.kind != "nothing" and not source.begins_with(PARQUET_MAGIC):
            raise InputError(
                f"{self.name} is no Parquet file or dataset, and only those keep the options. "
                "Write the result to a .parquet file."
            )

    def _as_stored(self) -> Iterator[pa.RecordBatch]:
        if self._table is not None:
            yield from self._table.to_batches()
        for place in self.files:
            with reading(place.name), place.open() as file:
                stored = parquet.opened(file)
                for group in range(stored.num_row_groups):
                    yield from stored.iter_batches(2**16, [group], use_threads=False)


def _heading(schema: pa.Schema, name: str) -> Heading:
    heading = Heading(schema)
    if (version := heading.record["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{name} has result format {version}, and this gpualign knows up to {FORMAT_VERSION}. "
            "Upgrade gpualign."
        )
    lost = [each for each in heading.own_columns() if each not in schema.names]
    if lost and not heading.is_guessed:
        raise InputError(f"{name} has lost its column {lost[0]!r}. Give a result with all its own.")
    return heading


def read_result(path: str | os.PathLike[str], *, plain_ids: bool = False) -> pa.Table:
    """A Parquet result or a complete dataset, as one table with its metadata."""
    stored = Stored(path)
    table = pa.Table.from_batches(stored.batches(), stored.heading.schema)
    table = table.replace_schema_metadata() if stored.heading.is_guessed else table
    for name in ("query_id", "target_id") if plain_ids and stored.heading.is_of_pairs else ():
        table = table.set_column(
            table.column_names.index(name), name, table[name].cast(pa.string())
        )
    return table
