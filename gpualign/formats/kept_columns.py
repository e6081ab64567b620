"""Reads the columns that `--keep` names from a set, in the same types for all its chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import InputError, warn
from gpualign.formats.readers.columns import folded
from gpualign.formats.readers.pieces import HEADERS, decode
from gpualign.sequences.column_types import as_array, common_schema, conformed
from gpualign.sequences.records import KEPT, Records


class KeptColumns:
    """A set's files may differ in which of them they have. A sequence file has `description`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._schema: pa.Schema | None = None

    def found_in(self, table: pa.Table | Records) -> pa.Table:
        """Takes a table as it was read, or records that were read for an earlier job."""
        if isinstance(table, Records):
            table = pa.table({} if table.carried is None else table.carried)
            table = table.rename_columns([each.removeprefix(KEPT) for each in table.column_names])
        found = {}
        for name in self.names:
            if name in table.column_names:
                found[name] = table[name]
            elif folded(name) == "description" and HEADERS in table.column_names:
                found[name] = descriptions(as_array(table[HEADERS]))
        return pa.table(found)

    def expect(self, schemas: list[pa.Schema]) -> None:
        """Takes what each file has. Until this is known, the first chunk's columns stand."""
        if schemas:
            common = common_schema(schemas)
            fields = (common.field(name) for name in self.names if name in common.names)
            self._schema = pa.schema(each.with_nullable(True) for each in fields)

    def added_to(self, chunk: Records, table: pa.Table | Records) -> Records:
        found = self.found_in(table)
        if self._schema is None:
            self.expect([found.schema])
        assert self._schema is not None
        for name in set(found.column_names) - set(self._schema.names):
            warn(f"--keep {name} is left out for {chunk.source}, whose first input lacks it.")
        if not self._schema.names:
            return chunk
        found = found if found.num_columns else pa.table({"": pa.nulls(len(chunk))})
        kept = conformed(found, self._schema, chunk.source)
        carried = pa.record_batch({}) if chunk.carried is None else chunk.carried
        pairs = [*zip(carried.schema, carried.columns, strict=True)]
        pairs = [each for each in pairs if not each[0].name.startswith(KEPT)]
        pairs += [(e.with_name(KEPT + e.name), kept[e.name]) for e in kept.schema]
        fields, columns = zip(*pairs, strict=True)
        return replace(
            chunk,
            carried=pa.record_batch(list(columns), pa.schema(fields, carried.schema.metadata)),
        )


def with_same_columns(*sets: Iterator[Records]) -> list[Iterator[Records]]:
    """Gives the chunks of several inputs, which make one set, each other's kept columns."""
    firsts = [next(each) for each in sets]
    schemas = [each.kept_columns().schema for each in firsts]
    (kept := KeptColumns([name for each in schemas for name in each.names])).expect(schemas)
    both = zip(firsts, sets, strict=True)
    return [(kept.added_to(e, e) for e in chain([first], rest)) for first, rest in both]


def check_kept(names: Sequence[str], sides: Sequence[Records]) -> None:
    """Refuses a name that none of a job's inputs has."""
    carried = (each.carried.schema.names for each in sides if each.carried is not None)
    found = {name.removeprefix(KEPT) for own in carried for name in own}
    for name in (name for name in names if name not in found):
        sources = " or ".join(dict.fromkeys(each.source for each in sides))
        raise InputError(
            f"--keep {name}: there is no such column in {sources}. Check its name. A sequence file "
            "has only 'description'."
        )


def descriptions(headers: pa.Array) -> pa.LargeStringArray:
    """Returns what follows the id in each header line, which has its mark."""
    try:
        lines = headers.cast(pa.large_string())
    except pa.ArrowInvalid:
        lines = pa.array([each and decode(each) for each in headers.to_pylist()], pa.large_string())
    rest = pc.replace_substring_regex(lines, r"^.\s*\S*", "", max_replacements=1)
    return pc.ascii_trim_whitespace(rest).fill_null("")
