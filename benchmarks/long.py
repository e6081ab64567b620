"""Time and peak memory of the whole process for long pairs, with their CIGARs, on one thread."""

import argparse
import csv
import random
import tempfile
from pathlib import Path

from timing import print_header, print_row, processor, run_command

DNA = ["--match=2", "--mismatch=-3", "--gap-open=7", "--gap-extend=2"]


def measure(name: str, query: Path, target: Path, flags: list[str]) -> None:
    run = run_command("pairs", query, target, "--threads=1", *flags)
    (row,) = csv.DictReader(run.output.splitlines(), delimiter="\t")
    sizes = f"{int(row['query_length']):,} by {int(row['target_length']):,}"
    print_row(name, sizes, row["score"], f"{run.seconds:.1f}", run.megabytes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds titin.fasta and pairs/hpylori_*.fasta")
    folder = parser.parse_args().folder
    csv.field_size_limit(2**30)
    print(f"{processor()}\n")
    print_header("pair", "letters", "score", "seconds", "peak MB")
    for part in "BE":
        strains = (
            folder / "pairs" / f"hpylori_{strain}_{part}.fasta" for strain in ("26695", "J99")
        )
        measure(f"H. pylori slice {part}, global", *strains, DNA)
    measure("titin against itself, global", folder / "titin.fasta", folder / "titin.fasta", [])
    with tempfile.TemporaryDirectory() as scratch:
        letters = random.Random(0).randbytes(10**7).translate(b"ACGT" * 64)
        read, genome = Path(scratch, "read"), Path(scratch, "genome")
        read.write_bytes(b">read\n" + letters[7_000_000:7_000_150])
        genome.write_bytes(b">genome\n" + letters)
        measure("a read in random bases, infix", read, genome, [*DNA, "--mode=infix"])


if __name__ == "__main__":
    main()
