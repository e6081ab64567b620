"""How the benchmarks time and print."""

import argparse
import os
import platform
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple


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


def median_ratio(
    first: Callable[[], float], second: Callable[[], float], rounds: int = 3
) -> tuple[float, float, float]:
    """Takes turns with two measurements, and returns the median round: its ratio, then the two."""
    pairs = [(first(), second()) for _ in range(rounds)]
    return statistics.median_low((a / b, a, b) for a, b in pairs)


class Run(NamedTuple):
    seconds: float
    megabytes: int  # at the peak, for the whole process
    output: str
    private: int  # the same peak without mapped files, where Linux tells it


def run_command(*arguments: object) -> Run:
    return run_program(sys.executable, "-m", "gpualign", *arguments, "--backend=cpu", "--quiet")


def run_program(*words: object) -> Run:
    """The peak is never below this process's own, so make large inputs in another."""
    command = list(map(str, words))
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        with ThreadPoolExecutor(1) as pool:
            reading, private = pool.submit(process.stdout.read), 0
            while wait([reading], 0.05).not_done:
                private = max(private, _private_megabytes(process.pid))
        output = reading.result()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(command)}")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Run(time.perf_counter() - started, usage.ru_maxrss // unit, output, private)


def _private_megabytes(process: int) -> int:
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process}/status").read_text()
        return int(status.split("RssAnon:")[1].split()[0]) // 2**10
    return 0


def processor_seconds(*command: object) -> float:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return spent() - before


def folder_and_rounds(description: str | None) -> tuple[Path, int]:
    """From the command line. Also prints what the figures will be of."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{processor()}, best of {arguments.rounds}\n")
    return arguments.folder, arguments.rounds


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
