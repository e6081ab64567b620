"""What threads gain, and what the command line, text inputs and a single call cost."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from Bio import Align

from gpualign import Aligner

from simulated import families, random_proteins, reads_and_windows
from timing import folder_and_rounds, print_header, print_row, race, run_command
from workloads import WORKLOADS, Workload


def count_rows(inputs: list[str]) -> int:
    return len(WORKLOADS["protein-local"].run(inputs, backend="cpu", threads=1))


def threads(folder: Path, rounds: int) -> None:
    jobs = {
        name: partial(each.run, each.load(folder), backend="cpu")
        for name, each in WORKLOADS.items()
    }
    proteins, genes = (WORKLOADS[name].load(folder) for name in ("protein-local", "rrna-identity"))
    relatives = families(50_000, b"ACDEFGHIKLMNPQRSTVWY", range(100, 600), 10, 0.15)
    words = [gene[k : k + 23] for gene in genes[:20] for k in range(0, 1200, 30)]
    on = partial(Aligner, backend="cpu")
    jobs |= {
        "a screen by index": lambda threads: on(threads=threads).all_vs_all(
            relatives, min_identity=0.9
        ),
        "a screen by scans": lambda threads: on(threads=threads).all_vs_all(
            proteins + relatives[:3000], min_identity=0.5
        ),
        "find": lambda threads: on(threads=threads).find(
            words, [each[::-1] for each in genes] * 40, max_distance=3
        ),
    }
    for name, job in jobs.items():
        runners = {str(count): partial(job, threads=count) for count in (1, 2)}
        one, two = (seconds for seconds, _ in race(runners, rounds).values())
        print_row(f"two threads over one, {name}", f"{one / two:.2f}", f"{one:.3g} s; {two:.3g} s")
    with ProcessPoolExecutor(2) as pool:
        runners = {
            str(count): lambda count=count: list(pool.map(count_rows, [proteins] * count))
            for count in (1, 2)
        }
        one, two = (seconds for seconds, _ in race(runners, rounds).values())
    print_row(
        "two processes over one, protein-local", f"{2 * one / two:.2f}", "the machine's own limit"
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
    threads(folder, rounds)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("protein-local", "short-reads"):
            command_line(folder, Path(scratch), WORKLOADS[name], rounds)
        text_inputs(folder, Path(scratch), rounds)


if __name__ == "__main__":
    main()
