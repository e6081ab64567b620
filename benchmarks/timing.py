"""How the benchmarks time and print."""

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def race(runners: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, tuple[float, Any]]:
    """Each runner's best time and its result. They take turns, so that noise falls on all alike."""
    best: dict[str, tuple[float, Any]] = {}
    for _ in range(rounds):
        for name, runner in runners.items():
            started = time.perf_counter()
            result = runner()
            seconds = time.perf_counter() - started
            if name not in best or seconds < best[name][0]:
                best[name] = seconds, result
    return best


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
