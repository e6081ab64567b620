"""What each kind of job costs as its set grows, and the jobs at which we lose most.

Times are processor seconds on one thread. Ours are of library calls, and so leave out start-up.
"""

import argparse
import gzip
import random
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

from gpualign import Aligner
from gpualign.native import chosen_instruction_set

from timing import print_header, print_row, processor, processor_seconds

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


def changed(letters: str, share: float, rng: random.Random) -> str:
    """Has substitutions, insertions and deletions in equal parts."""
    parts = list(letters)
    for at in rng.sample(range(len(parts)), int(share * len(parts))):
        other = rng.choice("ACGT".replace(parts[at], ""))
        parts[at] = rng.choice([other, parts[at] + other, ""])
    return "".join(parts)


def similar_pairs(count: int, length: int, share: float) -> tuple[float, float]:
    from pywfa import WavefrontAligner

    rng = random.Random(0)
    queries = ["".join(rng.choices("ACGT", k=length)) for _ in range(count)]
    targets = [changed(each, share, rng) for each in queries]
    # In a global alignment these penalties have the best paths of our +2, -3, 7 and 2.
    peer = WavefrontAligner(mismatch=5, gap_opening=5, gap_extension=3, span="end-to-end")
    theirs = seconds_of(lambda: list(map(peer.wavefront_align, targets, queries)))
    return theirs, seconds_of(partial(one_thread().pairs, queries, targets))


def blast(program: str, queries: list[str], genome: str) -> float:
    for name, letters in (("queries", queries), ("genome", [genome])):
        Path(name).write_text("".join(f">{k}\n{each}\n" for k, each in enumerate(letters)))
    commands = (
        "makeblastdb -dbtype nucl -in genome",
        f"{program} -query queries -db genome -outfmt 6",
    )
    return sum(processor_seconds(*each.split()) for each in commands)


def losses(data: Path) -> None:
    (genome,) = sequences_in(data / "pairs/hpylori_26695_E.fasta")
    rng, proteins = random.Random(0), sequences_in(data / "proteins.fasta")[:5]
    genes = [changed(genome[k * 1300 :][:900], 0.05, rng) for k in range(200)]
    screen = partial(one_thread(mode="local", strand="both").search, genes, [genome])
    translate = partial(one_thread(mode="local", translate=True).search, [genome], proteins)
    rows = {
        ("400 pairs of 15 kb, 0.1% apart", "WFA2"): similar_pairs(400, 15_000, 0.001),
        ("200 pairs of 15 kb, 1% apart", "WFA2"): similar_pairs(200, 15_000, 0.01),
        ("2 pairs of 1 Mb, 0.1% apart", "WFA2"): similar_pairs(2, 10**6, 0.001),
        ("200 genes in 275 kb, at 90%", "blastn"): (
            blast("blastn -task blastn", genes, genome),
            seconds_of(partial(screen, min_identity=0.9, min_coverage=0.8)),
        ),
        ("5 proteins in 275 kb", "tblastn"): (
            blast("tblastn", proteins, genome),
            seconds_of(translate),
        ),
    }
    print_header("job", "peer", "its seconds", "ours", "we take this many times as long")
    for names, (theirs, ours) in rows.items():
        print_row(*names, f"{theirs:.2g}", f"{ours:.2g}", f"{ours / theirs:.0f}")


def main() -> None:
    parts = {"growth": growth, "losses": losses}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    data = arguments.folder.resolve()
    print(f"{processor()}, {chosen_instruction_set()}\n")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name in arguments.only:
            parts[name](data)


if __name__ == "__main__":
    main()
