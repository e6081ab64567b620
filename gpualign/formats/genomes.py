"""Reads several genomes as one set, whose groups are the genomes' names."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import InputError
from gpualign.formats.inputs import Input, Origin, input_of, read
from gpualign.formats.output import suffixes_of
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.folders import inputs_in
from gpualign.formats.readers.frames import Frame
from gpualign.formats.readers.source import Source
from gpualign.formats.storage.location import Location
from gpualign.sequences.records import Records, concatenated, joined_sets
from gpualign.vocabulary import Columns

Opener = Callable[[Input], Reader]


def genomes_input(genomes: Any) -> Input:
    """Makes one input of paths, of a table, or of a mapping from each genome's name to its set."""
    if isinstance(genomes, Mapping):
        sets = {str(name): input_of(str(name), each) for name, each in genomes.items()}
        origins = tuple(origin for each in sets.values() for origin in each.origins)
        names = tuple(name for name, each in sets.items() for _ in each.origins)
        layouts = {each.layout for each in sets.values()}
        if len(layouts) != 1:
            raise InputError("Give one or more genomes, all with the same names for their columns.")
        return Input(origins, replace(layouts.pop(), genome_names=names))
    return genomes if isinstance(genomes, Input) else read(genomes)


def read_genomes(given: Input, column: Columns | None, opener: Opener) -> tuple[Records, list[str]]:
    """Returns all the records, and the names of the genomes in order, the empty ones included."""
    if column is not None:
        genome = Column.of(column, "--genome-column")
        records = concatenated(opener(given).sequences(genome))
        if (k := pc.equal(records.groups, "").fill_null(True).index(True).as_py()) >= 0:
            raise InputError(
                f"{records.label(k)} has nothing in column {genome.name!r}. Name its genome."
            )
        return records, pc.unique(records.groups).to_pylist()
    found = [
        (k, path, records)
        for k, origin in enumerate(given.origins)
        for path, records in _files(replace(given, origins=(origin,)), opener)
    ]
    own = given.layout.genome_names
    names = [own[k] for k, _, _ in found] if own else _distinct([path for _, path, _ in found])
    sets = [
        replace(records, groups=pa.repeat(pa.scalar(name, pa.large_string()), len(records)))
        for name, (_, _, records) in zip(names, found, strict=True)
    ]
    return replace(joined_sets(sets), source=opener(given).name), list(dict.fromkeys(names))


def _files(given: Input, opener: Opener) -> Iterator[tuple[str, Records]]:
    """Yields the name and the records of each file, also within a folder or an archive."""
    origins: list[Origin] = list(given.origins)
    if isinstance(origins[0], Location) and Source(origins[0]).kind == "folder":
        origins = list(inputs_in(origins[0], given.layout.is_genomes).values())
    for origin in origins:
        reader = opener(replace(given, origins=(origin,)))
        records = concatenated(reader.sequences())
        members = [(0, reader.name)] if isinstance(origin, Frame | Records) else reader.files
        for (start, name), (stop, _) in pairwise([*members, (len(records), "")]):
            yield name, replace(records.slice(start, stop), first=0, source=name, files=())


def _distinct(paths: list[str]) -> list[str]:
    """Names files without their suffixes, and with as much of their paths as tells them apart."""

    def choices(path: str) -> list[str]:
        suffix, compression = suffixes_of(path)
        parts = PurePath(path[: len(path) - len(compression) - len(suffix) - bool(suffix)]).parts
        return [*("/".join(parts[k:]) for k in reversed(range(len(parts)))), os.fspath(path)]

    options = [choices(path) for path in paths]
    for _ in range(max(map(len, options))):
        uses = Counter(each[0] for each in options)
        options = [each[1:] or each if uses[each[0]] > 1 else each for each in options]
    names, copies = [], Counter[str]()
    for name, *_ in options:  # One file may have been given twice.
        copies[name] += 1
        names.append(name if copies[name] == 1 else f"{name} ({copies[name]})")
    return names
