"""What every writer is told, and what it offers."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, Literal, NamedTuple

import pyarrow as pa

from gpualign.errors import OptionError
from gpualign.options import Options, Request, scheme_for
from gpualign.results.first_rows import FirstRows
from gpualign.results.rows import Rows
from gpualign.results.schema import result_schema
from gpualign.scoring.gaps import A_FUNCTION
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.records import Records
from gpualign.vocabulary import Columns

Contents = Literal["pairs", "clusters", "a table of sequences", "a table of genomes"]


@dataclass(frozen=True)
class ResultInfo:
    """What is known of a result before its rows."""

    schema: pa.Schema
    targets: Iterable[Records] = ()  # the slabs of the set that every query met, if it is at hand
    value: str | None = None  # the column that a matrix or a graph takes
    threads: int = 1  # that a writer may use
    columns: Columns | None = None  # the fields of BLAST's table
    fewest_queries: int = 0
    # In a folder, this opens the file of a name.
    new_file: Callable[[str], AbstractContextManager[BinaryIO]] | None = None

    @cached_property
    def record(self) -> dict[str, Any]:
        return dict(json.loads(self.schema.metadata[b"gpualign"]))

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.record["options"])

    @cached_property
    def request(self) -> Request:
        return Request.stored(self.record)

    @property
    def is_filtered(self) -> bool:
        return bool(self.request.filters) or self.request.top is not None

    @property
    def is_of_pairs(self) -> bool:
        """Whether a row is a pair. In other tables it is a sequence, or two genomes."""
        return self.record["command"] not in ("cluster", "split", "purge", "aai", "convert")

    def first_rows(self) -> FirstRows:
        """Returns a way to tell each pair's first row from those that `--per-pair` adds."""
        return FirstRows(self.request.per_pair > 1 or self.is_guessed)

    @cached_property
    def scheme(self) -> Scheme:
        """The result's scoring. The preset's gap cost stands in for one that was a function."""
        known = {name: value for name, value in self.settings.items() if value != A_FUNCTION}
        return scheme_for(Options(**known))

    @property
    def is_guessed(self) -> bool:
        """Whether the result had lost its metadata, so that its scoring is not known."""
        return "guessed" in self.record

    def own_columns(self) -> list[str]:
        """Returns the columns that the job made, without any that it copied from its input."""
        if not self.is_of_pairs:
            return []
        return list(result_schema(self.scheme, self.request, False, None).names)

    def value_column(self) -> str:
        """Returns the column that a matrix, a graph or a heatmap is to show."""
        if not self.is_of_pairs:
            raise OptionError(
                f"This is a result of {self.record['command']}, with no pairs. Give one of "
                f"all-vs-all."
            )
        kinds = pa.types.is_integer, pa.types.is_floating
        numeric = [each.name for each in self.schema if any(kind(each.type) for kind in kinds)]
        usual = (name for name in ("identity", "distance", "score") if name in numeric)
        value = self.value or next(usual, "identity")
        if value not in numeric:
            raise OptionError(f"--value is {value!r}. Choose from {', '.join(numeric[2:])}.")
        return value

    def require_paths(self, user: str, with_codons: bool = False) -> None:
        """Refuses a result with no alignments, on behalf of the format or the flag `user`."""
        if "cigar" not in self.schema.names:
            raise OptionError(f"{user} needs alignments, not scores alone. Drop --report score.")
        if self.settings.get("translate") and not with_codons:
            raise OptionError(f"{user} cannot show codons. Write a table or blast6, or use show.")


class Needs(NamedTuple):
    """What a writer takes from the sequences, beside a result's own columns."""

    letters: bool
    descriptions: bool = False


class Writer(ABC):
    """The base of all output formats."""

    needs_sequences = False
    shows_evalues = False  # If so, a job finds them unasked, provided that its scoring has any.
    shows_columns = False  # If so, it takes the other columns of a table of sequences too.
    takes_whole_queries = False  # If so, it needs each query's rows together.
    has_a_file_for_each_query = False  # If so, it can write a folder, and needs every query.
    holds: tuple[Contents, ...] = ("pairs",)

    @classmethod
    def needs(cls, columns: Columns | None, present: list[str]) -> Needs:
        """Says what it needs for these `columns`, of a result that has those `present`."""
        return Needs(cls.needs_sequences)

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        """Refuses a result that the format cannot hold."""
        self.file, self.info = file, info

    @abstractmethod
    def write(self, rows: Rows) -> None: ...

    @abstractmethod
    def finish(self, metadata: dict[str, str]) -> None:
        """Completes the file, after the last rows of a job that has succeeded."""

    def close(self) -> None:
        self.file.flush()
