"""Times large sets: within --memory, from a mapped database, prepared, and as a matrix."""

import argparse
import gzip
import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from timing import print_header, print_row, processor, race, run_command, run_program

_SEARCH = "--max-evalue=0.001", "--top=50"
_CHANGED = 0.7  # Each copy of the proteins has this share of its letters drawn anew.


def in_another_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """Keeps this process small, since a command's peak is never below that of its parent."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def write_database(data: Path, path: Path, count: int) -> None:
    """Writes the proteins as they are, and then copies of them until there are so many."""
    import numpy as np

    with gzip.open(data / "sets/uniprot.fasta.gz") as file:
        proteins = [b"".join(e.split(b"\n")[1:]) for e in file.read().split(b"\n>")][:count]
    letters, rng = np.frombuffer(b"".join(proteins), np.uint8), np.random.default_rng(0)
    ends = np.cumsum([0, *map(len, proteins)]).tolist()
    with path.open("wb") as file:
        for first in range(0, count, len(proteins)):
            is_changed = rng.random(len(letters), np.float32) < _CHANGED * bool(first)
            text = np.where(
                is_changed, np.roll(letters, rng.integers(len(letters))), letters
            ).tobytes()
            for k in range(min(len(proteins), count - first)):
                file.write(b">p%d protein %d\n%b\n" % (first + k, k, text[ends[k] : ends[k + 1]]))


class Workloads:
    """Each method is a row of the table. The inputs are made once, and kept in `folder`."""

    def __init__(self, data: Path, folder: Path) -> None:
        self._data, self._folder = data, folder

    def search_bounded(self) -> None:
        for threads in (2, 64):
            job = "search", self._queries(3), self._set(2_000_000), *_SEARCH, f"--threads={threads}"
            self._bounded(f"3 queries in 2 million, {threads} threads", *job)

    def pairs_bounded(self) -> None:
        for command in ("all-vs-all", "cluster"):
            job = command, self._set(500_000), "--min-identity=0.9", "--threads=1"
            self._bounded(f"`{command}` of 500,000 at 90%", *job)

    def purge_threads(self) -> None:
        job = "purge", self._set(2_000_000), "--against", self._set(2000), "--min-identity=0.9"
        self._bounded("`purge` of 2 million against 2,000, 64 threads", *job, "--threads=64")

    def one_query(self) -> None:
        query, fasta, made = self._queries(1), self._set(1_000_000), self._folder / "blast"
        if not made.with_suffix(".pdb").exists():
            run_program("makeblastdb", "-dbtype=prot", "-in", fasta, "-out", made)
        words = "search", query, self._database(1_000_000), *_SEARCH, "--threads=1"
        peer = "blastp", "-query", query, "-db", made, "-evalue=0.001", "-max_target_seqs=50"
        runners = {"ours": partial(run_command, *words), "peer": partial(run_program, *peer)}
        self._beside("one query in 1 million, beside blastp", race(runners, 2))

    def prepared(self) -> None:
        found = in_another_process(_time_prepared, self._database(200_000))
        self._beside("100 calls of one query in 200,000 at 90%, beside a table", found)

    def cdist(self) -> None:
        found = in_another_process(_time_cdist, self._data)
        self._beside("3,000 by 3,000 CDR3s, beside RapidFuzz", found)

    def ten_million(self) -> None:
        words = *_SEARCH, "--memory=1G", "--threads=1"
        small, large = (
            run_command("search", self._queries(10), self._database(count), *words)
            for count in (1_000_000, 10_000_000)
        )
        figures = (
            f"{large.seconds:.0f}; {small.seconds:.1f}",
            f"{large.seconds / small.seconds:.1f}",
        )
        print_row("10 queries in 10 million, over 1 million", *figures, large.megabytes)

    def mmseqs(self) -> None:
        for count in (1000, 4000, 16_000):
            fasta, made = self._set(count), self._folder / "mmseqs"
            ours = partial(run_command, "cluster", fasta, "--min-identity=0.5", "--threads=1")
            flags = "--min-seq-id", 0.5, "--cov-mode", 1, "--threads", 1, "-v", 0
            peer = partial(run_program, "mmseqs", "easy-cluster", fasta, made, made, *flags)
            self._beside(
                f"`cluster` of {count:,} at 50%, beside MMseqs2",
                race({"ours": ours, "peer": peer}, 1),
            )
            shutil.rmtree(made)

    def _bounded(self, name: str, *job: object) -> None:
        outputs = [self._folder / f"{each}.tsv" for each in ("bounded", "roomy")]
        bounded, roomy = (
            run_command(*job, f"--memory={memory}", "-o", output, "--overwrite")
            for memory, output in zip(("200M", "16G"), outputs, strict=True)
        )
        run_program("cmp", *outputs)
        seconds = f"{bounded.seconds:.1f}; {roomy.seconds:.1f}"
        ratio, peaks = bounded.seconds / roomy.seconds, f"{bounded.megabytes}; {roomy.megabytes}"
        peaks += f" ({bounded.private} without mapped files)"
        print_row(f"{name}: `--memory 200M` over room", seconds, f"{ratio:.2f}", peaks)

    def _beside(self, name: str, found: dict[str, tuple[float, Any]]) -> None:
        (ours, result), (peer, _) = found["ours"], found["peer"]
        peak = getattr(result, "megabytes", result)
        print_row(name, f"{peer:.3g}; {ours:.3g}", f"{peer / ours:.2f}", peak or "")

    def _set(self, count: int) -> Path:
        if not (path := self._folder / f"{count}.fasta").exists():
            in_another_process(write_database, self._data, path, count)
        return path

    def _queries(self, count: int) -> Path:
        """Returns the first proteins of 200 to 500 letters, which is the usual length."""
        records = (">" + each for each in self._set(2000).read_text().split(">")[1:])
        usual = [each for each in records if 200 <= len(each.split()[-1]) <= 500]
        (path := self._folder / f"{count}-queries.fasta").write_text("".join(usual[:count]))
        return path

    def _database(self, count: int) -> Path:
        if not (path := self._folder / f"{count}.arrow").exists():
            run_program(sys.executable, "-m", "gpualign", "convert", self._set(count), "-qo", path)
        return path


def _time_prepared(database: Path) -> dict[str, tuple[float, Any]]:
    """The table's five calls stand for a hundred."""
    import pyarrow.feather

    from gpualign import Aligner

    table, aligner = pyarrow.feather.read_table(database), Aligner(threads=1, backend="cpu")
    queries = table["sequence"][:100].to_pylist()

    def seconds(targets: Any, count: int) -> float:
        started = time.perf_counter()
        for query in queries[:count]:
            assert len(aligner.search([query], targets, min_identity=0.9))
        return (time.perf_counter() - started) * len(queries) / count

    ours = seconds(aligner.prepare(table), len(queries))
    return {"ours": (ours, None), "peer": (seconds(table, 5), None)}


