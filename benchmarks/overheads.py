"""What threads gain, and what the command line and a single call cost."""

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from Bio import Align

from gpualign import Aligner

from simulated import random_proteins, reads_and_windows
from timing import print_header, print_row, processor, race
from workloads import WORKLOADS, Workload


def count_rows(inputs: list[str]) -> int:
    return len(WORKLOADS["protein-local"].run(inputs, backend="cpu", threads=1))


def threads(folder: Path, rounds: int) -> None:
    workload = WORKLOADS["protein-local"]
    inputs = workload.load(folder)
    runners = {
        str(count): partial(workload.run, inputs, backend="cpu", threads=count) for count in (1, 2)
    }
    with ProcessPoolExecutor(2) as pool:
        runners["processes"] = lambda: list(pool.map(count_rows, [inputs] * 2))
        one, two, processes = (seconds for seconds, _ in race(runners, rounds).values())
    print_row(
        "two threads over one, protein-local",
        f"{one / two:.2f}",
        f"two processes: {2 * one / processes:.2f}",
    )


def command_line(folder: Path, workload: Workload, rounds: int) -> None:
    """Start-up is the same command on a file of two short sequences."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in workload.options.items()]
    flags += [
        f"--report={workload.report}",
        "--backend=cpu",
        "--threads=1",
        "--overwrite",
        "--quiet",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        tiny = Path(scratch, "tiny.fasta")
        tiny.write_text(">a\nACGT\n>b\nAGT\n")

        def run(command: str, path: Path) -> None:
            words = [
                sys.executable,
                "-m",
                "gpualign",
                command,
                path,
                "-o",
                Path(scratch, "out.parquet"),
            ]
            subprocess.run([*words, *flags], check=True)

        runners = {
            "whole": partial(
                run, "all-vs-all" if workload.is_set else "pairs", folder / workload.file
            ),
            "start-up": partial(run, "all-vs-all", tiny),
            "library": partial(workload.run, workload.load(folder), backend="cpu", threads=1),
        }
        whole, start, library = (seconds for seconds, _ in race(runners, rounds).values())
    times = f"{whole:.2f} s, of which start-up {start:.2f} s; library {library:.2f} s"
    print_row(
        f"command less start-up over library, {workload.name}",
        f"{(whole - start) / library:.2f}",
        times,
    )


def one_pair(rounds: int) -> None:
    (read,), (window,) = reads_and_windows(1)
    proteins = [each[:100] for each in random_proteins(2, 400)]
    for preset, letters in (("blastn", (read[:100], window[20:120])), ("blastp", proteins)):
        query, target = (each.decode() for each in letters)
        ours, theirs = Aligner(preset=preset), Align.PairwiseAligner(scoring=preset)
        if ours.align(query, target).score != theirs.align(target, query)[0].score:
            raise SystemExit(f"{preset}: Biopython's score differs from ours.")
        calls = {
            "ours": partial(ours.align, query, target),
            "theirs": partial(first_alignment, theirs, target, query),
        }
        runners = {
            name: lambda call=call: [call() for _ in range(1000)] for name, call in calls.items()
        }
        mine, other = (seconds * 1000 for seconds, _ in race(runners, 3 * rounds).values())
        print_row(
            f"one `align` over Biopython's first, 100 letters, {preset}",
            f"{mine / other:.2f}",
            f"{mine:.0f} µs; {other:.0f} µs",
        )


def first_alignment(aligner: Align.PairwiseAligner, target: str, query: str) -> Align.Alignment:
    return aligner.align(target, query)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the inputs that docs/performance.md lists")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{processor()}, best of {arguments.rounds}\n")
    print_header("measure", "ratio", "beside")
    one_pair(arguments.rounds)
    threads(arguments.folder, arguments.rounds)
    for name in ("protein-local", "short-reads"):
        command_line(arguments.folder, WORKLOADS[name], arguments.rounds)


if __name__ == "__main__":
    main()
