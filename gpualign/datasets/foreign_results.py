"""Recovers what it can of a result that another program has saved without gpualign's metadata."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import InputError
from gpualign.options import Options, Request, scheme_for
from gpualign.results.schema import FORMAT_VERSION, result_schema
from gpualign.scoring.alphabets import Alphabet
from gpualign.vocabulary import AlphabetName

_KEYS = ("query_index", "target_index", "query_id", "target_id")


def recast_schema(schema: pa.Schema, name: str) -> pa.Schema:
    """Restores our types: pandas makes floats of numbers beside nulls, and adds its index."""
    if lost := [each for each in _KEYS if each not in schema.names]:
        raise InputError(
            f"{name} has no column {lost[0]!r}. Give a result that has kept {', '.join(_KEYS)}."
        )
    ours = result_schema(scheme_for(Options()), Request(aligned=True, positives=True), False, None)
    types = {each.name: each.type for each in ours if each.name != "score"}
    kept = (each for each in schema if not each.name.startswith("__index_level_"))
    return pa.schema({each.name: types.get(each.name, each.type) for each in kept})


def guessed_record(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], alphabet: Alphabet
) -> dict[str, Any]:
    """Guesses the metadata from the rows.

    The result is an all-vs-all if no query follows its target, and each index has one id on both
    sides.
    """
    ids: tuple[dict[int, str], ...] = ({}, {})
    signs = set()
    translate: Any = False
    for batch in batches:
        i, j = (batch[name].to_numpy(zero_copy_only=False) for name in _KEYS[:2])
        signs |= set(np.unique(np.sign(j - i)).tolist())
        for known, indices, name in zip(ids, (i, j), _KEYS[2:], strict=True):
            distinct, firsts = np.unique(indices, return_index=True)
            known |= zip(distinct.tolist(), batch[name].take(firsts).to_pylist(), strict=True)
        for side, value in (("query", True), ("target", "targets")):
            if {f"{side}_start", f"{side}_end", "length"} <= set(schema.names):
                spans = pc.subtract(batch[f"{side}_end"], batch[f"{side}_start"])
                translate = value if pc.greater(spans, batch["length"]).true_count else translate
    is_one_set = all(ids[1].get(index, name) == name for index, name in ids[0].items())
    command = "all-vs-all" if is_one_set and -1 not in signs else "search"
    command = "pairs" if signs == {0} else command
    named = ids[0] | ids[1] if command == "all-vs-all" else ids[1]
    letters = cast(AlphabetName, alphabet.name)
    options = Options(translate=translate) if translate else Options(alphabet=letters)
    request = Request(
        report="alignment" if "cigar" in schema.names else "score", evalue="evalue" in schema.names
    )
    return {
        "format_version": FORMAT_VERSION,
        "guessed": True,
        "command": command,
        "inputs": ["they are not recorded"],
        "targets": {"records": max(named, default=-1) + 1, "valid": len(named)},
        "options": scheme_for(options).settings,
        "request": request.record(),
    }
