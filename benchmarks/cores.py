"""Bounds what many cores can gain, from the share of a job's work that only one thread can do.

Each job runs with 16 threads, however many cores there are. The time that any thread holds Python's
lock counts as the first thread's. The bound is all processor time over that of the busiest thread.
Then two real threads are timed beside two processes, which show what two cores can give.
"""

import argparse
import ctypes
import gzip
import json
import os
import pkgutil
import random
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path

from timing import median_ratio, print_header, print_row, processor

THREADS = 16
DNA = "--match 2 --mismatch -3 --gap-open 7 --gap-extend 2"
# Each job, with the bound to reach.
JOBS = {
    "short reads, Parquet": (f"pairs reads.parquet --mode infix {DNA}", 8),
    "short reads, FASTQ": (f"pairs reads.fastq windows.fastq --mode infix {DNA}", 8),
    "homologs": ("all-vs-all proteomes.fasta --mode local --max-evalue 0.001", 8),
    "near-proteins": ("all-vs-all uniprot.fasta --min-identity 0.9", 8),
    "best-hit": ("search tenth.fasta rest.fasta --mode infix --min-identity 0.97 --top 1", 8),
    "cluster-proteins": ("cluster uniprot.fasta --min-identity 0.9", 8),
    "cluster-amplicons": ("cluster biomarks.fasta --min-identity 0.97", 8),
    "purge-near": ("purge train.fasta --against test.fasta --min-identity 0.9", 8),
    "purge-near, 20 times as large": (
        f"purge {'train.fasta ' * 20} --against test.fasta --min-identity 0.9",
        8,
    ),
    "purge-mid": ("purge train.fasta --against test.fasta --min-identity 0.5", 8),
    "one pair of 275 kb": (f"pairs 26695.fasta J99.fasta {DNA}", 4),
}


def write_inputs(data: Path) -> None:
    """Writes every job's inputs into the current folder."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from simulated import reads_and_windows

    for name, parts in (("uniprot", ("test", "train")), ("biomarks", ("tenth", "rest"))):
        text = gzip.decompress((data / "sets" / f"{name}.fasta.gz").read_bytes())
        Path(f"{name}.fasta").write_bytes(text)
        records = [b">%s\n" % each for each in (b"\n" + text.rstrip()).split(b"\n>")[1:]]
        Path(f"{parts[0]}.fasta").write_bytes(b"".join(records[::10]))
        Path(f"{parts[1]}.fasta").write_bytes(b"".join(r for k, r in enumerate(records) if k % 10))
    proteomes = (gzip.decompress(each.read_bytes()) for each in sorted(data.glob("proteomes/*")))
    Path("proteomes.fasta").write_bytes(b"\n".join(proteomes))
    for strain in ("26695", "J99"):
        Path(f"{strain}.fasta").write_bytes((data / f"pairs/hpylori_{strain}_E.fasta").read_bytes())
    Path("tiny.fasta").write_text(">a\nMKWV\n>b\nMKV\n")
    sides = reads_and_windows(10**6)
    pq.write_table(pa.table({"query": sides[0], "target": sides[1]}), "reads.parquet")
    qualities = bytes(random.Random(0).choices(b"FFFF:,#", k=200))
    for name, side in zip(("reads", "windows"), sides, strict=True):
        records = (b"@r%d\n%s\n+\n%s\n" % (k, s, qualities[: len(s)]) for k, s in enumerate(side))
        Path(f"{name}.fastq").write_bytes(b"".join(records))


def measure_here(words: list[str]) -> None:
    """Runs one command in this process, after every import, and prints what its threads took."""
    import gpualign
    from gpualign.cli.main import start

    for module in pkgutil.walk_packages(gpualign.__path__, "gpualign."):
        if ".cuda." not in module.name and "_simd" not in module.name:
            with suppress(ImportError):
                import_module(module.name)
    # A tiny job loads what is left: the compiled module, and parts of NumPy and Arrow.
    tiny = gpualign.Job.all_vs_all(gpualign.Aligner(), Path("tiny.fasta"), min_score=1, screen=True)
    tiny.write(f"tiny-{os.getpid()}.parquet", overwrite=True)
    sys.argv = ["gpualign", *words]
    if "LD_PRELOAD" not in os.environ:
        began = time.perf_counter()
        with suppress(SystemExit):
            start()
        print(time.perf_counter() - began)
        return
    log, times = ctypes.CDLL(os.environ["LD_PRELOAD"]), (ctypes.c_double * 2**17)()

    def so_far() -> list[float]:
        return times[: 2 * log.thread_times(times, len(times) // 2)]

    before = so_far()
    with suppress(SystemExit):
        start()
    after = so_far()
    print(json.dumps([x - y for x, y in zip(after, before + [0] * len(after), strict=False)]))


def command_for(job: str, threads: int, output: str) -> list[str]:
    flags = f"--threads {threads} --backend cpu --quiet --overwrite -o {output}.parquet"
    return [sys.executable, __file__, "--here", *job.split(), *flags.split()]


def seconds_a_job(job: str, processes: int, threads: int) -> float:
    """Runs the job in so many processes at once, and returns the seconds for each job done."""
    commands = (command_for(job, threads, f"out-{k}") for k in range(processes))
    running = [subprocess.Popen(each, stdout=subprocess.PIPE) for each in commands]
    return 1 / sum(1 / float(each.communicate()[0]) for each in running)


def bound_of(job: str, library: Path) -> tuple[float, float, float, float]:
    """Returns the bound, and the seconds of all threads, of the lock and of the busiest thread."""
    environment = os.environ | {"LD_PRELOAD": str(library), "OPENBLAS_NUM_THREADS": "1"}
    command = command_for(job, THREADS, "out")
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    if not (times := json.loads(done.stdout)):
        raise SystemExit("This Python's lock was not found. Use CPython on Linux.")
    whole, locked = times[::2], times[1::2]
    free = [spent - held for spent, held in zip(whole, locked, strict=True)]
    busiest = max(free[0] + sum(locked), *free)
    return sum(whole) / busiest, sum(whole), sum(locked), busiest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    data, source = arguments.folder.resolve(), Path(__file__).with_name("thread_times.c").resolve()
    print(f"{processor()}, {THREADS} threads, median of {arguments.rounds}\n")
    print_header(
        "job", "all threads' seconds", "under the lock", "busiest thread", "bound", "goal",
        "two threads' speed over two processes' (goal 0.85)",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        library = Path(scratch, "thread_times.so")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        write_inputs(data)
        for name in arguments.only:
            job, goal = JOBS[name]
            runs = [bound_of(job, library) for _ in range(arguments.rounds)]
            bound, *seconds = statistics.median_low(runs)
            two = median_ratio(
                partial(seconds_a_job, job, 2, 1),
                partial(seconds_a_job, job, 1, 2),
                arguments.rounds,
            )[0]
            print_row(
                name, *(f"{each:.2f}" for each in seconds), f"{bound:.1f}", goal, f"{two:.2f}"
            )


if __name__ == "__main__":
    measure_here(sys.argv[2:]) if sys.argv[1:2] == ["--here"] else main()
