"""A dataset's manifest: its job, and how that is cut into parts.

docs/datasets.md has the format.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from gpualign.datasets.partition import Partition
from gpualign.errors import InputError
from gpualign.options import ADJUSTMENT_KEY, stored_evalue_model
from gpualign.version import VERSION
from gpualign.vocabulary import flag_of

DATASET_VERSION = 1
_FURTHER_TABLES = {"purge": ("removed",)}


@dataclass(frozen=True)
class Manifest:
    job: dict[str, Any]  # all that decides the rows
    plan: Partition
    part_size: int | None
    input_names: list[str]
    input_stamp: str | None
    version: str = VERSION  # of the gpualign that began the dataset

    @cached_property
    def id(self) -> str:
        """A digest that each part carries, so that none can pass for a part of another job."""
        text = json.dumps([self.job, self.plan.starts], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def further_tables(self) -> tuple[str, ...]:
        """The names of the tables that each part has beside its rows, in files of their own."""
        return _FURTHER_TABLES.get(self.job["command"], ())

    @property
    def may_have_wrong_rows(self) -> bool:
        """Whether an earlier version began it, for a kind of job whose rows have been corrected."""
        flags = self.job["flags"]
        is_by_identity = flags.get("rank_by") == "identity" and flags["max_distance"] is not None
        is_grouped_purge = self.job["command"] == "purge" and "group_by" in flags
        is_translated = "translate" in flags and self.version.startswith(("0.1.", "0.2.", "0.3."))
        return is_translated or (
            self.version.startswith("0.2.") and (is_by_identity or is_grouped_purge)
        )

    def encoded(self) -> bytes:
        made = {"dataset_version": DATASET_VERSION, "version": VERSION, "id": self.id}
        fields = made | asdict(self)
        lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    @staticmethod
    def decoded(content: bytes, name: str) -> "Manifest":
        try:
            fields = json.loads(content)
            if fields["dataset_version"] > DATASET_VERSION:
                raise InputError(
                    f"{name} has dataset format {fields['dataset_version']}, and this gpualign "
                    f"knows up to {DATASET_VERSION}. Upgrade gpualign."
                )
            rest = (fields[each] for each in ("part_size", "input_names", "input_stamp", "version"))
            manifest = Manifest(fields["job"], Partition(**fields["plan"]), *rest)
            if manifest.id == fields["id"] and len(manifest.plan.starts) == len(manifest.plan) + 1:
                return manifest
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError(
            f"{name} is damaged. Delete it and run the job again, which keeps the whole parts."
        )

    def differences(self, job: dict[str, Any]) -> Iterator[str]:
        """Yields in words each way in which another job differs from this one."""
        if job["command"] != self.job["command"]:
            yield f"it holds {self.job['command']}, not {job['command']}"
            return
        for role, theirs in job["inputs"].items():
            ours = self.job["inputs"][role]
            if not ours.items() <= theirs.items():  # An earlier version took fewer digests.
                was, now = (
                    f"{e['records']:,} records of {e['letters']:,} letters" for e in (ours, theirs)
                )
                more = "names" if role == "genomes" else "kept values"
                change = f"other letters, ids or {more}" if was == now else f"{now}, not {was}"
                names = ", ".join(self.input_names)
                yield f"the input {role} have {change} (it was made from {names})"
        stored, wanted = map(_with_evalue_model, (self.job["flags"], job["flags"]))
        for name in stored | wanted:
            if (before := stored.get(name)) != (after := wanted.get(name)):
                yield f"{flag_of(name)} was {_shown(before)} and is {_shown(after)}"


def _with_evalue_model(flags: dict[str, Any]) -> dict[str, Any]:
    """Gives the model of E-values the name that it has today."""
    return flags | {"evalue_model": stored_evalue_model(flags), ADJUSTMENT_KEY: None}


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"a matrix with digest {hashlib.sha256(repr(value).encode()).hexdigest()[:8]}"
    if value is None or value is False or value == []:
        return "not set"
    return "set" if value is True else ",".join(value) if isinstance(value, list) else str(value)
