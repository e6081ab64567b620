"""What each kind of job costs as its set grows.

Times are processor seconds on one thread. They are of library calls, and so leave out start-up.
"""

import argparse
import gzip
import random
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gpualign import Aligner
from gpualign.native import chosen_instruction_set

from timing import print_header, print_row, processor

SIZES = 1250, 2500, 5000, 10_000, 20_000
LONGEST = 10  # After a run of so many seconds, the larger sets are left out.
one_thread = partial(Aligner, backend="cpu", threads=1)


def purged(proteins: list[str], **filters: float) -> Any:
    train = [each for k, each in enumerate(proteins) if k % 10]
    return one_thread().purge(train, proteins[::10], **filters)


AT_IDENTITY = {
    "`all-vs-all`": (one_thread().all_vs_all, (0.9, 0.7, 0.5, 0.3)),
    "`cluster`": (one_thread(mode="infix").cluster, (0.9, 0.7, 0.5)),
    "`split`": (one_thread().split, (0.9, 0.5, 0.3)),
    "`purge` against a tenth": (purged, (0.9, 0.5, 0.3)),
}
JOBS: dict[str, Callable[[list[str]], Any]] = {
    f"{name} at {least:.0%}": partial(job, min_identity=least)
    for name, (job, identities) in AT_IDENTITY.items()
    for least in identities
}
JOBS["`all-vs-all` at an E-value of 0.001"] = partial(
    one_thread(mode="local").all_vs_all, max_evalue=0.001
)
JOBS["`search` of 100 queries at an E-value of 0.001"] = lambda proteins: one_thread(
    mode="local"
).search(proteins[:100], proteins, max_evalue=0.001)
JOBS["`all-vs-all` with no filter"] = one_thread().all_vs_all


def seconds_of(work: Callable[[], Any]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def sequences_in(path: Path) -> list[str]:
    text = (
        gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    ).decode()
    return ["".join(each.splitlines()[1:]).upper() for each in f"\n{text}".split("\n>")[1:]]


def growth(data: Path) -> None:
    proteins = sequences_in(data / "sets/uniprot.fasta.gz")
    random.Random(0).shuffle(proteins)
    print_header("job", *(f"{size:,}" for size in SIZES))
    for name, job in JOBS.items():
        job(proteins[:20])
        times: list[float] = []
        for size in SIZES:
            if not times or times[-1] < LONGEST:
                times.append(seconds_of(partial(job, proteins[:size])))
        print_row(name, *(f"{each:.2g}" for each in times), *[""] * (len(SIZES) - len(times)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    arguments = parser.parse_args()
    data = arguments.folder.resolve()
    print(f"{processor()}, {chosen_instruction_set()}\n")
    growth(data)


if __name__ == "__main__":
    main()
