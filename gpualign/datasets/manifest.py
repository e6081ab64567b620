"""A dataset's manifest: its job, and how that is cut into parts.

docs/datasets.md has the format.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import Any

from gpualign.datasets.partition import Partition
from gpualign.errors import InputError
from gpualign.frozen import frozen
from gpualign.version import VERSION
from gpualign.vocabulary import flag_of

DATASET_VERSION = 1


@frozen
class Manifest:
    job: dict[str, Any]  # all that decides the rows
    plan: Partition
    part_size: int | None
    input_names: list[str]
    input_stamp: str | None

    @cached_property
    def id(self) -> str:
        """A digest that each part carries, so that none can pass for a part of another job."""
        text = json.dumps([self.job, self.plan.starts], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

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
            rest = (fields[each] for each in ("part_size", "input_names", "input_stamp"))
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
            if theirs != (ours := self.job["inputs"][role]):
                was, now = (
                    f"{e['records']:,} records of {e['letters']:,} letters" for e in (ours, theirs)
                )
                change = "other letters, ids or kept values" if was == now else f"{now}, not {was}"
                names = ", ".join(self.input_names)
                yield f"the input {role} have {change} (it was made from {names})"
        stored, wanted = map(_with_evalue_model, (self.job["flags"], job["flags"]))
        for name in stored | wanted:
            if (before := stored.get(name)) != (after := wanted.get(name)):
                yield f"{flag_of(name)} was {_shown(before)} and is {_shown(after)}"


def _with_evalue_model(flags: dict[str, Any]) -> dict[str, Any]:
    """Names the model of E-values, which is stored only if it is not the plain one."""
    return ({"evalue_model": "plain"} if flags["evalue"] else {}) | flags


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"a matrix with digest {hashlib.sha256(repr(value).encode()).hexdigest()[:8]}"
    if value is None or value is False or value == []:
        return "not set"
    return "set" if value is True else ",".join(value) if isinstance(value, list) else str(value)
