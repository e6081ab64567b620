"""What a job reads: files, data frames or sequences in memory. Nothing is read until it runs."""

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, SupportsBytes, cast

from gpualign.checks import one_or_several
from gpualign.errors import InputError, OptionError
from gpualign.formats.readers.columns import Column
from gpualign.formats.readers.frames import Frame
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.storage.location import Location
from gpualign.native import reuse_freed_blocks
from gpualign.sequences.records import Records, records_from
from gpualign.vocabulary import Columns, flag_of


class Table(Protocol):
    """A table of pandas, Polars or Arrow."""

    @property
    def columns(self) -> Any: ...


class Stream(Protocol):
    """Anything else that gives an Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class Record(Protocol):
    """A record that has its letters, such as Biopython's."""

    @property
    def seq(self) -> Any: ...


PathLike = str | os.PathLike[str]
Source = PathLike | Table | Stream
Origin = Location | Frame | Records
_SET_KEYWORDS = {"sequence_column", "id_column", "profiles"}


@dataclass(frozen=True)
class Layout:
    """Says how to read a table. For a column, None stands for its usual name."""

    sequence_column: str | None = None
    id_column: Columns | None = None
    query_column: str | None = None
    target_column: str | None = None
    keep: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # cells that stand for no sequence
    profiles: bool = False  # If so, each file is one alignment.
    genome_names: tuple[str, ...] = field(default=(), repr=False)  # This names each origin.
    carried: tuple[Column, ...] = field(default=(), repr=False)  # of a set, for clusters and splits
    has_rows: bool = field(default=False, repr=False)  # If so, a comma parts sequence columns.
    is_genomes: bool = field(default=False, repr=False)  # If so, a folder gives its proteomes.
    has_titles: bool = field(default=False, repr=False)  # If so, any `description` is kept too.
    keeps_gaps: bool = field(default=False, repr=False)  # If so, its letters are only copied.


@dataclass(frozen=True)
class Input:
    """A set of sequences or a table of pairs, as `read` gives it."""

    origins: tuple[Origin, ...]
    layout: Layout = Layout()
    sequences: "Input | None" = None  # what the ids in a table of pairs stand for
    # A prepared set has here what jobs have made of it, for the next ones.
    kept: dict[Hashable, Any] | None = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": None if self.kept is None else {}}

    @property
    def is_in_memory(self) -> bool:
        streamed = (e for e in self.origins if isinstance(e, Frame) and e.is_dataset)
        return not self.files and not any(streamed)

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
        return replace(self, layout=replace(self.layout, carried=self.layout.carried + columns))

    def with_titles(self) -> "Input":
        return replace(self, layout=replace(self.layout, has_titles=True))

    def with_rows(self) -> "Input":
        """Returns the same input for a job in which a row may have several sequences."""
        return replace(self, layout=replace(self.layout, has_rows=True))

    def as_genomes(self, of_proteins: bool) -> "Input":
        return replace(self, layout=replace(self.layout, is_genomes=of_proteins))

    def check_use(self, as_pairs: bool) -> None:
        """Refuses the options that are for a table of pairs on a set, and the other way round."""
        given = {name for name, value in vars(self.layout).items() if value}
        given -= {"missing", "genome_names", "carried", "keep", "has_titles"}
        given |= {"sequences"} if self.sequences else set()
        if misplaced := (given & _SET_KEYWORDS if as_pairs else given - _SET_KEYWORDS):
            meant = "a set of sequences" if as_pairs else "a table of pairs"
            raise OptionError(f"{flag_of(min(misplaced))} is for {meant}. Drop it.")


class Prepared(ABC):
    """The base of `PreparedSet`, as the readers see it."""

    @abstractmethod
    def _as_input(self) -> Input: ...


class Scored(Protocol):
    """A sequence with scores of its own, which is a `Profile`."""

    @property
    def scores(self) -> Any: ...


_One = str | bytes | SupportsBytes | Record | Scored | None  # None is an invalid record.
_Paths = os.PathLike[str] | Sequence[os.PathLike[str]]  # Here a `str` would be letters.
Sequences = Iterable[_One] | Mapping[Any, _One] | Table | Stream | _Paths | Input | Prepared
Genomes = Source | Sequence[Source] | Mapping[Any, Sequences] | Input


