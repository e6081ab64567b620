"""The models beyond affine gaps, on one thread, each beside a peer where it has one."""

import math
import os
import random
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from Bio import Align

from gpualign import Aligner

from timing import folder_and_rounds, print_header, print_row, race
from workloads import read_fasta

ONE_THREAD = {"backend": "cpu", "threads": 1}


def general_gaps(folder: Path, rounds: int) -> None:
    globins = read_fasta(folder / "family.fasta")
    queries, targets = globins[:200], globins[-200:]

    def cost(size: int) -> float:
        return 9 + 3 * math.log(size) + 2 * (size % 3 > 0)

    theirs = Align.PairwiseAligner(substitution_matrix=Align.substitution_matrices.load("BLOSUM62"))
    theirs.gap_score = lambda _, size: -cost(size)
    ours = Aligner(matrix="BLOSUM62", gap_cost=cost, **ONE_THREAD)
    mine, scores = race({"": lambda: ours.pairs(queries, targets, report="score")}, rounds)[""]
    other, expected = race({"": lambda: list(map(theirs.score, targets, queries))}, 1)[""]
    if not np.allclose(scores["score"], expected, rtol=0, atol=1e-8):
        raise SystemExit("Biopython's scores differ from ours.")
    report("Biopython over us: 200 globin pairs, any gap function, scores", other, mine)


def doubling(folder: Path, rounds: int) -> None:
    pair = [read_fasta(folder / "pairs" / f"mt_{name}.fasta")[0] for name in ("human", "orang")]
    aligner = Aligner(gap_cost="log:7,3", **ONE_THREAD)
    runners = {str(n): partial(aligner.align, pair[0][:n], pair[1][:n]) for n in (4000, 2000)}
    times = (seconds for seconds, _ in race(runners, rounds).values())
    report("4,000 bases over 2,000: `log` costs, alignment", *times)


def two_pieces(rounds: int) -> None:
    letters = random.Random(0).randbytes(2 * 10**6).translate(b"ACGT" * 64)
    pieces = [letters[start : start + 500] for start in range(0, len(letters), 500)]
    runners = {
        name: partial(Aligner(**gaps, **ONE_THREAD).pairs, pieces, pieces[::-1])
        for name, gaps in (("two", {"gap_cost": "two-piece:6,2,25,1"}), ("one", {}))
    }
    times = (seconds for seconds, _ in race(runners, rounds).values())
    report("two pieces over one: 4,000 random pairs of 500 bases, alignment", *times)


def frameshifts(folder: Path, rounds: int) -> None:
    files = [folder / "translated" / f"nifh_{name}.fasta" for name in ("454_reads", "proteins")]
    command = ["exonerate", "--model", "protein2dna", "--exhaustive", "--subopt", "no"]
    command += ["--showalignment", "no", "--score", "1", "-t", files[0], "-q", files[1]]
    ours = Aligner(translate=True, mode="local", **ONE_THREAD)
    with tempfile.TemporaryDirectory() as scratch:
        source, locks = Path(__file__).with_name("recursive_locks.c"), f"{scratch}/locks.so"
        subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", source, "-o", locks], check=True)
        options = {"env": os.environ | {"LD_PRELOAD": locks}, "capture_output": True}
        runners = {
            "exonerate": partial(subprocess.run, command, check=True, timeout=600, **options),
            "ours": lambda: ours.search(*map(read_fasta, files)),
        }
        times = (seconds for seconds, _ in race(runners, rounds).values())
    report("exonerate over us: 50 reads against 26 proteins, both strands, alignment", *times)


def report(measure: str, first: float, second: float) -> None:
    print_row(measure, f"{first / second:.1f}", f"{first:.3g}; {second:.3g}")


def main() -> None:
    folder, rounds = folder_and_rounds(__doc__)
    print_header("times compared", "ratio", "seconds")
    general_gaps(folder, rounds)
    doubling(folder, rounds)
    two_pieces(rounds)
    if shutil.which("exonerate"):
        frameshifts(folder, rounds)
    else:
        print("\nexonerate is not installed, so --translate was not timed.")


if __name__ == "__main__":
    main()
