"""Made-up inputs, for benchmarks that need no data."""

import numpy as np

from gpualign.runs.conformance import random_proteins

__all__ = ["random_proteins", "reads_and_windows"]


def reads_and_windows(count: int) -> tuple[list[bytes], list[bytes]]:
    """Reads of 150 bases with 1% of them changed, each with the 200 bases around its place."""
    random = np.random.default_rng(0)
    bases = np.frombuffer(b"ACGT", np.uint8)
    windows = random.choice(bases, (count, 200))
    reads = windows[:, 25:175].copy()
    changed = random.integers(100, size=reads.shape, dtype=np.uint8) == 0
    reads[changed] = random.choice(bases, changed.sum())
    return list(map(bytes, reads)), list(map(bytes, windows))
