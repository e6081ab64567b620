"""What whole jobs cost on a small modelled sm_80. These are counts, not timings.

Each job is scaled down with its GPU, to 1 or 8 processors, and 8 busy warps fill one. A launch
lasts as long as its instructions need on the full GPU, or as its busiest warp needs, plus a fixed
charge. The slots are all the GPU's lanes over that time, so padding, reruns and idle warps count.
Memory latency, host time and streams that overlap do not.
"""

import argparse
import csv
import math
import random
import re
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from Bio import SeqIO
from Bio.Seq import reverse_complement

from gpualign import Aligner, Profile
from gpualign.backends.cuda import backend
from gpualign.backends.cuda.stream import Limits

from backends.cuda.ptx import runtime
from support.frames import gene_of
from support.samples import PROTEIN

_LAUNCH = 3000  # in instructions of one warp: some 5 microseconds
# The most slots a cell.
GOALS = {"protein-scores": 11.5, "protein-hits": 8.5, "protein-evalues": 8.5, "close-best-hit": 2}
GOALS |= {"protein-identity": 1.5, "rrna-identity": 20, "short-reads": 16, "long-reads": 10}
GOALS |= {"reads-in-genome": 16, "edit-all": 1.2, "mixed-lengths": 20}
# These may take so many times the slots a cell of another job.
TWINS = {
    "slabs": ("protein-hits", 1.15),
    "six-frames": ("protein-hits", 1.15),
    "profiles": ("protein-hits", 1.15),
    "both-orders": ("protein-evalues", 1.2),
    "long-reads-local": ("long-reads", 1.5),
    "reads-in-genome-semiglobal": ("reads-in-genome", 1.5),
    "edit-pairs": ("edit-all", 1.5),
}


class Job(NamedTuple):
    processors: int
    options: dict
    method: str
    inputs: list
    wanted: dict
    memory: int = 2**32  # of its GPU
    room: float = math.inf  # for sequences there

    @property
    def cells(self):
        lengths = [[len(getattr(e, "sequence", e)) for e in side] for side in self.inputs]
        if self.method == "pairs":
            return sum(m * n for m, n in zip(*lengths, strict=True))
        if self.method == "search":  # Six frames have two residues for each base.
            return sum(lengths[0]) * sum(lengths[1]) * (1 + ("translate" in self.options))
        return (sum(lengths[0]) ** 2 - sum(m * m for m in lengths[0])) // 2

    def run(self, backend):
        return getattr(Aligner(backend=backend, **self.options), self.method)(
            *self.inputs, **self.wanted
        )


def changed(rng, letters, share):
    return "".join(
        rng.choice(PROTEIN.replace(each, "")) if rng.random() < share else each for each in letters
    )


