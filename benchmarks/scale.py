"""Time and peak memory as jobs grow, and how evenly a plan shares its work."""

import argparse
import os
import re
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simulated import families, random_proteins, reads_and_windows, write_fasta
from timing import median_ratio, print_header, print_row, processor, run_command, run_program

MILLION = 10**6


def write_reads(folder: Path, sizes: tuple[int, ...] = (1,)) -> None:
    reads, windows = reads_and_windows(MILLION)
    table = pa.table({"query": reads, "target": windows})
    for millions in sizes:
        with pq.ParquetWriter(folder / f"{millions}.parquet", table.schema) as writer:
            for _ in range(millions):
                writer.write_table(table)


def write_inputs(folder: Path) -> None:
    write_reads(folder, (1, 10))
    write_fasta(folder / "million.fasta", random_proteins(MILLION, 350))


def write_families(folder: Path) -> None:
    for count in (MILLION // 10, MILLION):
        write_fasta(
            folder / f"{count}.fasta",
            families(count, b"ACDEFGHIKLMNPQRSTVWY", range(100, 600), 10, 0.15),
        )


def write_amplicons(folder: Path) -> None:
    write_fasta(
        folder / "amplicons.fasta", families(MILLION, b"ACGT", range(245, 255), 200, 0.025, 0.85)
    )


def write_training_set(folder: Path) -> None:
    proteins = families(MILLION + 2000, b"ACDEFGHIKLMNPQRSTVWY", range(100, 600), 10, 0.15)
    write_fasta(folder / "test.fasta", proteins[:2000])
    write_fasta(folder / "train.fasta", proteins[2000:])


def in_another_process(write: Callable[[Path], None], folder: Path) -> None:
    with ProcessPoolExecutor(1) as other:
        other.submit(write, folder).result()


def measure(name: str, *arguments: object) -> str:
    run = run_command(*arguments)
    print_row(name, f"{run.seconds:.1f}", run.megabytes)
    return run.output


def shard_spread(proteins: Path, *flags: str) -> str:
    shards = (f"--shard={k}/8" for k in range(8))
    told = (run_command("all-vs-all", proteins, "--dry-run", shard, *flags) for shard in shards)
    cells = [int(re.findall(r"([0-9,]+) cells", run.output)[0].replace(",", "")) for run in told]
    return f"{max(cells) / min(cells) - 1:.2%}"


def streams(proteins: Path, scratch: Path) -> None:
    in_another_process(write_inputs, scratch)
    for kind, output in (("file", f"{scratch}/out.parquet"), ("dataset", f"{scratch}/out/")):
        written = ["-o", output, "--overwrite"]
        for millions in (1, 10):
            job = ["pairs", scratch / f"{millions}.parquet", "--mode=infix", *written]
            measure(f"{millions} million reads with alignments, to a {kind}", *job)
        job = ["all-vs-all", proteins, "--mode=local", "--report=score", *written]
        measure(f"all-vs-all scores of the proteome, to a {kind}", *job)
    job = ["all-vs-all", scratch / "million.fasta", "--mode=local", "--report=score"]
    plan = measure("`--dry-run` for a million random proteins", *job, "--dry-run")
    spreads = shard_spread(proteins), shard_spread(proteins, "--part-size=200000")
    print(
        f"\n{plan}\nOf eight shards of the proteome, the largest has more cells than the smallest"
    )
    print(f"by {spreads[0]}, and by {spreads[1]} with --part-size 200000.\n")


def dataset(_: Path, scratch: Path) -> None:
    """A dataset reads its input twice, since its parts are cut before the first is written."""
    in_another_process(write_reads, scratch)
    for threads in (1, 2):
        job = [
            "pairs",
            scratch / "1.parquet",
            "--mode=infix",
            f"--threads={threads}",
            "--overwrite",
        ]
        ratio, *times = median_ratio(
            lambda job=job: run_command(*job, "-o", f"{scratch}/out/").seconds,
            lambda job=job: run_command(*job, "-o", scratch / "out.parquet").seconds,
        )
        title = f"1 million reads to a dataset, and to a file, with `--threads {threads}`"
        print_row(f"{title}: {ratio:.2f} times", "; ".join(f"{each:.1f}" for each in times), "")


def screened(_: Path, scratch: Path) -> None:
    in_another_process(write_families, scratch)
    for count in (MILLION // 10, MILLION):
        job = ["all-vs-all", scratch / f"{count}.fasta", "--min-identity=0.9"]
        measure(f"{count:,} proteins in families, at 90%", *job, "-o", scratch / f"{count}.parquet")


def clustered(_: Path, scratch: Path) -> None:
    in_another_process(write_amplicons, scratch)
    amplicons = scratch / "amplicons.fasta"
    job = ["cluster", amplicons, "--min-identity=0.97", "-o", scratch / "clusters.parquet"]
    measure("a million amplicons, clustered at 97%", *job)
    run = run_program(
        "vsearch", "--cluster_fast", amplicons, "--id", 0.97, "--quiet", "--uc", scratch / "uc"
    )
    print_row("the same by VSEARCH", f"{run.seconds:.1f}", run.megabytes)


def purged(_: Path, scratch: Path) -> None:
    in_another_process(write_training_set, scratch)
    for millions in (1, 10):
        job = ["purge", *[scratch / "train.fasta"] * millions, "--against", scratch / "test.fasta"]
        flags = "--min-identity=0.9", "--threads=1", "--format=fasta", "-o", os.devnull
        measure(f"{millions} million proteins purged against 2,000, on one thread", *job, *flags)


def main() -> None:
    kinds = {each.__name__: each for each in (screened, clustered, streams, dataset, purged)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds proteins.fasta")
    parser.add_argument("--only", nargs="+", choices=kinds, default=list(kinds))
    arguments = parser.parse_args()
    print(f"{processor()}\n")
    print_header("job", "seconds", "peak MB")
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            kinds[name](arguments.folder / "proteins.fasta", Path(scratch))


if __name__ == "__main__":
    main()
