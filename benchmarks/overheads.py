"""What threads gain, and what the command line, text inputs and a single call cost."""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from Bio import Align

from gpualign import Aligner

from simulated import families, random_proteins, reads_and_windows, write_fasta
from timing import (
    folder_and_rounds,
    median_ratio,
    print_header,
    print_row,
    race,
    run_command,
    run_program,
)
from workloads import WORKLOADS, Workload


@cache
def jobs_in(folder: Path) -> dict[str, Callable[..., object]]:
    """Returns each job, which takes its number of `threads`."""
    jobs = {
        name: partial(each.run, each.load(folder), backend="cpu")
        for name, each in WORKLOADS.items()
    }
    proteins, genes = (WORKLOADS[name].load(folder) for name in ("protein-local", "rrna-identity"))
    relatives = families(50_000, b"ACDEFGHIKLMNPQRSTVWY", range(100, 600), 10, 0.15)
    amplicons = families(30_000, b"ACGT", range(245, 255), 200, 0.025, 0.85)
    words = [gene[k : k + 23] for gene in genes[:20] for k in range(0, 1200, 30)]
    on = partial(Aligner, backend="cpu")
    return jobs | {
        "a screen by index": lambda threads: on(threads=threads).all_vs_all(
            relatives, min_identity=0.9
        ),
        "a screen by scans": lambda threads: on(threads=threads).all_vs_all(
            proteins + relatives[:3000], min_identity=0.5
        ),
        "cluster": lambda threads: on(threads=threads, mode="infix").cluster(
            amplicons, min_identity=0.97
        ),
        "find": lambda threads: on(threads=threads).find(
            words, [each[::-1] for each in genes] * 40, max_distance=3
        ),
    }


def seconds_of(folder: Path, name: str, threads: int) -> float:
    """Returns the time that one run of a job takes, over as many as fill half a second."""
    job, started, runs = jobs_in(folder)[name], time.perf_counter(), 0
    while (spent := time.perf_counter() - started) < 0.5:
        job(threads=threads)
        runs += 1
    return spent / runs


def threads(folder: Path, rounds: int) -> None:
    """Two processes, each with a job of its own, show what the machine's two cores can give."""
    names = list(jobs_in(folder))  # The forked processes get the inputs too.
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for name in names:

            def two_processes(name: str = name) -> float:
                times = pool.starmap(seconds_of, [(folder, name, 1)] * 2, chunksize=1)
                return 1 / sum(1 / each for each in times)

            ratio, *times = median_ratio(
                two_processes, partial(seconds_of, folder, name, 2), rounds
            )
            print_row(
                f"two threads' speed over two processes', {name}", f"{ratio:.2f}", in_seconds(times)
            )


def in_seconds(times: list[float]) -> str:
    return "; ".join(f"{each:.3g} s" for each in times)


def start_up(scratch: Path, rounds: int) -> None:
    """The environment has pandas, which Arrow would import if it could."""
    write_fasta(three := scratch / "three.fasta", random_proteins(3, 300))
    job = [sys.executable, "-m", "gpualign", "all-vs-all", three, "--quiet"]
    for name, flags in {
        "text": [],
        "Parquet": ["--overwrite", "-o", scratch / "out.parquet"],
    }.items():
        ratio, *times = median_ratio(
            lambda flags=flags: run_program(*job, *flags).seconds,
            lambda: run_program(sys.executable, "-c", "import numpy, pyarrow").seconds,
            5 * rounds,
        )
        print_row(
            f"three proteins to {name}, over importing NumPy and Arrow",
            f"{ratio:.2f}",
            in_seconds(times),
        )


def small_batch(rounds: int) -> None:
    reads, windows = reads_and_windows(10)
    aligner = Aligner(mode="infix", backend="cpu")
    runners = {
        "batch": lambda: [aligner.pairs(reads, windows) for _ in range(100)],
        "one": lambda: [list(map(aligner.align, reads, windows)) for _ in range(100)],
    }
    batch, single = (seconds * 10 for seconds, _ in race(runners, 3 * rounds).values())
    print_row(
        "one `pairs` of 10 reads, over 10 calls of `align`",
        f"{batch / single:.2f}",
        f"{batch:.2f} ms; {single:.2f} ms",
    )


def file_to_file(workload: Workload, scratch: Path, *paths: Path) -> Callable[[], object]:
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in workload.options.items()]
    flags += [f"--report={workload.report}", "--threads=1", "--overwrite"]
    command = "all-vs-all" if workload.is_set else "pairs"
    return partial(run_command, command, *paths, *flags, "-o", scratch / "out.parquet")


def command_line(folder: Path, scratch: Path, workload: Workload, rounds: int) -> None:
    """Start-up is the same command on a file of two short sequences."""
    tiny = scratch / "tiny.csv"
    tiny.write_text("sequence,query,target\nACGT,ACGT,AGT\nAGT,AGT,ACGT\n")
    runners = {
        "whole": file_to_file(workload, scratch, folder / workload.file),
        "start-up": file_to_file(workload, scratch, tiny),
        "library": partial(workload.run, workload.load(folder), backend="cpu", threads=1),
    }
    whole, start, library = (seconds for seconds, _ in race(runners, rounds).values())
    print_row(
        f"command less start-up over library, {workload.name}",
        f"{(whole - start) / library:.2f}",
        f"{whole:.2f} s, of which start-up {start:.2f} s; library {library:.2f} s",
    )


def text_inputs(folder: Path, scratch: Path, rounds: int) -> None:
    workload = WORKLOADS["short-reads"]
    layouts = {"FASTA": ">{0}\n{1}\n", "FASTQ": "@{0}\n{1}\n+\n{2}\n"}
    runners = {"Parquet": file_to_file(workload, scratch, folder / workload.file)}
    for name, layout in layouts.items():
        paths = [scratch / f"{side}.{name}" for side in ("queries", "targets")]
        for path, side in zip(paths, zip(*workload.load(folder), strict=True), strict=True):
            records = (layout.format(f"read{k}", s, "I" * len(s)) for k, s in enumerate(side))
            path.write_text("".join(records))
        runners[name] = file_to_file(workload, scratch, *paths)
    times = {name: seconds for name, (seconds, _) in race(runners, rounds).items()}
    for name in layouts:
        print_row(
            f"two {name} files over Parquet, short-reads",
            f"{times[name] / times['Parquet']:.2f}",
            f"{times[name]:.2f} s; {times['Parquet']:.2f} s",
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
    folder, rounds = folder_and_rounds(__doc__)
    print_header("measure", "ratio", "beside")
    one_pair(rounds)
    small_batch(rounds)
    threads(folder, rounds)
    with tempfile.TemporaryDirectory() as scratch:
        start_up(Path(scratch), rounds)
        for name in ("protein-local", "short-reads"):
            command_line(folder, Path(scratch), WORKLOADS[name], rounds)
        text_inputs(folder, Path(scratch), rounds)


if __name__ == "__main__":
    main()
