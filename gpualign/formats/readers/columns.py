"""Finds the wanted columns of a table, in any case."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpualign.errors import InputError


@dataclass(frozen=True)
class Column:
    name: str
    flag: str | None = None  # names another; None for a column that may be absent

    def find(self, names: Sequence[str]) -> list[str]:
        exact = [name for name in names if name == self.name]
        return exact or [name for name in names if _folded(name) == _folded(self.name)]


def located(source: str, names: Sequence[str], wanted: Sequence[Column]) -> dict[str, str]:
    """What the table calls each wanted column that it has."""
    found = {}
    for column in wanted:
        matches = column.find(names)
        if len(matches) > 1:
            raise InputError(
                f"{source} has {len(matches)} columns called {column.name!r}. Rename one."
            )
        if matches:
            found[column.name] = matches[0]
        elif column.flag:
            listed = ", ".join(repr(name[:40]) for name in names[:30]) or "none"
            raise InputError(
                f"{source} has no column {column.name!r}; its columns are {listed}. "
                f"Name one with {column.flag}."
            )
    return found


def _folded(name: str) -> str:
    return name.strip("# \t").casefold().replace(" ", "_")
