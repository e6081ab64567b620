"""Parses JSON Lines: one object a line, whose keys are the columns."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.columns import OWN, Column, located
from gpualign.formats.readers.pieces import FAULTS, Piece, decode
from gpualign.sequences.records import fault_where


class JsonLines:
    """Parses with Python's json, since Arrow would take an id such as 2020-01-02 for a time."""

    def __init__(self, wanted: Sequence[Column]) -> None:
        self._wanted = wanted
        self._keys: dict[str, str] | None = None

    def __call__(self, piece: Piece) -> tuple[pa.Table, int]:
        if not (used := piece.text.rfind(b"\n") + 1):
            piece.check_unfinished(copies=2)
        lines = decode(piece.text[:used], piece.source).split("\n")
        objects = [_object(line) for line in lines if line.strip(" \t\x1a")]
        if not objects and self._keys is None:
            return pa.table({}), used
        if self._keys is None:
            if objects[0] is None and not any(objects[:100]):
                raise piece.error(0, "it is no JSON object on one line. Save JSON Lines.")
            names = list(dict.fromkeys(key for each in objects for key in each or ()))
            self._keys = located(piece.source, names, self._wanted)
        kept = {each.name for each in self._wanted if each.flag == "--keep"}
        kept |= {name for name in self._keys if name.startswith(OWN)}
        columns = {
            name: _column([each.get(key) if each else None for each in objects], name in kept)
            for name, key in self._keys.items()
        }
        faults = fault_where(
            np.array([each is None for each in objects], bool), "it is no JSON object"
        )
        return pa.table(columns | {FAULTS: faults}), used


def _object(line: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(line), dict):
            return value
    return None


def _column(values: list[Any], keeps_type: bool) -> pa.Array:
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        return pa.array(values, None if keeps_type else pa.large_string())
    texts = (each if isinstance(each, str | None) else json.dumps(each) for each in values)
    return pa.array([each and each.encode(errors="replace") for each in texts], pa.large_string())
