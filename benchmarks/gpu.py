"""Times the cuda back end beside the cpu one, and compares their tables. Needs no data.

With or without a GPU, it first gives the rate of the host side alone.
"""

import argparse
from collections import deque
from functools import partial

import numpy as np

from gpualign import Aligner
from gpualign.backends.cuda import probe
from gpualign.backends.cuda.blocks import plan_block
from gpualign.backends.cuda.device import Limits
from gpualign.backends.cuda.pairs import pair_array
from gpualign.backends.protocol import Task
from gpualign.results.selection import Keep, Scored
from gpualign.results.traces import Traces
from gpualign.runs.conformance import run_on
from gpualign.runs.shapes import AllVsAll

from simulated import random_proteins, reads_and_windows
from timing import print_header, print_row, processor, race


class HostAlone:
    """Plans each task as for an H100, and copies zeros where the scores would come back."""

    name = detail = "host alone"
    slots = 2
    _PROCESSORS = 132
    _LAUNCH_CELLS = Limits().launch_cells * _PROCESSORS
    batch_cells = Limits().launches_per_batch * _LAUNCH_CELLS

    def score(self, task: Task, keep: Keep) -> Scored:
        pair_array(task, plan_block(task, 90, self._PROCESSORS, self._LAUNCH_CELLS).loose)
        return Scored(np.zeros(len(task.work), np.int64).copy())

    def trace(self, task: Task) -> Traces:
        raise ValueError("scores only")


def host_rate(count: int) -> float:
    sequences = random_proteins(count, 350)

    def run() -> int:
        run = run_on(HostAlone(), AllVsAll, [sequences], {"mode": "local"}, report="score")
        deque(run.rows(), maxlen=0)
        return run.tally.pairs

    seconds, pairs = race({"host": run}, 3)["host"]
    return pairs / seconds


def compare_back_ends(scale: float) -> None:
    proteins = random_proteins(int(4000 * scale**0.5), 350)
    lengths = np.array(list(map(len, proteins)), float)
    triangle, square = (lengths.sum() ** 2 - (lengths**2).sum()) / 2, lengths.sum() ** 2
    reads = reads_and_windows(int(500_000 * scale))
    long = random_proteins(2, int(100_000 * scale**0.5))
    jobs = {
        "protein all-vs-all, local, score": (
            "local",
            lambda a: a.all_vs_all(proteins, report="score"),
            triangle,
        ),
        "protein all-vs-all, global, score": (
            "global",
            lambda a: a.all_vs_all(proteins, report="score"),
            triangle,
        ),
        "protein search, local, top 10": (
            "local",
            lambda a: a.search(proteins, proteins, top=10),
            square,
        ),
        "short reads, infix, alignment": (
            "infix",
            lambda a: a.pairs(*reads),
            len(reads[0]) * 150 * 200,
        ),
        "one long pair, global, alignment": (
            "global",
            lambda a: a.all_vs_all(long),
            len(long[0]) * len(long[1]),
        ),
    }
    print_header("job", "cuda GCUPS", "cpu GCUPS")
    for name, (mode, run, cells) in jobs.items():
        on_gpu, on_cpu = (
            partial(run, Aligner(mode=mode, backend=each)) for each in ("cuda", "cpu")
        )
        results = race({"cuda": on_gpu}, 3) | race({"cpu": on_cpu}, 1)
        if not results["cuda"][1].equals(results["cpu"][1]):
            raise SystemExit(f"{name}: the two tables differ. Please report this.")
        print_row(name, *(f"{cells / seconds / 1e9:,.0f}" for seconds, _ in results.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the cells of each job")
    arguments = parser.parse_args()
    print(
        f"{processor()}: the host alone plans and tabulates "
        f"{host_rate(12_000) / 1e6:.0f} million pairs a second."
    )
    found = probe.diagnose()
    if isinstance(found, probe.Problem):
        print(f"No GPU was timed. {found}")
        return
    print(f"{', '.join(each.name for each in found)}; {probe.versions()}\n")
    compare_back_ends(arguments.scale)


if __name__ == "__main__":
    main()
