"""Writes an all-vs-all as GraphML, for Cytoscape, Gephi and graph libraries."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError
from gpualign.formats.readers.columns import own_columns
from gpualign.formats.writers.lines import LineWriter, joined, text
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows
from gpualign.sequences.column_types import as_json, python_values
from gpualign.sequences.records import concatenated, letters_and_offsets

# XML has no way to write the last two, so they are spelled out as control codes are.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
_ESCAPES |= {"\ufffe": "\\ufffe", "\uffff": "\\uffff"}  # XML has no way to write these.
_NODES_AT_ONCE = 2**16


class GraphmlWriter(LineWriter):
    """A node's id is that of its sequence, unless two are equal. `name` always has that id."""

    shows_columns = True
    footer = "</graph>\n</graphml>\n"

    def __init__(self, file: BinaryIO, info: ResultInfo) -> None:
        super().__init__(file, info)
        if info.record["command"] != "all-vs-all":
            raise OptionError("graphml needs the pairs of one set. Use all-vs-all.")
        if not (slabs := list(info.targets)):
            raise OptionError("graphml needs every sequence, linked or not. Give --sequences FILE.")
        self._indices = np.concatenate([each.indices(np.arange(len(each))) for each in slabs])
        records = concatenated([replace(each, ids=each.names()) for each in slabs])
        nodes = {"name": records.names(), "index": pa.array(self._indices)}
        nodes["length"] = pa.array(records.lengths)
        for name, column in own_columns(records).items():
            while name in nodes or name == "id":
                name += "_"
            nodes[name] = column
        self._ids = _escaped(nodes["name"])
        if len(self._ids.unique()) < len(records):
            self._ids = joined("n", text(self._indices))
        self._edge_columns = [f.name for f in info.schema if _type_of(f.type) != "string"][2:]

        keys = [("node", name, column.type) for name, column in nodes.items()]
        keys += [("edge", name, info.schema.field(name).type) for name in self._edge_columns]
        names = _escaped(pa.array([name for _, name, _ in keys])).to_pylist()
        self._first_edge_key = len(nodes)
        file.write(
            b'<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        )
        for k, ((owner, _, kind), name) in enumerate(zip(keys, names, strict=True)):
            key = f'<key id="d{k}" for="{owner}" attr.name="{name}" attr.type="{_type_of(kind)}"/>'
            file.write(f"{key}\n".encode())
        file.write(b'<graph edgedefault="undirected">\n')
        for first in range(0, len(records), _NODES_AT_ONCE):
            some = slice(first, first + _NODES_AT_ONCE)
            cells = (_data(k, column[some]) for k, column in enumerate(nodes.values()))
            elements = joined('<node id="', self._ids[some], '">', *cells, "</node>\n")
            file.write(letters_and_offsets(elements)[0])

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        source, target = (
            self._ids.take(np.searchsorted(self._indices, rows.numbers(f"{side}_index")))
            for side in ("query", "target")
        )
        cells = (
            _data(k, rows[name]) for k, name in enumerate(self._edge_columns, self._first_edge_key)
        )
        return joined('<edge source="', source, '" target="', target, '">', *cells, "</edge>\n")


def _type_of(kind: pa.DataType) -> str:
    kinds = {
        "long": pa.types.is_integer,
        "double": pa.types.is_floating,
        "boolean": pa.types.is_boolean,
    }
    return next((name for name, is_kind in kinds.items() if is_kind(kind)), "string")


def _data(key: int, column: pa.Array) -> Any:
    """Returns an element for each value.

    A null gets none, and nor does a number that is not finite.
    """
    is_known = pc.is_finite(column) if pa.types.is_floating(column.type) else column.is_valid()
    cells = _escaped(column) if _type_of(column.type) == "string" else text(column)
    return pc.if_else(is_known, joined(f'<data key="d{key}">', cells, "</data>"), None)


def _escaped(column: pa.Array) -> pa.LargeStringArray:
    try:
        cells = text(column)
    except pa.ArrowException:  # Lists and bytes have no text of their own.
        cells = text(as_json(python_values(column)))
    for character, escape in _ESCAPES.items():
        cells = pc.replace_substring(cells, character, escape)
    return cells