def read(
    *sources: Source | Sequence[Source],
    sequence_column: str | Iterable[str] | None = None,
    id_column: Columns | None = None,
    query_column: str | None = None,
    target_column: str | None = None,
    keep: str | Iterable[str] = (),
    sequences: Sequences | None = None,
    missing: str | Iterable[str] | None = None,
    profiles: bool = False,
) -> Input:
    """Returns an input that stands for sequences. Nothing is read until a job runs.

    Args:
        sources: Files, folders, addresses or data frames, taken as one. Their content tells their
            formats.
        sequence_column: A set's column of sequences, if that is not `sequence`. `split` and
            `purge` take several.
        id_column: A set's column of ids, if that is not `id`, or several to be joined.
        query_column: In a table of pairs, the column of queries, if that is not `query`.
        target_column: In a table of pairs, the column of targets, if that is not `target`.
        keep: The columns to copy into the result. Those of a set become `query_NAME` and
            `target_NAME`, and a sequence file has the column `description`.
        sequences: The set in which to look up the ids of a table of pairs.
        missing: The cells that stand for no sequence, such as `NA`.
        profiles: Whether each file is one alignment, which makes a profile of its first record.

    Example:
        >>> len(Aligner().all_vs_all(read("docs/simulated.fasta"), min_identity=0.9))
        6
    """
    lists = (each if isinstance(each, list | tuple) else [each] for each in sources)
    given = [one for each in lists for one in each]
    if not given:
        raise InputError("read() was given no file. Name one or more.")
    words = tuple(map(str.strip, missing.split(",") if isinstance(missing, str) else missing or ()))
    if not isinstance(sequence_column, str | None):
        sequence_column = ",".join(sequence_column)
    id_column = one_or_several("--id-column", id_column)
    of_set: dict[str, Any] = {"sequence_column": sequence_column, "id_column": id_column}
    if isinstance(sequences, str | os.PathLike) or Frame.takes(sequences):
        sequences = read(cast(Source, sequences), missing=words, **of_set)
        of_set = {}
    kept = (keep,) if isinstance(keep, str) else tuple(keep)
    layout = Layout(
        **of_set, query_column=query_column, target_column=target_column, keep=kept, missing=words
    )
    named = None if sequences is None else input_of("sequences", sequences)
    return Input(tuple(map(_origin, given)), replace(layout, profiles=profiles), named)


def input_of(name: str, given: Any) -> Input:
    """Makes an input of whatever a job is given.

    Here a plain string is letters, and never a path.
    """
    if isinstance(given, Input):
        return given
    if isinstance(given, Prepared):
        return given._as_input()  # noqa: SLF001
    if Frame.takes(given):
        return Input((Frame.of(name, given),))
    paths = given if isinstance(given, list | tuple) and given else [given]
    if all(isinstance(each, os.PathLike) for each in paths):
        return read(paths)
    reuse_freed_blocks()  # New pages for the letters and their codes would cost more than encoding.
    try:
        return Input((records_from(name, given),))
    except InputError:
        if (records := _with_profiles(name, given)) is None:
            raise
    return Input((records,))


def _with_profiles(name: str, given: Any) -> Records | None:
    """Makes records of a list or a mapping that has profiles, if it is one."""
    from gpualign.profiles.given import ScoredSequence, with_profiles

    if isinstance(given, ScoredSequence):
        raise InputError(f"{name} must be a collection. Put the profile in a list.")
    items = list(given.values()) if isinstance(given, Mapping) else given
    if not (isinstance(items, list | tuple) and any(isinstance(e, ScoredSequence) for e in items)):
        return None
    letters = [each.sequence if isinstance(each, ScoredSequence) else each for each in items]
    named = dict(zip(given, letters, strict=True)) if isinstance(given, Mapping) else letters
    return with_profiles(records_from(name, named), items)


def _origin(source: Any) -> Origin:
    if Frame.takes(source):
        return Frame.of("the table", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read() takes paths and data frames, not {type(source).__name__}.")
    return location_of(source)
