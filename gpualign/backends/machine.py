"""How many processors and how much memory this process may use, in a container or not."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpualign.options import Options

# These are the shares of `--memory`: for the set that a job holds, for tracebacks, for the chunks
# of an input that are under way, and for the rows that wait for their turn.
FOR_SETS, FOR_TRACEBACKS, FOR_CHUNKS, FOR_ROWS = 1 / 2, 1 / 4, 1 / 8, 1 / 8
_LEAST_MEMORY = 2**26  # Less would save little beside the program itself, and cost much time.
_CGROUPS = Path("/sys/fs/cgroup")
_MOST_THREADS = 2**16  # No machine has more, and the compiled code counts them in 32 bits.
_MEMBERSHIP = Path("/proc/self/cgroup")


def _limits(controller: str, name: str) -> Iterator[list[int]]:
    """Yields the numbers in a control file of this process's cgroup, and of each group above it."""
    groups = {Path("/")}
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                groups |= {Path(path), *Path(path).parents}
    for group in sorted(groups):
        with suppress(OSError, ValueError):  # "max" means no limit
            text = (_CGROUPS / controller / group.relative_to("/") / name).read_text()
            yield [int(word) for word in text.split()]


def threads_for(options: Options) -> int:
    return min(options.threads or default_threads(), _MOST_THREADS)


def memory_for(options: Options) -> int:
    return int(options.memory or default_memory())


def share_of_memory(options: Options, share: float) -> float:
    return max(memory_for(options), _LEAST_MEMORY) * share


@cache
def default_threads() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    files = "cpu.cfs_quota_us", "cpu.cfs_period_us"
    old_style = zip(*(_limits("cpu", name) for name in files), strict=False)
    quotas = [*_limits("", "cpu.max"), *(quota + period for quota, period in old_style)]
    allowed = [math.ceil(quota / period) for quota, period in quotas if quota > 0]
    return min([visible or 1, *allowed])


@cache
def default_memory() -> int:
    """Returns half of what the machine or its container allows."""
    try:
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        physical = 4 * 2**30
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([physical, *(limit for (limit,) in limits)]) // 2
