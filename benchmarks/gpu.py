"""Times the cuda back end beside the cpu one, and compares their tables. Needs no data.

With or without a GPU, it first measures the host's share of whole jobs, from file to file.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpualign import Aligner, Job
from gpualign.backends.cuda import probe

from no_time import NoTime
from simulated import families, random_proteins, reads_and_windows, write_fasta
from timing import print_header, print_row, processor, race

THREADS = 8  # a thread's own processor time does not depend on having that many cores


def on_no_time(
    job: Callable[[Aligner], Job],
    answers: pa.Table,
    scratch: Path,
    mode: str,
    threads: int = THREADS,
) -> tuple[NoTime, int]:
    """The device afterwards, and the pairs that were aligned."""
    with (device := NoTime(answers)).in_place():
        aligner = Aligner(mode=mode, backend="cuda", threads=threads)
        return device, job(aligner).write(scratch / "out.parquet", overwrite=True).pairs


def host_shares(scratch: Path) -> None:
    print_header("job", "the host's share")
    reads, windows = reads_and_windows(500_000)
    with pq.ParquetWriter(
        path := scratch / "reads.parquet",
        (table := pa.table({"query": reads, "target": windows})).schema,
    ) as writer:
        for _ in range(8):
            writer.write_table(table)
    of_reads = Aligner(mode="infix", backend="cpu").pairs(reads[:9999], windows[:9999])
    device, pairs = on_no_time(lambda each: Job.pairs(each, path), of_reads, scratch, "infix")
    most, every = (1e6 * how(device.seconds.values()) / pairs for how in (max, sum))
    print_row(
        "4 million short reads from Parquet, with alignments",
        f"{most:.2f} µs a pair on the busiest thread, and {every:.2f} on all",
    )

    write_fasta(
        path := scratch / "set.fasta",
        proteins := families(12_000, b"ACDEFGHIKLMNPQRSTVWY", range(100, 600), 30, 0.5),
    )
    of_set = Aligner(mode="local", backend="cpu").all_vs_all(proteins[:300])
    device, pairs = on_no_time(
        lambda each: Job.all_vs_all(each, path, min_score=80), of_set, scratch, "local"
    )
    batches, rate = (
        sum(name == "select_rows" for name, _ in device.launches),
        pairs / max(device.seconds.values()) / 1e6,
    )
    print_row(
        "all-vs-all of 12,000 proteins, `--min-score`, alignments",
        f"{pairs / batches / 1e6:.1f} million pairs and "
        f"{device.waits / batches:.0f} waits a batch; "
        f"{rate:.0f} million pairs a second",
    )
    rates = []
    for threads in (1, 2, 4, THREADS):
        device, pairs = on_no_time(
            lambda each: Job.all_vs_all(each, path, report="score"),
            of_set,
            scratch,
            "local",
            threads,
        )
        rates.append(f"{pairs / max(device.seconds.values()) / 1e6:.0f} with {threads}")
    print_row("the same, every score", f"million rows a second, by `--threads`: {', '.join(rates)}")

    long = families(200, b"ACGT", range(10_000, 10_001), 10**4, 0.1)
    device, _ = on_no_time(
        lambda each: Job.pairs(each, long[:100], long[100:]), of_reads, scratch, "global"
    )
    print_row("100 pairs of 10 kb, with alignments", launches_of(device))
    genome = families(1, b"ACGT", range(5 * 10**6, 5 * 10**6 + 1), 1, 0.01)
    device, _ = on_no_time(
        lambda each: Job.search(each, reads[:100], genome), of_reads, scratch, "infix"
    )
    print_row("100 reads of 150 bases in 5 Mb, with alignments", launches_of(device))
    device, _ = on_no_time(
        lambda each: Job.search(each, proteins[:1], proteins * 50, min_score=80, report="score"),
        of_set,
        scratch,
        "local",
    )
    print_row(
        "a search in 200 MB of targets", f"pinned in pieces of {device.most_pinned / 2**20:.0f} MB"
    )


def launches_of(device: NoTime) -> str:
    warps = np.mean([warps for _, warps in device.launches])
    return f"{len(device.launches)} launches, of {warps:,.0f} warps on average"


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
    print(f"{processor()}, over an A100 that takes no time\n")
    with tempfile.TemporaryDirectory() as scratch:
        host_shares(Path(scratch))
    print()
    found = probe.diagnose()
    if isinstance(found, probe.Problem):
        print(f"No GPU was timed. {found}")
        return
    print(f"{', '.join(each.name for each in found)}; {probe.versions()}\n")
    compare_back_ends(arguments.scale)


if __name__ == "__main__":
    main()
