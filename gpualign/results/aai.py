"""The average identity of the reciprocal best hits of each two genomes: for proteins, the AAI."""

import json
from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_GENOMES = ["query_genome", "target_genome"]
SCHEMA = pa.schema(
    dict.fromkeys(_GENOMES, pa.string())
    | {"reciprocal_hits": pa.int64()}
    | dict.fromkeys(["mean_identity", "sd_identity", "shared"], pa.float64())
)


class AverageIdentities:
    """Collects the rows of a `best-hits` result."""

    def __init__(self) -> None:
        self._identities: dict[tuple[str, str], list[Any]] = defaultdict(list)

    def add(self, rows: pa.RecordBatch) -> None:
        table = pa.table(rows).select([*_GENOMES, "identity"]).filter(rows["reciprocal"])
        groups = table.group_by(_GENOMES, use_threads=False).aggregate([("identity", "list")])
        for query, target, values in zip(*groups.select([*_GENOMES, "identity_list"]), strict=True):
            # An empty alignment has no identity, and counts as 0.
            identities = pc.fill_null(values.values, 0.0).to_numpy()
            self._identities[query.as_py(), target.as_py()].append(identities)

    def table(self, record: dict[str, Any]) -> pa.Table:
        """Returns a row for each two genomes, from the rows in which the earlier is the query."""
        rows = []
        for a, b in combinations(record["genomes"], 2):
            found = np.concatenate([np.empty(0), *self._identities[a["name"], b["name"]]])
            spread = (found.mean(), found.std()) if len(found) else (None, None)
            smaller = min(a["valid"], b["valid"])
            shared = len(found) / smaller if smaller else None
            values = a["name"], b["name"], len(found), *spread, shared
            rows.append(dict(zip(SCHEMA.names, values, strict=True)))
        metadata = {"gpualign": json.dumps(record | {"command": "aai"})}
        return pa.Table.from_pylist(rows, SCHEMA.with_metadata(metadata))
