"""A result read back: one Parquet file, or a dataset that is complete."""

import os
from collections.abc import Iterator

import pyarrow as pa

from gpualign.datasets.folder import Folder
from gpualign.errors import InputError
from gpualign.formats.readers import parquet
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.addresses import place_of
from gpualign.formats.writers.protocol import Heading
from gpualign.results.schema import FORMAT_VERSION


class Stored:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        source = Source(place_of(path))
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
        elif source.kind != "nothing" and not source.begins_with(parquet.MAGIC):
            raise InputError(
                f"{self.name} is no Parquet file or dataset, and only those keep the options. "
                "Write the result to a .parquet file."
            )
        with reading(source.name), self.files[0].open() as file:
            self.heading = heading_of(parquet.opened(file).schema_arrow, self.name)

    def batches(self) -> Iterator[pa.RecordBatch]:
        for place in self.files:
            with reading(place.name), place.open() as file:
                stored = parquet.opened(file)
                for group in range(stored.num_row_groups):
                    yield from stored.iter_batches(2**16, [group], use_threads=False)


def heading_of(schema: pa.Schema, name: str) -> Heading:
    if not (record := (schema.metadata or {}).get(b"gpualign")):
        raise InputError(f"{name} lacks gpualign's metadata. Give a result as gpualign wrote it.")
    heading = Heading(schema.with_metadata({"gpualign": record}))
    if (version := heading.record["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{name} has result format {version}, and this gpualign knows up to {FORMAT_VERSION}. "
            "Upgrade gpualign."
        )
    if lost := [each for each in heading.own_columns() if each not in schema.names]:
        raise InputError(f"{name} has lost its column {lost[0]!r}. Give a result with all its own.")
    return heading


def read_result(path: str | os.PathLike[str], *, plain_ids: bool = False) -> pa.Table:
    """A Parquet result or a complete dataset, as one table with its metadata."""
    stored = Stored(path)
    table = pa.Table.from_batches(stored.batches(), stored.heading.schema)
    for name in ("query_id", "target_id") if plain_ids else ():
        table = table.set_column(
            table.column_names.index(name), name, table[name].cast(pa.string())
        )
    return table
