"""Finds the wanted columns of a table, in any case."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
        exact = [name for name in names if name == self.name]
        return exact or [name for name in names if _folded(name) == _folded(self.name)]


# Asking for EVERY brings each of a table's columns once more, with OWN before its name.
EVERY, OWN = Column("\1every"), "\1own "
BUT_THE_MAIN = Column("\1but")  # Beside EVERY, this leaves out the ids and the letters.


@dataclass(frozen=True)
class TableSpec:
    """Says what a table is read for. Its first column holds sequences, or their ids."""

    columns: Sequence[Column]
    is_id: Callable[[str], bool] | None = None  # for a table of pairs of ids
    any_text: bool = False  # whether any cell may be a sequence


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
        elif column.flag:
            listed = ", ".join(repr(name[:40]) for name in names[:30]) or "none"
            raise InputError(
                f"{source} has no column {column.name!r}; its columns are {listed}. "
                f"Name one with {column.flag}."
            )
    used = {found.get(column.name) for column in wanted}
    likely = [name for name in names if _LIKE_ID.fullmatch(_folded(name)) and name not in used]
    if likely and Column("id") in wanted and "id" not in found:
        warn(
            f"{source} has no column 'id', so its records are numbered. "
            f"For names, pass --id-column {shlex.quote(likely[0][:40])}."
        )
    return found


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


def _folded(name: str) -> str:
    return name.strip("# \t").casefold().replace(" ", "_")
