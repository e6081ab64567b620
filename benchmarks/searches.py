"""What the benchmarks of homology search share: their files, commands and hits."""

import gzip
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from timing import processor_seconds

Named = dict[str, str]  # Sequences by their names.
GPUALIGN = f"{sys.executable} -m gpualign"
ON_ONE_THREAD = "--threads=1 --backend=cpu --overwrite"
OURS = f"{GPUALIGN} search q.fa t.fa --mode local --max-evalue {{e}} --format blast6 -o hits"
BLAST = "-query q.fa -db t -evalue {e} -max_target_seqs 100000 -outfmt 6 -out hits"


class Hit(NamedTuple):
    evalue: float
    less_bits: float  # The negative of the bit score, which orders hits whose E-values are 0.
    query: str
    target: str


def text_of(path: Path) -> str:
    return gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()


def read(*paths: Path) -> Named:
    """Returns the sequences of FASTA files, numbered in order."""
    records = (each for path in paths for each in f"\n{text_of(path)}".split("\n>")[1:])
    return {f"s{k}": "".join(each.split("\n")[1:]).upper() for k, each in enumerate(records)}


def write(path: str, sequences: Iterable[tuple[str, str]]) -> None:
    Path(path).write_text("".join(f">{name}\n{letters}\n" for name, letters in sequences))


def search(tool: str, limit: float) -> tuple[list[Hit], float]:
    """Returns each pair's best hit, the best first, and the tool's processor time."""
    seconds = processor_seconds("sh", "-ec", tool.format(e=limit))
    rows = (line.split("\t") for line in Path("hits").read_text().splitlines())
    hits = sorted(Hit(float(row[10]), -float(row[11]), row[0], row[1]) for row in rows)
    return sorted({hit[2:]: hit for hit in reversed(hits)}.values()), seconds


def listed(counts: Iterable[int]) -> str:
    return "; ".join(f"{count:,}" for count in counts)
