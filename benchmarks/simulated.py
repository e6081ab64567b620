"""Made-up inputs, for benchmarks that need no data."""

from pathlib import Path
from typing import Any

import numpy as np

from gpualign.runs.self_check import random_proteins

__all__ = ["families", "of_lengths", "random_proteins", "reads_and_windows", "write_fasta"]


def reads_and_windows(count: int) -> tuple[list[bytes], list[bytes]]:
    """Reads of 150 bases with 1% of them changed, each with the 200 bases around its place."""
    random = np.random.default_rng(0)
    bases = np.frombuffer(b"ACGT", np.uint8)
    windows = random.choice(bases, (count, 200))
    reads = windows[:, 25:175].copy()
    changed = random.integers(100, size=reads.shape, dtype=np.uint8) == 0
    reads[changed] = random.choice(bases, changed.sum())
    return list(map(bytes, reads)), list(map(bytes, windows))


def of_lengths(sizes: Any, letters: bytes, random: np.random.Generator) -> list[bytes]:
    alphabet, ends = np.frombuffer(letters, np.uint8), np.cumsum(sizes)
    text = alphabet[random.integers(len(letters), size=ends[-1], dtype=np.uint8)].tobytes()
    return [text[end - size : end] for end, size in zip(ends.tolist(), sizes.tolist(), strict=True)]


def families(
    count: int, letters: bytes, sizes: range, members: int, most_changed: float, kinship: float = 0
) -> list[bytes]:
    """Returns shuffled families.

    Each member has up to that share of its ancestor's letters changed, a tenth of them by gaps. The
    ancestors keep the share `kinship` of the letters of one root.
    """
    random, alphabet, found = np.random.default_rng(0), np.frombuffer(letters, np.uint8), []
    root = random.choice(alphabet, sizes.stop)
    while len(found) < count:
        size = random.integers(sizes.start, sizes.stop)
        ancestor = np.where(
            random.random(size) < kinship, root[:size], random.choice(alphabet, size)
        )
        shape = (random.geometric(1 / members), size)
        luck = random.random(shape) / random.uniform(0, most_changed, (shape[0], 1))
        changed = np.where(luck < 1, random.choice(alphabet, shape), ancestor)
        copies = 1 + (luck < 0.1) - 2 * (luck < 0.05)
        found += [bytes(np.repeat(*each)) for each in zip(changed, copies, strict=True)]
    return [found[k] for k in random.permutation(count)]


def write_fasta(path: Path, sequences: list[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(b">s%d\n%s\n" % each for each in enumerate(sequences))
