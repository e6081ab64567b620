"""The stored table that `cluster --add` grows, once it is known to fit the set and the flags."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.datasets.stored import StoredResult
from gpualign.errors import InputError, warn
from gpualign.graphs.linked_set import LinkedSet
from gpualign.options import Request
from gpualign.sequences.work import PairList
from gpualign.vocabulary import flag_of

# In a table with no digest of its letters, this many members are aligned again.
_REALIGNED = 200
_LINKING = (
    "min_score",
    "max_distance",
    "min_identity",
    "min_coverage",
    "coverage_of",
    "max_evalue",
    "group_by",
)


class EarlierClusters:
    """After `check`, its arrays have a value for each of the `count` valid old sequences."""

    def __init__(self, result: Any) -> None:
        self.stored = stored = StoredResult(result, own_only=True)
        self._record = stored.info.record
        if self._record["command"] != "cluster":
            raise InputError(
                f"{stored.name} is a result of {self._record['command']}. "
                "Give --clusters one of cluster."
            )
        self._table = pa.Table.from_batches(stored.batches(), stored.info.schema)

    def continued(self, request: Request) -> Request:
        """Returns the request with the E-values that the table was made with, if it meant those."""
        if request.max_evalue is None:
            return request
        return request.going_on_from(self._record, self.stored.name, "cluster the whole set again")

    def check(self, members: LinkedSet) -> None:
        self._check_settings(members)
        table, facts = self._table, members.facts
        if len(table) != facts["added_to"]:
            raise self._other(
                facts, f"it has {len(table):,} records, and that has {facts['added_to']:,}"
            )
        ids = table["id"].cast(pa.large_string())
        if (k := pc.equal(ids, members.records.names()[: len(table)]).index(False).as_py()) >= 0:
            raise self._other(facts, f"its record {k + 1} is {ids[k].as_py()[:200]!r}")
        indices = members.valid.rows.indices(np.arange(len(members.set)))
        self.count = int(np.searchsorted(indices, len(table)))
        table = table.filter(table["cluster"].is_valid())
        if not np.array_equal(table["index"], indices[: self.count]):
            raise self._other(facts, "other records were skipped")
        self.numbers = table["cluster"].to_numpy()
        self.next_number = max(
            self._record.get("next_cluster", 0), int(self.numbers.max(initial=-1)) + 1
        )
        self.representatives = np.searchsorted(indices, table["representative_index"].to_numpy())
        self.identities = table["identity"].fill_null(-1).to_numpy()

        old = members.set.packed.slice(range(self.count))
        if self.stored.digest:
            is_same = self.stored.digest == old.digest
        else:
            has_as_many = self._record["targets"]["letters"] == len(old.codes)
            is_same = has_as_many and self._links_hold(members)
        if not is_same:
            raise self._other(facts, "their letters differ")
        if not self.stored.digest:
            warn(
                f"{self.stored.name} is too old to prove which sequences it is of. Its ids and "
                f"sizes fit {facts['inputs'][0]}, but a changed letter could go unnoticed."
            )

    def _check_settings(self, members: LinkedSet) -> None:
        def described(record: dict[str, Any]) -> dict[str, Any]:
            request = Request.stored(record)
            model = request.evalue_model if request.max_evalue is not None else None
            own = {name: record[name] for name in ("method", "order")} | {"evalue_model": model}
            return own | {k: getattr(request, k) for k in _LINKING} | dict(record["options"])

        then, now = described(self._record), described(json.loads(json.dumps(members.record())))
        for name in (name for name in then | now if then.get(name) != now.get(name)):
            was, given = (
                f"no {flag_of(name)}"
                if each.get(name) is None
                else f"{flag_of(name)} {str(each[name])[:60]}"
                for each in (then, now)
            )
            raise InputError(
                f"{self.stored.name} was made with {was}, and this run has {given}. "
                "Give the same flags."
            )

    def _links_hold(self, members: LinkedSet) -> bool:
        """Says whether some members of greedy clusters are still linked to their leaders."""
        is_checkable = self._record["method"] == "greedy" and "links" not in self._record
        if not is_checkable or self._record["request"]["max_evalue"] is not None:
            return True
        some = np.flatnonzero(self.representatives != np.arange(self.count))
        some = some[:: len(some) // _REALIGNED + 1]
        links = members.finder.links_of(PairList(some, self.representatives[some]))
        return np.array_equal(links.identities, self.identities[some])

    def _other(self, facts: dict[str, Any], cause: str) -> InputError:
        return InputError(
            f"{self.stored.name} was made from other sequences than {facts['inputs'][0]}: {cause}. "
            "Give those that were clustered."
        )
