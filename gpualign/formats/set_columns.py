"""Chooses the columns of a table that hold a set's letters and ids."""

from collections.abc import Callable

import pyarrow as pa

from gpualign.errors import InputError
from gpualign.formats.inputs import Layout
from gpualign.formats.job_reading import JobReading
from gpualign.formats.readers.columns import FOUND, Column, folded


class SetColumns:
    """Where a job has several files, each needs only one of the named columns, or the usual one."""

    def __init__(self, layout: Layout, job: JobReading | None, has: Callable[[str], bool]) -> None:
        """`has` says whether the input has a column, since a name may have a comma in it."""
        self._job, self._has_rows = job, layout.has_rows
        may_differ = job is not None and job.has_several
        names = [name := layout.sequence_column or "sequence"]
        if "," in name and (layout.has_rows or may_differ):
            parts = list(dict.fromkeys(map(str.strip, name.split(","))))
            # The header of a CSV file may be just that name, and still be of several columns.
            names = names if has(name) and not all(map(has, parts)) else parts
        is_named = layout.sequence_column and not names[0].isdecimal()
        others = (*names, "sequence") if may_differ and is_named else ()
        self.letters = [Column(each, "--sequence-column", others=others) for each in names]

        if not (ids := layout.id_column):
            self.ids = Column("id")
        elif may_differ and isinstance(ids, str) and not ids.isdecimal():
            self.ids = Column(ids, others=("id",))
        else:
            self.ids = Column.of(ids, "--id-column")

    def letters_in(self, source: str, table: pa.Table) -> list[str]:
        """Names the columns of letters to read, and tells the job which ones the table has."""
        found = [name.removeprefix(FOUND) for name in table.column_names if name.startswith(FOUND)]
        if self._job:
            self._job.note_columns("--sequence-column", self.letters, found)
            self._job.note_columns("--id-column", [self.ids], found)
        names = [each.name for each in self.letters]
        if self._has_rows:
            return names
        if len(both := [name for name in names if folded(name) in found]) > 1:
            raise InputError(
                f"{source} has both {both[0]!r} and {both[1]!r}, and only split and purge take "
                "several sequences of a row. Give --sequence-column one of them."
            )
        return names[:1]
