"""Writes docs/simulated.fasta: three made-up protein families of eight members each."""

import random
import textwrap
from pathlib import Path

RESIDUES = "LAGVESIKRDTPNQFYMHCW"
WEIGHTS = [10, 8, 7, 7, 7, 7, 6, 6, 6, 5, 5, 5, 4, 4, 4, 3, 2, 2, 1, 1]


def residues(rng: random.Random, count: int) -> str:
    return "".join(rng.choices(RESIDUES, WEIGHTS, k=count))


def mutated(rng: random.Random, parent: str) -> str:
    """Each residue is kept, replaced, lost, or followed by new ones."""
    fates = ([old, residues(rng, 1), "", old + residues(rng, 3)] for old in parent)
    return "".join(rng.choices(fate, [88, 10, 1.5, 0.5])[0] for fate in fates)


def example() -> str:
    rng, records = random.Random(0), []
    for family, length in (("alpha", 110), ("beta", 150), ("gamma", 230)):
        members = [residues(rng, length)]
        while len(members) < 8:
            members.append(mutated(rng, rng.choice(members)))
        for number, member in enumerate(members, 1):
            records.append(f">{family}{number} simulated\n{textwrap.fill(member, 60)}\n")
    return "".join(records)


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs" / "simulated.fasta").write_text(example())
