"""Works out which share of a dataset this run is to do."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

from gpualign.errors import OptionError, warn

# Each scheduler's variable for the index, and for the count.
_SCHEDULERS = {
    "AWS_BATCH_JOB_ARRAY_INDEX": "AWS_BATCH_JOB_ARRAY_SIZE",
    "BATCH_TASK_INDEX": "BATCH_TASK_COUNT",
    "JOB_COMPLETION_INDEX": "",
    "SLURM_ARRAY_TASK_ID": "SLURM_ARRAY_TASK_COUNT",
}


class Shard(NamedTuple):
    number: int
    of: int


def shard_of(text: str | None) -> Shard:
    """Returns the shard that `--shard` names, or the whole job if it was not given."""
    return Shard(0, 1) if text is None else parse_shard(str(text), os.environ)


def parse_shard(text: str, environment: Mapping[str, str]) -> Shard:
    found = re.fullmatch("([0-9]+)/([0-9]+)|auto(?:/([0-9]+))?", text.strip())
    if not found:
        raise OptionError(f"--shard is {text!r}. Give I/N, such as 0/8, or auto, or auto/N.")
    if found[1]:
        shard = Shard(int(found[1]), int(found[2]))
    else:
        shard = _from_scheduler(environment, int(found[3]) if found[3] else None)
    if not 0 <= shard.number < shard.of:
        raise OptionError(
            f"--shard {text} is shard {shard.number} of {shard.of}. Shards count from 0 to N - 1."
        )
    return shard


def _from_scheduler(environment: Mapping[str, str], given: int | None) -> Shard:
    def number(name: str) -> int | None:
        if (value := environment.get(name, "").strip()) and not re.fullmatch("[0-9]+", value):
            raise OptionError(f"{name} is {value!r}, not a whole number. Give --shard I/N.")
        return int(value) if value else None

    name = next((each for each in _SCHEDULERS if number(each) is not None), None)
    if name is None:
        raise OptionError(f"--shard auto finds none of {', '.join(_SCHEDULERS)}. Give --shard I/N.")
    index = number(name) or 0
    count = number(_SCHEDULERS[name])
    if count is not None and given not in (None, count):
        warn(f"{_SCHEDULERS[name]} is {count}, which counts in place of the {given} of --shard.")
    if (count := given if count is None else count) is None:
        raise OptionError(f"{name} does not tell how many shards there are. Give --shard auto/N.")
    if name.startswith("SLURM"):
        lowest, highest, step = (
            number(f"SLURM_ARRAY_TASK_{each}") for each in ("MIN", "MAX", "STEP")
        )
        tasks = range(lowest or 0, 2**62, step or 1)[:count]
        if index not in tasks or highest not in (None, tasks[-1]):
            raise OptionError(
                f"The SLURM array is irregular: it is not {count} tasks from {tasks.start} in "
                f"steps of {tasks.step}. Use a range, such as `--array=0-{count - 1}`, "
                "or --shard I/N."
            )
        index = tasks.index(index)
    return Shard(index, count)
