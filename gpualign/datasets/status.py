"""How far a dataset has come."""

import os
from dataclasses import dataclass, field
from itertools import groupby
from typing import get_args

from gpualign.datasets.folder import Folder, State
from gpualign.errors import counted
from gpualign.escapes import escaped
from gpualign.formats.storage.addresses import location_of

_MOST_RANGES = 20  # About this many ranges of numbers fit on two lines.


@dataclass(frozen=True)
class Status:
    """The numbers of a dataset's parts, by their state. It prints as `gpualign status` does."""

    done: list[int]
    missing: list[int]
    damaged: list[int]
    _title: str = field(repr=False)

    @property
    def complete(self) -> bool:
        return not (self.missing or self.damaged)

    def __str__(self) -> str:
        lines = [escaped(self._title)]
        for state in get_args(State):
            numbers = getattr(self, state)
            listed = f" (numbers {_ranges(numbers)})" if numbers and state != "done" else ""
            lines.append(f"{state:8} {len(numbers):,}{listed}")
        rest = "Incomplete. The job's command, run again, does the rest."
        return "\n".join([*lines, "Complete." if self.complete else rest])


def status(dataset: str | os.PathLike[str]) -> Status:
    """Says how far a dataset has come. It reads every part against its checksum.

    Args:
        dataset: Its folder.

    Example:
        >>> job = Job.all_vs_all(Aligner(), ["ACGT", "AGT", "ACT"])
        >>> _ = job.write("all/", part_size=2, shard="0/2")
        >>> status("all/").complete
        False
    """
    folder = Folder(location_of(dataset))
    manifest = folder.existing_manifest()
    plan = manifest.plan
    states = folder.states(manifest, range(len(plan)))
    title = (
        f"{folder.name}: {manifest.job['command']} of {', '.join(manifest.input_names)}, "
        f"{counted(plan.starts[-1], 'pair')} in {counted(len(plan), 'part')}"
    )
    done, missing, damaged = ([k for k in states if states[k] == each] for each in get_args(State))
    return Status(done, missing, damaged, title)


def _ranges(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda e: e[1] - e[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:_MOST_RANGES] + ["..."] * (len(texts) > _MOST_RANGES))
