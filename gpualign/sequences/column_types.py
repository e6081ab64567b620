"""Gives the columns that users bring types that Arrow can work with, and that files agree on."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa

from gpualign.errors import InputError

_FOR_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Replaces Polars' views and unsigned codes, for which Arrow lacks many functions."""
    return _with_leaves(kind, lambda leaf: _FOR_VIEWS.get(leaf, leaf))


def _with_leaves(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    def inner(field: pa.Field) -> pa.Field:
        return field.with_type(_with_leaves(field.type, change))

    if pa.types.is_dictionary(kind):
        indices = pa.int32() if pa.types.is_unsigned_integer(kind.index_type) else kind.index_type
        return pa.dictionary(indices, _with_leaves(kind.value_type, change), kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct(map(inner, kind))
    if pa.types.is_map(kind):
        return pa.map_(inner(kind.key_field), inner(kind.item_field), kind.keys_sorted)
    if pa.types.is_large_list(kind):
        return pa.large_list(inner(kind.value_field))
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(inner(kind.value_field), getattr(kind, "list_size", -1))
    return change(kind)


def plain_column(column: Any) -> Any:
    return column if (kind := plain_type(column.type)) == column.type else column.cast(kind)


def _plain_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema([each.with_type(plain_type(each.type)) for each in schema], schema.metadata)


def plain_table(table: pa.Table) -> pa.Table:
    return pa.table(list(map(plain_column, table.columns)), _plain_schema(table.schema))


def no_rows(schema: pa.Schema) -> pa.Table:
    """Returns an empty table. Arrow 21's own method fails on a dictionary of views."""
    return pa.table([pa.nulls(0, plain_type(each.type)) for each in schema], _plain_schema(schema))


def as_array(column: Any) -> pa.Array:
    """Joins a column's chunks. Arrow 21's own method fails on a dictionary with none."""
    if not len(column):
        return pa.nulls(0, column.type)
    if not isinstance(column, pa.ChunkedArray):
        return column
    # Combining would copy even a single chunk.
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Gives each column a type that holds its values in all the schemas: text, if no other does.

    Metadata stays where they all agree on it.
    """
    schemas, types, fields = list(schemas), dict[str, pa.DataType](), defaultdict(list)
    for field in (field for schema in schemas for field in schema):
        fields[field.name].append(field)
        both = [pa.schema({"": kind}) for kind in (types.get(field.name, pa.null()), field.type)]
        try:
            types[field.name] = pa.unify_schemas(both, promote_options="permissive").types[0]
        except pa.ArrowException:
            types[field.name] = pa.large_string()
    common = []
    for name, own in fields.items():
        is_required = sum(not each.nullable for each in own) == len(schemas)
        common.append(pa.field(name, types[name], not is_required, _agreed(own)))
    return pa.schema(common, _agreed(schemas))


def _agreed(holders: list[Any]) -> dict[bytes, bytes] | None:
    first, *rest = [each.metadata or {} for each in holders] or [{}]
    return {k: value for k, value in first.items() if all(e.get(k) == value for e in rest)} or None


def conformed(table: Any, schema: pa.Schema, source: str) -> pa.RecordBatch:
    """Returns the schema's columns in its types. One that the table lacks is null."""
    columns = []
    for field in schema:
        column = table[field.name] if field.name in table.schema.names else pa.nulls(len(table))
        try:
            if field.type == pa.large_string() and pa.types.is_nested(column.type):
                column = as_json(python_values(column))
            column = column.cast(field.type)
        except pa.ArrowException:
            raise InputError(
                f"{source}: the column {field.name!r} has {column.type} values "
                f"that {field.type}, its type elsewhere, cannot hold. Save it as text."
            ) from None
        columns.append(as_array(column))
    return pa.record_batch(columns, schema)


def python_values(column: Any) -> list[Any]:
    """Returns a column's values, with a time in nanoseconds as text unless Python's own holds it.

    Arrow would give such times the types of pandas if that can be imported, and fail if not.
    """

    def as_kind(column: Any, change: Callable[[pa.DataType], pa.DataType]) -> Any:
        kind = _with_leaves(column.type, lambda leaf: change(leaf) if _is_nano(leaf) else leaf)
        return column.cast(kind, safe=False)

    if (rounded := as_kind(column, _in_microseconds)).type == column.type:
        return list(column.to_pylist())
    texts, rounded_texts = (
        as_kind(each, lambda _: pa.string()).to_pylist()
        for each in (column, rounded.cast(column.type))
    )
    rows = zip(rounded.to_pylist(), texts, rounded_texts, strict=True)
    return [value if text == same else text for value, text, same in rows]


def _is_nano(kind: pa.DataType) -> bool:
    return getattr(kind, "unit", None) == "ns"


def _in_microseconds(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.duration("us") if pa.types.is_duration(kind) else pa.time64("us")


def as_json(values: list[Any]) -> pa.LargeStringArray:
    """Returns text as it is, and any other value as JSON."""
    texts = (v if isinstance(v, str | None) else json.dumps(v, default=str) for v in values)
    return pa.array([each and each.encode(errors="replace") for each in texts], pa.large_string())
