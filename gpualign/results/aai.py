"""The average identity of the reciprocal best hits of each two genomes: for proteins, the AAI."""

import json
from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.sequences.work import Indices, turns

_GENOMES = ["query_genome", "target_genome"]
_COLUMNS = ["query_index", "target_index", "identity"]
SCHEMA = pa.schema(
    dict.fromkeys(_GENOMES, pa.string())
    | {"reciprocal_hits": pa.int64()}
    | dict.fromkeys(["mean_identity", "sd_identity", "shared"], pa.float64())
)


class AverageIdentities:
    """Collects the rows of a `best-hits` result."""

    def __init__(self) -> None:
        self._hits: dict[tuple[str, str], list[Any]] = defaultdict(list)

    def add(self, rows: pa.RecordBatch) -> None:
        table = pa.table(rows).select([*_GENOMES, *_COLUMNS]).filter(rows["reciprocal"])
        lists = [(name, "list") for name in _COLUMNS]
        groups = table.group_by(_GENOMES, use_threads=False).aggregate(lists)
        columns = groups.select([*_GENOMES, *(f"{name}_list" for name in _COLUMNS)])
        for query, target, *values in zip(*columns, strict=True):
            # An empty alignment has no identity, and counts as 0.
            arrays = [pc.fill_null(each.values, 0).to_numpy() for each in values]
            self._hits[query.as_py(), target.as_py()].append(np.array(arrays, float))

    def table(self, record: dict[str, Any]) -> pa.Table:
        """Returns a row for each two genomes, from the rows in which the earlier is the query."""
        rows = []
        for a, b in combinations(record["genomes"], 2):
            parts = [np.empty((len(_COLUMNS), 0)), *self._hits[a["name"], b["name"]]]
            queries, targets, identities = np.concatenate(parts, axis=1)
            found = identities[_one_to_one(queries, targets)]
            spread = (found.mean(), found.std()) if len(found) else (None, None)
            smaller = min(a["valid"], b["valid"])
            shared = len(found) / smaller if smaller else None
            values = a["name"], b["name"], len(found), *spread, shared
            rows.append(dict(zip(SCHEMA.names, values, strict=True)))
        metadata = {"gpualign": json.dumps(record | {"command": "aai"})}
        return pa.Table.from_pylist(rows, SCHEMA.with_metadata(metadata))


def _one_to_one(queries: Any, targets: Any) -> Indices:
    """Chooses rows that have each gene at most once: each query takes its first free target."""
    is_tied = np.isin(queries, queries[turns(queries) > 0]) | np.isin(
        targets, targets[turns(targets) > 0]
    )
    rows, used = np.flatnonzero(~is_tied).tolist(), (set[float](), set[float]())
    for row in np.flatnonzero(is_tied).tolist():
        if queries[row] not in used[0] and targets[row] not in used[1]:
            rows.append(row)
            used[0].add(queries[row])
            used[1].add(targets[row])
    return np.sort(np.array(rows, np.int64))
