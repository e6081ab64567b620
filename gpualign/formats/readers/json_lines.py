"""Parses JSON Lines: one object a line, whose keys are the columns."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY, OWN, Column, located
from gpualign.formats.readers.pieces import FAULTS, Piece, decode
from gpualign.sequences.column_types import as_json
from gpualign.sequences.records import fault_where

_OF_LETTERS = ("--sequence-column", "--query-column", "--target-column")


class JsonLines:
    """Parses with Python's json, since Arrow would take an id such as 2020-01-02 for a time.

    A key may first appear on any line, so only the last block can tell that a column is absent.
    """

    types_may_change = True

    def __init__(self, wanted: Sequence[Column]) -> None:
        self._wanted = wanted
        self._names: dict[str, None] = {}  # the keys so far, in order

    def __call__(self, piece: Piece) -> tuple[pa.Table, int]:
        if not (used := piece.text.rfind(b"\n") + 1):
            piece.check_unfinished(copies=2)
        lines = decode(piece.text[:used], piece.source).split("\n")
        objects = [_object(line) for line in lines if line.strip(" \t\x1a")]
        is_first = not self._names
        if is_first and not objects:
            return pa.table({}), used
        if is_first and not any(objects[:100]) and objects[0] is None:
            raise piece.error(0, "it is no JSON object on one line. Save JSON Lines.")
        self._names |= dict.fromkeys(key for each in objects for key in each or ())
        names = list(self._names)
        awaited = [
            each.name
            for each in self._wanted
            if (each.flag not in _OF_LETTERS and each not in (EVERY, BUT_THE_MAIN))
            and not each.find(names)
        ]
        if awaited and is_first and not piece.final:
            return pa.table({}), 0  # A short file is then judged whole, before any row is used.
        keys = located(piece.source, names + awaited * (not piece.final), self._wanted)
        absent = {} if piece.final else dict.fromkeys(awaited)
        kept = {each.name for each in self._wanted if each.flag == "--keep"}
        ids = {each.name for each in self._wanted if each.flag in (None, "--id-column")}
        columns = {
            # A record with no id is numbered, as one with a blank cell is.
            name: _column(
                [
                    each.get(key, "" if name in ids - kept else None) if each else None
                    for each in objects
                ],
                keeps_type=name in kept or name.startswith(OWN),
            )
            for name, key in keys.items()
            if not (key in absent and (name.startswith(OWN) or name in ids - kept))
        }
        is_no_object = np.array([each is None for each in objects], bool)
        faults = fault_where(is_no_object, "it is no JSON object")
        return pa.table(columns | {FAULTS: faults}), used


def _object(line: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(line), dict):
            return value
    return None


def _column(values: list[Any], keeps_type: bool) -> pa.Array:
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        return pa.array(values, None if keeps_type else pa.large_string())
    return as_json(values)