def jobs(data, rng):
    def records(name):
        return {
            each.id: str(each.seq).upper()
            for each in SeqIO.parse(data / name, Path(name).suffix[1:])
        }

    def sequences(name):
        return list(records(name).values())

    def rows(name):
        return csv.DictReader((data / name).read_text().splitlines(), delimiter="\t")

    def oriented(read, row):
        return reverse_complement(read) if row["strand"] == "-" else read

    # The proteome's few unusual letters are left out, since a job warns of them.
    every_protein = [re.sub(f"[^{PROTEIN}]", "", each) for each in sequences("proteins.fasta")]
    proteins = rng.sample(every_protein, 120)
    amplicons = rng.sample(sorted(set(sequences("amplicons.fasta"))), 160)
    genes = rng.sample(sequences("rrna16s.fasta"), 20)

    (human,), short = sequences("illumina/human_ref.fasta"), []
    reads = (str(each.seq) for each in SeqIO.parse(data / "illumina/human_reads.fastq", "fastq"))
    placed = [
        each
        for each in zip(reads, rows("illumina/human_bwa.tsv"), strict=True)
        if "N" not in each[0]
    ]
    for read, row in rng.choices(placed, k=8000):
        left = min(max(0, int(row["ref_start0"]) - rng.randrange(50)), len(human) - 200)
        short.append((oriented(read, row), human[left : left + 200]))

    (phage,), reads = sequences("long/lambda_ref.fasta"), records("long/ont_reads.fasta")
    long = [
        (
            oriented(reads[row["read"]], row)[int(row["read_start0"]) : int(row["read_end"])],
            phage[int(row["ref_start0"]) : int(row["ref_end"])],
        )
        for row in rows("long/ont_windows.tsv")
    ]
    long = rng.sample([pair for pair in long if min(map(len, pair)) > 8500], 8)
    (genome,) = sequences("pairs/hpylori_26695_E.fasta")
    probes = [genome[k : k + 150] for k in rng.sample(range(len(genome) - 150), 8)]

    proteome = rng.sample(every_protein, 1000)
    close = [changed(rng, each, 0.02) for each in proteome[:30]]
    listed = [rng.choices(amplicons, k=8000) for _ in range(2)]
    sizes = [*(rng.randint(150, 1100) for _ in range(38)), 9000, 14_000]
    mixed = [genome[rng.randrange(len(genome) - size) :][:size] for size in rng.sample(sizes, 40)]

    coding = [gene_of(each)[:300] for each in proteins[:40]]
    profiles = [
        Profile.from_alignment([e, *(changed(rng, e, 0.3) for _ in range(5))])
        for e in rng.sample(every_protein, 60)
    ]

    protein, dna, score = {"preset": "blastp"}, {"preset": "blastn"}, {"report": "score"}
    local, infix = protein | {"mode": "local"}, dna | {"mode": "infix"}
    hits, semiglobal = {"max_evalue": 0.001}, dna | {"mode": "semiglobal"}
    six_frames = {"translate": True, "frameshift": "none"}
    return {
        "protein-scores": Job(1, local, "all_vs_all", [proteins], score),
        "protein-hits": Job(1, local, "all_vs_all", [proteins], {"min_score": 60}),
        "six-frames": Job(1, local | six_frames, "search", [coding, proteins], {"min_score": 60}),
        "profiles": Job(1, local, "search", [profiles, proteins], {"min_score": 60}),
        "slabs": Job(1, local, "search", [proteins[:12], proteome], {"min_score": 60}, room=3e5),
        "protein-evalues": Job(1, local, "all_vs_all", [proteins], hits),
        "both-orders": Job(1, local, "all_vs_all", [proteins], hits | {"both_orders": True}),
        "close-best-hit": Job(1, local, "search", [close, proteome], {"top": 1}),
        "protein-identity": Job(1, protein, "all_vs_all", [proteins], {"min_identity": 0.5}),
        "rrna-identity": Job(1, dna, "all_vs_all", [genes], {}),
        "short-reads": Job(1, infix, "pairs", list(zip(*short, strict=True)), {}),
        "long-reads": Job(8, dna, "pairs", list(zip(*long, strict=True)), {}),
        "long-reads-local": Job(
            8, dna | {"mode": "local"}, "pairs", list(zip(*long, strict=True)), {}
        ),
        "reads-in-genome-semiglobal": Job(8, semiglobal, "search", [probes, [genome]], {}),
        "edit-pairs": Job(1, {"preset": "edit"}, "pairs", listed, score),
        "reads-in-genome": Job(8, infix, "search", [probes, [genome]], {}),
        "edit-all": Job(1, {"preset": "edit"}, "all_vs_all", [amplicons], score),
        # An RTX 4090 has 192 MB for each of its processors.
        "mixed-lengths": Job(2, dna, "all_vs_all", [mixed], {}, 2 * 192 * 2**20),
    }


def measure(job, use=runtime.use):
    """Slots a cell, the share of them that issued an instruction, and the launches."""
    machine = use(runtime.Card(80, job.memory, job.processors), is_even=True)
    with mock.patch.object(backend, "Limits", partial(Limits, resident_bytes=job.room)):
        job.run("cuda")  # compiles each kernel, and runs its first-use check
        machine.issued.clear()
        assert job.run("cuda").equals(job.run("cpu"))
    warps = 8 * job.processors
    rounds = sum(max(every / warps, busiest) + _LAUNCH for every, busiest in machine.issued)
    busy = sum(every for every, _ in machine.issued) / (rounds * warps)
    return rounds * warps * 32 / job.cells, busy, len(machine.issued)


def main():
    parser = argparse.ArgumentParser(prog="scripts/kernel-report jobs", description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--only", nargs="+", choices=[*GOALS, *TWINS], default=[*GOALS, *TWINS])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    known = jobs(arguments.folder, random.Random(arguments.seed))
    print("| job | slots a cell | busy | launches | goal |\n" + "| --- " * 5 + "|")
    for name in arguments.only:
        slots, busy, launches = measure(known[name])
        goal = GOALS.get(name) or "{1} times {0}".format(*TWINS[name])
        print(f"| {name} | {slots:.3g} | {busy:.0%} | {launches} | {goal} |", flush=True)


if __name__ == "__main__":
    main()
