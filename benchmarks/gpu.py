"""Measures the host's share of whole GPU jobs, from file to file. Needs no GPU and no data.

`gpualign devices --benchmark` times a real GPU.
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

from no_time import NoTime
from simulated import families, random_proteins, reads_and_windows, write_fasta
from timing import print_header, print_row, processor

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


def reads(scratch: Path) -> None:
    short, windows = reads_and_windows(500_000)
    table, path = pa.table({"query": short, "target": windows}), scratch / "reads.parquet"
    with pq.ParquetWriter(path, table.schema) as writer:
        for _ in range(8):
            writer.write_table(table)
    answers = Aligner(mode="infix", backend="cpu").pairs(short[:9999], windows[:9999])
    run = partial(on_no_time, answers=answers, scratch=scratch)

    device, pairs = run(lambda each: Job.pairs(each, path), mode="infix")
    most, every = (1e6 * how(device.seconds.values()) / pairs for how in (max, sum))
    print_row(
        "4 million short reads from Parquet, with alignments",
        f"{most:.2f} µs a pair on the busiest thread, and {every:.2f} on all",
    )
    long = families(200, b"ACGT", range(10_000, 10_001), 10**4, 0.1)
    device, _ = run(lambda each: Job.pairs(each, long[:100], long[100:]), mode="global")
    print_row("100 pairs of 10 kb, with alignments", launches_of(device))
    genome = families(1, b"ACGT", range(5 * 10**6, 5 * 10**6 + 1), 1, 0.01)
    device, _ = run(lambda each: Job.search(each, short[:100], genome), mode="infix")
    print_row("100 reads of 150 bases in 5 Mb, with alignments", launches_of(device))


def proteins(scratch: Path) -> None:
    every = families(12_000, b"ACDEFGHIKLMNPQRSTVWY", range(100, 600), 30, 0.5)
    write_fasta(path := scratch / "set.fasta", every)
    answers = Aligner(mode="local", backend="cpu").all_vs_all(every[:300])
    run = partial(on_no_time, answers=answers, scratch=scratch, mode="local")
    genomes = {f"g{k}": every[k::4] for k in range(4)}
    stream = random_proteins(200_000, 350)

    jobs: dict[str, Callable[[Aligner], Job]] = {
        "all-vs-all of 12,000 proteins, `--min-score`, alignments": partial(
            Job.all_vs_all, sequences=path, min_score=80
        ),
        "the same under an adjusted `--max-evalue`": partial(
            Job.all_vs_all, sequences=path, max_evalue=0.001
        ),
        "`best-hits` of the same, as four genomes": partial(Job.best_hits, genomes=genomes),
    }
    for name, job in jobs.items():
        device, pairs = run(job)
        print_row(name, f"{rate(device, pairs)} million pairs a second; {device.waits} waits")
    device, _ = run(
        lambda each: Job.purge(each, stream, every[:2000], min_identity=0.4), mode="global"
    )
    print_row(
        "`purge` of 200,000 proteins against 2,000, at 40%",
        f"{rate(device, len(stream) * 2000)} million pairs a second; {device.waits} waits",
    )
    rates = (
        f"{rate(*run(lambda each: Job.all_vs_all(each, path, report='score'), threads=k))} with {k}"
        for k in (1, 2, 4, THREADS)
    )
    print_row(
        "every score of the 12,000", f"million rows a second, by `--threads`: {', '.join(rates)}"
    )
    device, _ = run(
        lambda each: Job.search(each, every[:1], every * 50, min_score=80, report="score")
    )
    print_row(
        "a search in 200 MB of targets", f"pinned in pieces of {device.most_pinned / 2**20:.0f} MB"
    )


def rate(device: NoTime, pairs: int) -> int:
    """Returns the millions of pairs a second that the busiest thread allows."""
    return round(pairs / max(device.seconds.values()) / 1e6)


def launches_of(device: NoTime) -> str:
    warps = np.mean([warps for _, warps in device.launches])
    return f"{len(device.launches)} launches, of {warps:,.0f} warps on average"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(f"{processor()}, over an A100 that takes no time\n")
    print_header("job", "the host's share")
    with tempfile.TemporaryDirectory() as scratch:
        reads(Path(scratch))
        proteins(Path(scratch))


if __name__ == "__main__":
    main()