def _time_cdist(data: Path) -> dict[str, tuple[float, Any]]:
    import resource

    import pyarrow.csv
    from rapidfuzz import distance, process

    from gpualign import Aligner

    options = pyarrow.csv.ParseOptions(delimiter="\t")
    cdr3 = pyarrow.csv.read_csv(data / "sets/cdr3.tsv.gz", parse_options=options)[
        "sequence"
    ].to_pylist()
    sides = cdr3[:3000], cdr3[3000:6000]
    aligner = Aligner(preset="edit", alphabet="protein", threads=1, backend="cpu")
    aligner.cdist(cdr3[:9])
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    matrix = aligner.cdist(*sides, value="distance")
    grown = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) // 2**10
    peer = partial(process.cdist, *sides, scorer=distance.Levenshtein.distance, workers=1)
    found = race({"ours": partial(aligner.cdist, *sides, value="distance"), "peer": peer}, 5)
    assert (matrix == found["peer"][1]).all()
    memory = f"{grown} more, for a matrix of {matrix.nbytes >> 20}"
    return {"ours": (found["ours"][0], memory), "peer": (found["peer"][0], None)}


def main() -> None:
    names = [name.replace("_", "-") for name in vars(Workloads) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the inputs that benchmarks/README.md lists")
    parser.add_argument("folder", type=Path, help="keeps the sets that are made: up to 15 GB")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    print(f"{processor()}\n")
    print_header("job", "the two times, in seconds", "ratio", "our peak, in MB")
    for name in arguments.only:
        getattr(Workloads(arguments.data, arguments.folder), name.replace("-", "_"))()


if __name__ == "__main__":
    main()
