"""What `gpualign devices --benchmark` runs: each kind of job on the GPUs and on the CPU."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpualign.backends.protocol import Backend
from gpualign.errors import held_warnings
from gpualign.formats.genomes import genomes_input
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.best_hits import BestHits
from gpualign.runs.comparisons import Comparison
from gpualign.runs.pairs import Pairs
from gpualign.runs.purge import Purge
from gpualign.runs.search import Search
from gpualign.runs.self_check import run_on
from gpualign.scoring.alphabets import PROTEIN

# A job doubles until its two runs together take this long. Its smaller sizes take as long again, so
# that the twelve jobs come to about a minute.
_SECONDS = 1.2
_MOST_DOUBLINGS = 16  # This bounds the memory of the inputs, on a machine of any speed.
_AMINO_ACIDS, _BASES = PROTEIN.letters[:20].encode(), b"ACGT"


def _families(count: int, letters: bytes, length: int, size: int, change: float) -> list[bytes]:
    """Returns sequences in families of that `size`, each with about that share of it edited.

    The members of a family are `count // size` apart.
    """
    random, known = np.random.default_rng(length), np.frombuffer(letters, np.uint8)
    ends = np.cumsum(random.integers(length * 3 // 4, length * 5 // 4, max(count // size, 1)))
    roots = random.choice(known, ends[-1])
    found = []
    for _ in range(size):
        # A letter is dropped, doubled or replaced.
        edits = random.integers(int(3 / change), size=len(roots), dtype=np.int16)
        copies = 1 - (edits == 0) + (edits == 1)
        text = np.where(edits == 2, np.roll(roots, 1), roots).repeat(copies).tobytes()
        cuts = [0, *np.cumsum(copies)[ends - 1].tolist()]
        found += [text[start:stop] for start, stop in pairwise(cuts)]
    return found


def _side(least: int, scale: int) -> int:
    """Returns the size of a set whose pairs grow in proportion to `scale`."""
    return int(least * scale**0.5)


def _halves(sequences: list[bytes]) -> list[Any]:
    return [sequences[: len(sequences) // 2], sequences[len(sequences) // 2 :]]


def _proteins(least: int, scale: int) -> list[Any]:
    return [_families(_side(least, scale), _AMINO_ACIDS, 300, 4, 0.3)]


def _two_sets(scale: int) -> list[Any]:
    """Each protein has a relative in the other set, which may or may not be 50% identical."""
    return _halves(_families(_side(24, scale), _AMINO_ACIDS, 300, 2, 0.45))


def _genomes(scale: int) -> list[Any]:
    (proteins,) = _proteins(12, scale)
    each = len(proteins) // 4
    return [genomes_input({f"g{k}": proteins[k * each : (k + 1) * each] for k in range(4)})]


def _amplicons(scale: int) -> list[Any]:
    return [_families(_side(24, scale), _BASES, 250, 8, 0.05)]


def _short_reads(scale: int) -> list[Any]:
    return _halves(_families(32 * scale, _BASES, 150, 2, 0.02))


def _long_reads(scale: int) -> list[Any]:
    return _halves(_families(2 * -(-scale // 8), _BASES, 5000, 2, 0.07))


def _reads_and_genome(scale: int) -> list[Any]:
    (genome,) = _families(1, _BASES, 12_000 * _side(1, scale), 1, 0.01)
    return [[genome[k * 1000 :][:100] for k in range(_side(2, scale))], [genome]]


class _Job(NamedTuple):
    name: str
    comparison: type[Comparison]
    inputs: Callable[[int], list[Any]]  # Its work is in proportion to the number given.
    options: dict[str, Any]
    request: dict[str, Any]


_LOCAL, _SCORE = {"mode": "local"}, {"report": "score"}
_HITS = {"evalue": True, "max_evalue": 0.001}
_HALF = {"min_identity": 0.5}
JOBS = [
    _Job("proteins, local scores", AllVsAll, partial(_proteins, 12), _LOCAL, _SCORE),
    _Job("proteins, global alignments", AllVsAll, partial(_proteins, 4), {}, {}),
    _Job("proteins, --max-evalue", AllVsAll, partial(_proteins, 24), _LOCAL, _HITS),
    _Job("proteins, --min-identity 0.5", AllVsAll, partial(_proteins, 40), {}, _HALF),
    _Job("proteins, search --top 3", Search, _two_sets, _LOCAL, {"top": 3}),
    _Job("proteins, best-hits", BestHits, _genomes, _LOCAL, _HITS | {"top": 1}),
    _Job("proteins, purge", Purge, _two_sets, {}, _HALF),
    _Job("amplicons, edit distances", AllVsAll, _amplicons, {"preset": "edit"}, _SCORE),
    _Job("short reads, infix", Pairs, _short_reads, {"mode": "infix"}, {}),
    _Job("long reads, global", Pairs, _long_reads, {}, {}),
    _Job("long reads, local", Pairs, _long_reads, _LOCAL, {}),
    _Job("reads in a genome, semiglobal", Search, _reads_and_genome, {"mode": "semiglobal"}, {}),
]


class Outcome(NamedTuple):
    """One job at its last size. `seconds` are the GPUs' and the CPU's, if it was timed."""

    name: str
    rows: int
    agrees: bool
    cells: int  # of the pairs that were aligned or ruled out
    seconds: tuple[float, float] | None


def compare(gpus: Backend, cpu: Backend, is_timed: bool) -> Iterator[Outcome]:
    """Yields each job's outcome. Unless it `is_timed`, a job is run only at its smallest size."""
    for job in JOBS:
        was_long = False
        for doublings in range(_MOST_DOUBLINGS + 1):
            inputs = job.inputs(2**doublings)
            found, gpu_time = _timed(job, inputs, gpus)
            expected, cpu_time = _timed(job, inputs, cpu)
            agrees = found.equals(expected)
            # A long run may have spent its time compiling, so it counts only after another.
            is_long = gpu_time + cpu_time > _SECONDS / 2
            if not (agrees and is_timed) or (was_long and gpu_time + cpu_time > _SECONDS):
                break
            was_long = is_long
        seconds = (gpu_time, cpu_time) if is_timed else None
        yield Outcome(job.name, len(expected), agrees, _cells(job, inputs, cpu), seconds)


def _timed(job: _Job, inputs: list[Any], backend: Backend) -> tuple[pa.Table, float]:
    with held_warnings():
        started = time.perf_counter()
        table = run_on(backend, job.comparison, inputs, job.options, **job.request).table()
        return table, time.perf_counter() - started


def _cells(job: _Job, inputs: list[Any], backend: Backend) -> int:
    run = run_on(backend, job.comparison, inputs, job.options, **job.request)
    return int(run.survey().work.cells[-1])
