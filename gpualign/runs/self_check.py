"""What `gpualign devices --check` runs on a back end: fixed cases, then a timing."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpualign.backends.protocol import Backend
from gpualign.backends.reference import NumpyBackend
from gpualign.errors import BackendError
from gpualign.formats.inputs import input_of
from gpualign.options import Options, Request
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.comparisons import Comparison, comparison_of
from gpualign.runs.run import Recipe
from gpualign.runs.search import Search
from gpualign.scoring.alphabets import PROTEIN

_BLOSUM = {"matrix": "BLOSUM62", "gap_open": 5, "gap_extend": 1}
# The reference is held to answers that Biopython also gives.
_KNOWN = [
    (_BLOSUM, "WFP", "FW", 0, "1D1=2I"),
    (_BLOSUM | {"mode": "local"}, "MARKCRAVEN", "LDARKCRAVEAIT", 41, "8="),
]
_CASES: dict[str, dict[str, Any]] = {
    "local": {"mode": "local"},
    "global": {},
    "semiglobal with decimals": {"mode": "semiglobal", "preset": "emboss"},
    "edit distance": {"mode": "infix", "preset": "edit"},
    "large scores": {"mode": "local", "match": 900, "mismatch": -700, "gap": 1000},
    "band": {"band": 20},
}


def random_proteins(count: int, length: int) -> list[bytes]:
    """Returns windows of half to one and a half times `length`, some of which overlap."""
    random = np.random.default_rng(count)
    pool = random.choice(list(PROTEIN.letters[:20].encode()), count * length // 8 + 2 * length)
    letters = pool.astype(np.uint8).tobytes()
    starts = random.integers(len(letters) - 2 * length, size=count)
    sizes = random.integers(length // 2, length * 3 // 2, size=count)
    return [letters[start : start + size] for start, size in zip(starts, sizes, strict=True)]


def check(backend: Backend) -> int:
    """Runs fixed cases and returns their number, or raises for the first that fails."""
    outcomes = list(_outcomes(backend))
    for name, agrees in outcomes:
        if not agrees:
            raise BackendError(f"The case '{name}' gave a wrong result. Please report this output.")
    return len(outcomes)


def speed(backend: Backend) -> float:
    """Measures GCUPS on local all-vs-all scores, on a set that grows until it takes 0.3 s."""
    count, repeat = 8, False
    while True:
        proteins = random_proteins(count, 500)
        run = run_on(backend, AllVsAll, [proteins], {"mode": "local"}, report="score")
        started = time.perf_counter()
        deque(run.rows(), maxlen=0)
        seconds = time.perf_counter() - started
        if seconds > 0.3 and repeat:
            return run.tally.cells / seconds / 1e9
        # A first run may have spent its time compiling, so only a repeat counts.
        repeat = seconds > 0.3
        count *= 1 if repeat else 2


def _outcomes(backend: Backend) -> Iterator[tuple[str, bool]]:
    for options, query, target, score, cigar in _KNOWN:
        (row,) = run_on(backend, Search, [[query], [target]], options).table().to_pylist()
        yield f"{query} against {target}", (row["score"], row["cigar"]) == (score, cigar)
    if backend.name == "numpy":
        return
    sequences = [*random_proteins(48, 100), b""]
    for name, options in _CASES.items():
        for request in ({"report": "alignment"}, {"report": "score", "top": 3}):
            found, expected = (
                run_on(each, Search, [sequences[:2], sequences], options, **request).table()
                for each in (backend, NumpyBackend(2**30))
            )
            yield f"{name}, {request['report']}", found.equals(expected)


def run_on(
    backend: Backend,
    comparison: type[Comparison],
    sets: list[Any],
    options: dict[str, Any],
    **request: Any,
) -> Comparison:
    inputs = [input_of("sequences", each) for each in sets]
    recipe = Recipe(comparison, inputs, Request(**request), Options(**options))
    return comparison_of(recipe, backend)
