"""Searches DNA against protein beside blastx and tblastn: the time, the misses and the false hits.

Times are processor seconds of whole commands on one thread, and leave out BLAST's database.
"""

import argparse
import gzip
import random
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path

from Bio import SeqIO
from Bio.Data.CodonTable import standard_dna_table

import gpualign
from gpualign.native import chosen_instruction_set

from timing import print_header, print_row, processor, processor_seconds

QUERIES, LIMITS = 300, (1, 0.1, 0.001, 1e-6)
PROTEINS = "sets/uniprot.fasta.gz", "sets/swissprot.fasta.gz", "proteomes"
SIX_FRAMES = {"frameshift": "none"}
_CODONS = defaultdict(lambda: ["NNN"])
for _residue in set(standard_dna_table.forward_table.values()):
    _CODONS[_residue] = [k for k, e in standard_dna_table.forward_table.items() if e == _residue]


def sequences_in(path: Path) -> list[str]:
    if path.is_dir():
        return [each for file in sorted(path.glob("*.fa*")) for each in sequences_in(file)]
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return [str(each.seq).upper().rstrip("*") for each in SeqIO.parse(file, "fasta")]


def gene_of(protein: str, rng: random.Random) -> str:
    return "".join(rng.choice(_CODONS[each]) for each in protein)


def commands(program: str, queries: list[str], targets: list[str]) -> tuple[list[str], list[str]]:
    """Writes the inputs, and returns BLAST's command and ours."""
    for name, letters in (("queries", queries), ("targets", targets)):
        Path(name).write_text("".join(f">s{k}\n{each}\n" for k, each in enumerate(letters)))
    kind = "prot" if program == "blastx" else "nucl"
    subprocess.run(
        f"makeblastdb -dbtype {kind} -in targets".split(), check=True, capture_output=True
    )
    theirs = f"{program} -query queries -db targets -evalue 0.001 -outfmt 6 -out theirs.m8"
    ours = "-m gpualign search queries targets --translate --frameshift none --max-evalue 0.001"
    ours += " --threads 1 --backend cpu --quiet --overwrite -o ours.m8"
    return theirs.split(), [sys.executable, *ours.split()]


def pairs_in(name: str, most: float = 1) -> set[tuple[str, str]]:
    rows = (each.split("\t") for each in Path(name).read_text().splitlines())
    return {(row[0], row[1]) for row in rows if float(row[10]) <= most}


def real_jobs(data: Path, rng: random.Random) -> dict[tuple[str, str], tuple[list[str], list[str]]]:
    proteins = sequences_in(data / "proteins.fasta")
    (genome,) = sequences_in(data / "pairs/hpylori_26695_E.fasta")
    reads = [genome[k : k + 300] for k in rng.sample(range(len(genome) - 300), QUERIES)]
    return {
        ("blastx", "300 reads of 300 bases in 4,401 proteins"): (reads, proteins),
        ("tblastn", "300 of those proteins in 275 kb"): (rng.sample(proteins, QUERIES), [genome]),
    }


def speed(data: Path, rng: random.Random) -> None:
    print_header("job", "peer", "its seconds", "ours", "ratio")
    for (program, name), inputs in real_jobs(data, rng).items():
        both = commands(program, *inputs)
        runs = [[processor_seconds(*each) for each in both] for _ in range(3)]
        theirs, ours = map(statistics.median, zip(*runs, strict=True))
        print_row(name, program, f"{theirs:.2g}", f"{ours:.2g}", f"{theirs / ours:.2f}")


def misses(data: Path, rng: random.Random) -> None:
    jobs = real_jobs(data, rng)
    (genome,) = jobs["tblastn", "300 of those proteins in 275 kb"][1]
    proteins = sequences_in(data / "proteins.fasta")
    jobs["tblastn", "all 4,401 in 275 kb"] = proteins, [genome]
    for name in PROTEINS[1:]:
        some = rng.sample(every := sequences_in(data / name), QUERIES)
        jobs["blastx", f"300 genes in {name}"] = [gene_of(each, rng) for each in some], every
        jobs["tblastn", f"300 of {name} in its genes"] = some, [gene_of(e, rng) for e in every]
    print_header("job", "peer", "its pairs at 1e-10", "we miss", "its pairs at 0.001", "ours")
    for (program, name), inputs in jobs.items():
        for each in commands(program, *inputs):
            subprocess.run(each, check=True, capture_output=True)
        strong, theirs, ours = (
            pairs_in("theirs.m8", 1e-10),
            pairs_in("theirs.m8"),
            pairs_in("ours.m8"),
        )
        print_row(name, program, len(strong), len(strong - ours), len(theirs), len(ours))


def false_hits(data: Path, rng: random.Random) -> None:
    """A reversed protein has the composition and the repeats of a real one, and no relative."""
    print_header("job", *(f"at {each:g} ({QUERIES * each:.2g} promised)" for each in LIMITS))

    def count(name: str, queries: list[str], targets: list[str], **model: str) -> None:
        aligner = gpualign.Aligner(mode="local", translate=True, **model)
        found = aligner.search(queries, targets, max_evalue=1, report="score")["evalue"].to_numpy()
        print_row(name, *((found <= each).sum() for each in LIMITS))

    (reads, proteins), (some, genome) = real_jobs(data, rng).values()
    count("reads, six frames", reads, [each[::-1] for each in proteins], **SIX_FRAMES)
    count("reads, frameshifts", reads, [each[::-1] for each in rng.sample(proteins, 500)])
    count("proteins in 275 kb", [each[::-1] for each in some], genome)
    for name in PROTEINS:
        drawn = rng.sample(sequences_in(data / name), QUERIES + 1000)
        some, backwards = drawn[:QUERIES], [each[::-1] for each in drawn[QUERIES:]]
        genes = [gene_of(each, rng) for each in some]
        count(f"{name}: genes, six frames", genes, backwards, **SIX_FRAMES)
        count(f"{name}: genes, frameshifts", genes, backwards[:100])
        count(f"{name}: proteins in genes", some, [gene_of(each, rng) for each in backwards])


def main() -> None:
    parts = {each.__name__: each for each in (speed, misses, false_hits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data = arguments.folder.resolve()
    print(f"{processor()}, {chosen_instruction_set()}\n")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in arguments.only:
            parts[name](data, random.Random(arguments.seed))


if __name__ == "__main__":
    main()
