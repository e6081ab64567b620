"""What a job reads: files, data frames or sequences in memory. Nothing is read until it runs."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from gpualign.checks import column_names
from gpualign.errors import InputError, OptionError
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.frames import Frame
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.storage.location import Location
from gpualign.sequences.records import Records, records_from
from gpualign.vocabulary import Columns, flag_of

Origin = Location | Frame | Records
_SET_KEYWORDS = {"sequence_column", "id_column"}


@dataclass(frozen=True)
class Layout:
    """Says how to read a table. For a column, None stands for its usual name."""

    sequence_column: str | None = None
    id_column: Columns | None = None
    query_column: str | None = None
    target_column: str | None = None
    keep: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # cells that stand for no sequence
    genome_names: tuple[str, ...] = field(default=(), repr=False)  # This names each origin.
    carried: tuple[Column, ...] = field(default=(), repr=False)  # of a set, for clusters and splits
    has_rows: bool = field(default=False, repr=False)  # If so, a comma parts sequence columns.


@dataclass(frozen=True)
class Input:
    """A set of sequences or a table of pairs, as `read` gives it."""

    origins: tuple[Origin, ...]
    layout: Layout = Layout()
    sequences: "Input | None" = None  # what the ids in a table of pairs stand for

    @property
    def files(self) -> list[Location]:
        own = [each for each in self.origins if isinstance(each, Location)]
        return own + (self.sequences.files if self.sequences else [])

    @property
    def names(self) -> list[str]:
        own = [each.source if isinstance(each, Records) else each.name for each in self.origins]
        own = ["standard input" if name == "-" else name for name in own]
        return own + (self.sequences.names if self.sequences else [])

    def carrying(self, *columns: Column) -> "Input":
        return replace(self, layout=replace(self.layout, carried=columns))

    def with_rows(self) -> "Input":
        """Returns the same input for a job in which a row may have several sequences."""
        return replace(self, layout=replace(self.layout, has_rows=True))

    def check_use(self, as_pairs: bool) -> None:
        """Refuses the options that are for a table of pairs on a set, and the other way round."""
        given = {name for name, value in vars(self.layout).items() if value} - {
            "missing",
            "genome_names",
            "carried",
        }
        given |= {"sequences"} if self.sequences else set()
        if misplaced := (given & _SET_KEYWORDS if as_pairs else given - _SET_KEYWORDS):
            meant = "a set of sequences" if as_pairs else "a table of pairs"
            raise OptionError(f"{flag_of(min(misplaced))} is for {meant}. Drop it.")


def read(
    *sources: Any,
    sequence_column: str | Iterable[str] | None = None,
    id_column: Columns | None = None,
    query_column: str | None = None,
    target_column: str | None = None,
    keep: str | Iterable[str] = (),
    sequences: Any = None,
    missing: str | Iterable[str] | None = None,
) -> Input:
    """Names an input: one or several files, folders, addresses or data frames, as one.

    Their formats are told from their content. The keywords name columns, as the flags do.
    """
    given = [
        one for each in sources for one in (each if isinstance(each, list | tuple) else [each])
    ]
    if not given:
        raise InputError("read() was given no file. Name one or more.")
    words = tuple(map(str.strip, missing.split(",") if isinstance(missing, str) else missing or ()))
    if not isinstance(sequence_column, str | None):
        sequence_column = ",".join(sequence_column)
    if not isinstance(id_column, str | None):
        names = column_names("--id-column", id_column)
        id_column = names if len(names) > 1 else names[0]
    of_set: dict[str, Any] = {"sequence_column": sequence_column, "id_column": id_column}
    if isinstance(sequences, str | os.PathLike) or Frame.takes(sequences):
        sequences = read(sequences, missing=words, **of_set)
        of_set = {}
    kept = (keep,) if isinstance(keep, str) else tuple(keep)
    layout = Layout(
        **of_set, query_column=query_column, target_column=target_column, keep=kept, missing=words
    )
    named = None if sequences is None else input_of("sequences", sequences)
    return Input(tuple(map(_origin, given)), layout, named)


def input_of(name: str, given: Any) -> Input:
    """Makes an input of whatever a job is given.

    Here a plain string is letters, and never a path.
    """
    if isinstance(given, Input):
        return given
    if Frame.takes(given):
        return Input((Frame.of(name, given),))
    paths = given if isinstance(given, list | tuple) and given else [given]
    if all(isinstance(each, os.PathLike) for each in paths):
        return read(paths)
    return Input((records_from(name, given),))


def _origin(source: Any) -> Origin:
    if Frame.takes(source):
        return Frame.of("the table", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read() takes paths and data frames, not {type(source).__name__}.")
    return location_of(source)
