"""Finds the wanted columns of a table, in any case."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.checks import column_names
from gpualign.errors import InputError, warn
from gpualign.sequences.records import Records
from gpualign.vocabulary import Columns

_LIKE_ID = re.compile(
    r"entry|.*accession|acc|.*name|header|identifier|(.*[_.-]|seq|gene|protein)id"
)


@dataclass(frozen=True)
class Column:
    """A column that is wanted, with the flag by which a user can name another."""

    name: str
    flag: str | None = None  # names another; None for a column that may be absent
    parts: tuple[str, ...] = ()  # If it has any, its cells are those of these columns, joined.
    others: tuple[str, ...] = ()  # In a table that lacks it, the first of these stands in.

    @staticmethod
    def of(names: Columns, flag: str) -> "Column":
        """Returns the column of one name, or the one that several make together."""
        parts = column_names(flag, names)
        return Column("/".join(parts), flag, parts if len(parts) > 1 else ())

    @property
    def sources(self) -> list["Column"]:
        """The columns of the table that it is read from."""
        return [Column(name, self.flag) for name in self.parts] or [self]

    def find(self, names: Sequence[str]) -> list[str]:
        for wanted in (self.name, *self.others):
            exact = [name for name in names if name == wanted]
            if found := exact or [name for name in names if folded(name) == folded(wanted)]:
                return found
        return []


# Asking for EVERY brings each of a table's columns once more, with OWN before its name.
EVERY, OWN = Column("\1every"), "\1own "
BUT_THE_MAIN = Column("\1but")  # Beside EVERY, this leaves out the ids and the letters.
FOUND = "\1found "  # A column that has stand-ins comes once more, under this and its real name.


@dataclass(frozen=True)
class TableSpec:
    """Says what a table is read for. Its first column holds sequences, or their ids."""

    columns: Sequence[Column]
    is_id: Callable[[str], bool] | None = None  # for a table of pairs of ids
    any_text: bool = False  # whether any cell may be a sequence
    is_genomes: bool = False  # whether a folder or an archive has a file for each genome


def located(source: str, names: Sequence[str], wanted: Sequence[Column]) -> dict[str, str]:
    """Returns the table's own name for each wanted column that it has."""
    found = {}
    own = [Column(name) for name in names if EVERY in wanted]
    for k, column in enumerate([*wanted, *own]):
        matches = column.find(names)
        if len(matches) > 1:
            raise InputError(
                f"{source} has {len(matches)} columns called {column.name!r}. Rename one."
            )
        if matches:
            found[OWN * (k >= len(wanted)) + column.name] = matches[0]
            found |= {FOUND + folded(matches[0]): matches[0]} if column.others else {}
        elif column.flag:
            listed = ", ".join(repr(name[:40]) for name in names[:30]) or "none"
            each = ", or with commas one for each input" * bool(column.others)
            raise InputError(
                f"{source} has no column {column.name!r}; its columns are {listed}. "
                f"Name one with {column.flag}{each}."
            )
    used = {found.get(column.name) for column in wanted}
    likely = [name for name in names if _LIKE_ID.fullmatch(folded(name)) and name not in used]
    if likely and Column("id") in wanted and "id" not in found:
        warn(
            f"{source} has no column 'id', so its records are numbered. "
            f"For names, pass --id-column {shlex.quote(likely[0][:40])}."
        )
    return found


def renamed(columns: Any, stored: pa.Schema, found: dict[str, str]) -> pa.Table:
    """Returns the columns that `located` has found, with the metadata that they are stored with."""
    known, fields = {field.name: field for field in stored}, []
    for name, actual in found.items():
        field = known.get(actual, pa.field(name, pa.null()))
        fields.append(field.with_name(name).with_type(columns[actual].type))
    return pa.table([columns[each] for each in found.values()], pa.schema(fields, stored.metadata))


def joined_cells(columns: Sequence[pa.LargeStringArray]) -> pa.LargeStringArray:
    """Joins each row's cells with slashes, so that rows which differ stay different.

    A row that lacks one of its cells gets an empty text.
    """
    slash, nothing = (pa.scalar(each, pa.large_string()) for each in ("/", ""))
    escaped = (pc.replace_substring_regex(each, r"[/\\]", r"\\\0") for each in columns)
    filled = (pc.if_else(pc.equal(each, nothing), None, each) for each in escaped)
    return pc.binary_join_element_wise(*filled, slash).fill_null(nothing)


def own_columns(records: Records) -> dict[str, pa.Array]:
    """Returns the columns that EVERY has brought."""
    if (carried := records.carried) is None:
        return {}
    names = (name for name in carried.schema.names if name.startswith(OWN))
    return {name.removeprefix(OWN): carried[name] for name in names}


def folded(name: str) -> str:
    return name.strip("# \t").casefold().replace(" ", "_")
