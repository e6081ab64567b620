"""Time and peak memory as jobs grow, and how evenly a plan shares its work."""

import argparse
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simulated import random_proteins, reads_and_windows
from timing import print_header, print_row, processor, run_command

MILLION = 10**6


def write_inputs(folder: Path) -> None:
    reads, windows = reads_and_windows(MILLION)
    table = pa.table({"query": reads, "target": windows})
    for millions in (1, 10):
        with pq.ParquetWriter(folder / f"{millions}.parquet", table.schema) as writer:
            for _ in range(millions):
                writer.write_table(table)
    with (folder / "million.fasta").open("wb") as file:
        file.writelines(b">p%d\n%s\n" % each for each in enumerate(random_proteins(MILLION, 350)))


def measure(name: str, *arguments: object) -> str:
    run = run_command(*arguments)
    print_row(name, f"{run.seconds:.1f}", run.megabytes)
    return run.output


def shard_spread(proteins: Path, *flags: str) -> str:
    shards = (f"--shard={k}/8" for k in range(8))
    told = (run_command("all-vs-all", proteins, "--dry-run", shard, *flags) for shard in shards)
    cells = [int(re.findall(r"([0-9,]+) cells", run.output)[0].replace(",", "")) for run in told]
    return f"{max(cells) / min(cells) - 1:.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds proteins.fasta")
    proteins = parser.parse_args().folder / "proteins.fasta"
    print(f"{processor()}\n")
    print_header("job", "seconds", "peak MB")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        with ProcessPoolExecutor(1) as other:
            other.submit(write_inputs, scratch).result()
        for kind, output in (("file", f"{scratch}/out.parquet"), ("dataset", f"{scratch}/out/")):
            written = ["-o", output, "--overwrite"]
            for millions in (1, 10):
                job = ["pairs", scratch / f"{millions}.parquet", "--mode=infix", *written]
                measure(f"{millions} million reads with alignments, to a {kind}", *job)
            job = ["all-vs-all", proteins, "--mode=local", "--report=score", *written]
            measure(f"all-vs-all scores of the proteome, to a {kind}", *job)
        job = ["all-vs-all", scratch / "million.fasta", "--mode=local", "--report=score"]
        plan = measure("`--dry-run` for a million random proteins", *job, "--dry-run")
    print(
        f"\n{plan}\nOf eight shards of the proteome, the largest has more cells than the smallest"
    )
    print(
        f"by {shard_spread(proteins)}, and by {shard_spread(proteins, '--part-size=200000')}",
        end="",
    )
    print(" with --part-size 200000.")


if __name__ == "__main__":
    main()
