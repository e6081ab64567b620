"""Thresholded jobs beside the heuristics: processor time on one thread each, and what they miss."""

import argparse
import gzip
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gpualign
from gpualign import Aligner
from gpualign.native import chosen_instruction_set

from simulated import families, write_fasta
from timing import print_header, print_row, processor, processor_seconds, race
from workloads import read_fasta

Outcome = tuple[float, float, str]  # the peer's seconds, ours, and a remark


def ours(words: str, output: str = "ours.parquet") -> float:
    return processor_seconds(
        sys.executable,
        "-m",
        "gpualign",
        *words.split(),
        "--threads=1",
        "--backend=cpu",
        "--overwrite",
        "-o",
        output,
    )


def theirs(words: str) -> float:
    return processor_seconds(*words.split())


def our_pairs() -> list[tuple[str, str]]:
    table = gpualign.read_result("ours.parquet")
    return list(zip(table["query_id"].to_pylist(), table["target_id"].to_pylist(), strict=True))


def records_of(path: str) -> list[str]:
    return [
        f">{each}"
        for each in ("\n" + Path(path).read_text().rstrip()).replace("\n>", "\n\0").split("\0")[1:]
    ]


def near_proteins() -> Outcome:
    times = (
        theirs("cd-hit -i uniprot.fasta -o kept -c 0.9 -d 0 -T 1 -M 0"),
        ours("all-vs-all uniprot.fasta --min-identity 0.9"),
    )
    clusters = Path("kept.clstr").read_text().split(">Cluster")
    homes = {
        name: k for k, each in enumerate(clusters) for name in re.findall(r">(.*)\.\.\.", each)
    }
    apart = [homes.get(a, -1) != homes.get(b, -2) for a, b in our_pairs()]
    return *times, f"{sum(apart):,} of our {len(apart):,} pairs are in different clusters"


def mid_proteins() -> Outcome:
    other = theirs("diamond makedb --in uniprot.fasta -d uniprot -p 1")
    other += theirs("diamond blastp -q uniprot.fasta -d uniprot -k 0 -p 1 -o hits.m8")
    mine = ours("all-vs-all uniprot.fasta --min-identity 0.5")
    found = {frozenset(line.split("\t")[:2]) for line in Path("hits.m8").read_text().splitlines()}
    missed = [frozenset(pair) not in found for pair in our_pairs()]
    return other, mine, f"it misses {sum(missed):,} of our {len(missed):,} pairs"


def far_proteins() -> Outcome:
    Path("first.fasta").write_text("".join(records_of("uniprot.fasta")[:2000]))
    job = "all-vs-all first.fasta --min-identity 0.3"
    times = ours(f"{job} --screen off", "off.parquet"), ours(job)
    if pq.read_table("off.parquet").to_pylist() != pq.read_table("ours.parquet").to_pylist():
        raise SystemExit("The screen has changed a row.")
    return *times, f"the same {len(our_pairs()):,} rows"


def cdr3(edits: int) -> Outcome:
    import pyarrow.csv
    import symscan

    words = pyarrow.csv.read_csv(
        "cdr3.tsv", parse_options=pyarrow.csv.ParseOptions(delimiter="\t")
    )["sequence"].to_pylist()
    aligner = Aligner(preset="edit", backend="cpu", threads=1)
    runners = {
        "peer": partial(symscan.get_neighbors_within, words, max_distance=edits),
        "ours": partial(aligner.all_vs_all, words, max_distance=edits, report="score"),
    }
    (other, (first, second, _)), (mine, table) = race(runners, 5).values()
    found = np.sort(np.asarray(first, np.int64) << 32 | np.asarray(second, np.int64))
    if not np.array_equal(
        found, table["query_index"].to_numpy() << 32 | table["target_index"].to_numpy()
    ):
        raise SystemExit("symscan's pairs differ from ours.")
    return other, mine, f"the same {len(table):,} pairs"


def best_hit() -> Outcome:
    records = records_of("biomarks.fasta")
    Path("tenth.fasta").write_text("\n".join(records[::10]))
    Path("rest.fasta").write_text("\n".join(each for k, each in enumerate(records) if k % 10))
    other = theirs(
        "vsearch --usearch_global tenth.fasta --db rest.fasta --id 0.97 --threads 1 --blast6out "
        "hits.m8"
    )
    mine = ours("search tenth.fasta rest.fasta --mode infix --min-identity 0.97 --top 1")
    found = {line.split("\t")[0] for line in Path("hits.m8").read_text().splitlines()}
    missed = [query not in found for query, _ in our_pairs()]
    return other, mine, f"it has no hit for {sum(missed):,} of our {len(missed):,} queries"


def clusters(name: str, least: float, peer: str) -> Outcome:
    other = theirs(f"{peer} -i {name}.fasta -o kept.fasta -c {least} -d 0 -T 1 -M 0")
    mine = ours(f"cluster {name}.fasta --min-identity {least}")
    count = pq.read_table("ours.parquet")["cluster"].to_numpy().max() + 1
    kept = sorted(
        ("".join(each.splitlines()[1:]) for each in records_of("kept.fasta")), key=len, reverse=True
    )
    linked = Aligner(mode="infix").all_vs_all(kept[::-1], min_identity=least)
    return (
        other,
        mine,
        f"{len(linked):,} pairs of its {len(kept):,} representatives are linked; we have {count:,}",
    )


def awkward(make: Callable[[], list[bytes]], least: float) -> Outcome:
    """An input that defeats an index."""
    run = partial(Aligner(backend="cpu", threads=1).all_vs_all, make(), min_identity=least)
    (other, whole), (mine, screened) = race(
        {state: partial(run, screen=state) for state in ("off", "auto")}, 2
    ).values()
    if whole["cigar"] != screened["cigar"]:
        raise SystemExit("The screen has changed a row.")
    return other, mine, f"the same {len(whole):,} rows"


def purge(identity: float) -> Outcome:
    records = records_of("uniprot.fasta")
    Path("test.fasta").write_text("".join(records[::10]))
    Path("train.fasta").write_text("".join(r for k, r in enumerate(records) if k % 10))
    job = f"purge train.fasta --against test.fasta --min-identity {identity} --removed gone.parquet"
    mine = ours(job, "clean.fasta")
    leaking = set(pq.read_table("gone.parquet")["id"].to_pylist())
    if identity > 0.7:
        other = theirs(
            f"cd-hit-2d -i test.fasta -i2 train.fasta -o kept -c {identity} "
            "-s2 0 -S2 999999 -T 1 -M 0"
        )
        missed = leaking & {each[1:].split()[0] for each in records_of("kept")}
    else:
        other = theirs("diamond makedb --in test.fasta -d test -p 1")
        other += theirs("diamond blastp -q train.fasta -d test -k 1 -p 1 -o hits.m8")
        missed = leaking - {line.split()[0] for line in Path("hits.m8").read_text().splitlines()}
    return other, mine, f"it keeps {len(missed):,} of the {len(leaking):,} leaking records"


def cluster_add() -> Outcome:
    records, job = records_of("biomarks.fasta"), "cluster --min-identity 0.97"
    Path("old.fasta").write_text("".join(records[: (cut := len(records) * 9 // 10)]))
    Path("new.fasta").write_text("".join(records[cut:]))
    ours(f"{job} old.fasta", "old.parquet")
    mine = ours(f"{job} old.fasta --add new.fasta --clusters old.parquet")
    return ours(f"{job} biomarks.fasta"), mine, ""


def dense_split(count: int, identity: float) -> Outcome:
    """The 20,000 variants of `count` proteins differ from their root in 1% of their letters."""
    random, letters = np.random.default_rng(0), np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8)
    variants = random.choice(letters, (count, 300))[random.permutation(20_000) % count]
    is_changed = random.random(variants.shape) < 0.01
    variants[is_changed] = random.choice(letters, is_changed.sum())
    Path("variants.fasta").write_bytes(
        b"".join(b">%d\n%s\n" % (k, v.tobytes()) for k, v in enumerate(variants))
    )
    job = f"variants.fasta --min-identity {identity}"
    other, mine = ours(f"cluster {job} --method components --mode global"), ours(f"split {job}")
    return other, mine, f"{len(pq.read_table('ours.parquet')['component'].unique())} components"


def genes(as_queries: bool) -> Outcome:
    """Half are pieces of another strain than the genome has, and half are those read backwards."""
    random, bases = np.random.default_rng(0), np.frombuffer(b"ACGT", np.uint8)
    held, others = (
        "".join(read_fasta(Path(f"hpylori_{strain}_{part}.fasta"))[0] for part in "BE").encode()
        for strain in ("J99", "26695")
    )
    filler = random.choice(bases, 2_000_000 - len(held), p=[0.3, 0.2, 0.2, 0.3]).tobytes()
    pieces = [others[k : k + 900] for k in random.integers(len(others) - 900, size=1000)]
    pieces += [each[::-1] for each in pieces]
    complement = bytes.maketrans(b"ACGT", b"TGCA")
    write_fasta(Path("genome.fasta"), [filler[: 10**6] + held + filler[10**6 :]])
    write_fasta(
        Path("genes.fasta"),
        [e[::-1].translate(complement) if k % 2 else e for k, e in enumerate(pieces)],
    )
    query, target = ("genes.fasta", "genome.fasta")[:: 1 if as_queries else -1]
    other = theirs(f"makeblastdb -dbtype nucl -in {target} -out made")
    other += theirs(
        f"blastn -task blastn -query {query} -db made -perc_identity 90 "
        "-evalue 1e-20 -max_target_seqs 5000 -outfmt 6 -out hits.m8"
    )
    filters = (
        f"--min-identity 0.9 --min-coverage 0.8 --coverage-of {'query' if as_queries else 'target'}"
    )
    mine = ours(f"search {query} {target} --mode local --strand both {filters}")
    hits = map(str.split, Path("hits.m8").read_text().splitlines())
    found, own = {(each[0], each[1]) for each in hits if int(each[3]) >= 740}, set(our_pairs())
    return (
        other,
        mine,
        f"we have {len(own):,} genes, and lack {len(found - own)} of its {len(found):,}",
    )


def beside_ourselves(job: str, other: str, output: str = "ours.parquet") -> Outcome:
    """Runs a job with further flags, which must leave its rows as they are."""
    times = ours(f"{job} {other}", f"other-{output}"), ours(job, output)
    if (
        output.endswith(".fasta")
        and Path(output).read_text() != Path(f"other-{output}").read_text()
    ):
        raise SystemExit("The screen has changed a row.")
    return *times, "the same rows"


def fragments() -> Outcome:
    records = records_of("uniprot.fasta")
    Path("train.fasta").write_text("".join(records[:2000]))
    Path("test.fasta").write_text("".join(records[2000:2200]))
    filters = "--mode local --min-identity 0.5 --min-coverage 0.8 --coverage-of shorter"
    return beside_ourselves(
        f"purge train.fasta --against test.fasta {filters}", "--screen off", "kept.fasta"
    )


def purge_dense() -> Outcome:
    records = records_of("amplicons.fasta")
    Path("train.fasta").write_text("".join(records[::2]))
    Path("test.fasta").write_text("".join(records[1::2]))
    return beside_ourselves(
        "purge train.fasta --against test.fasta --min-identity 0.7", "--screen on", "kept.fasta"
    )


def cluster_half() -> Outcome:
    Path("first.fasta").write_text("".join(records_of("uniprot.fasta")[:5000]))
    job = "cluster first.fasta --min-identity 0.5"
    return ours(f"{job} --mode local --min-coverage 0.8 --coverage-of both"), ours(job), ""


def top_of_copies() -> Outcome:
    letters = read_fasta(Path("amplicons.fasta"))[0].encode()
    for count in (2000, 20_000):
        write_fasta(Path(f"{count}.fasta"), [letters] * count)
    job = "all-vs-all {}.fasta --both-orders --top 1"
    return ours(job.format(2000)), ours(job.format(20_000)), ""


def small_genomes() -> Outcome:
    """Each of 100 genomes has its own variant of 20 genes."""
    random, letters = np.random.default_rng(0), np.frombuffer(b"ACDEFGHIKLMNPQRSTVWY", np.uint8)
    roots = [np.frombuffer(each.encode(), np.uint8) for each in read_fasta(Path("uniprot.fasta"))]
    roots = [each for each in roots if 100 < len(each) < 400][:20]
    genes = [
        np.where(random.random(len(e)) < 0.2, random.choice(letters, len(e)), e).tobytes().decode()
        for e in roots * 100
    ]
    pq.write_table(pa.table({"sequence": genes, "genome": np.arange(2000) // 20}), "genes.parquet")
    other = ours("all-vs-all genes.parquet --both-orders --mode local --max-evalue 0.001")
    return other, ours("best-hits genes.parquet --genome-column genome"), ""


def low_complexity() -> list[bytes]:
    return families(600, b"A" * 30 + b"CGT", range(240, 260), 3, 0.1)


def near_identical() -> list[bytes]:
    return families(700, b"ACGT", range(250, 251), 10**4, 0.015)


def duplicates() -> list[bytes]:
    return families(5, b"ACGT", range(80, 81), 10**4, 0.05) * 400


def one_giant() -> list[bytes]:
    return families(1, b"ACGT", range(10**6, 10**6 + 1), 1, 0.01) + families(
        3000, b"ACGT", range(15, 40), 5, 0.1
    )


# Each with its peer, and the ratio to reach.
WORKLOADS: dict[str, tuple[Callable[[], Outcome], str, float]] = {
    "near-proteins": (near_proteins, "CD-HIT", 1),
    "mid-proteins": (mid_proteins, "DIAMOND", 1),
    "far-proteins": (far_proteins, "`--screen off`", 5),
    "cdr3-1": (partial(cdr3, 1), "symscan", 1.2),
    "cdr3-2": (partial(cdr3, 2), "symscan", 1.2),
    "best-hit": (best_hit, "VSEARCH", 1),
    "cluster-proteins": (partial(clusters, "uniprot", 0.9, "cd-hit"), "CD-HIT", 1),
    "cluster-amplicons": (partial(clusters, "biomarks", 0.97, "cd-hit-est -r 0"), "CD-HIT-EST", 2),
    "purge-near": (partial(purge, 0.9), "CD-HIT-2D", 5),
    "purge-mid": (partial(purge, 0.5), "DIAMOND", 1),
    "cluster-add": (cluster_add, "clustering it all", 4),
    "split-families": (partial(dense_split, 20, 0.5), "`cluster`", 0.2),
    "split-one-family": (partial(dense_split, 1, 0.9), "`cluster`", 0.2),
    "genes": (partial(genes, True), "blastn", 1),
    "genes-as-targets": (partial(genes, False), "blastn", 1),
    "fragments": (fragments, "`--screen off`", 4),
    "cluster-half": (cluster_half, "local, covering both", 0.2),
    "purge-dense": (purge_dense, "`--screen on`", 0.83),
    "top-of-copies": (top_of_copies, "a tenth of them", 0.1),
    "small-genomes": (small_genomes, "`all-vs-all --both-orders`", 0.5),
    "low-complexity": (partial(awkward, low_complexity, 0.9), "`--screen off`", 0.91),
    "near-identical": (partial(awkward, near_identical, 0.97), "`--screen off`", 0.91),
    "duplicates": (partial(awkward, duplicates, 0.9), "`--screen off`", 0.91),
    "one-giant": (partial(awkward, one_giant, 0.9), "`--screen off`", 0.91),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the sets that benchmarks/README.md lists")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    arguments = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"  # for symscan
    print(f"{processor()}, {chosen_instruction_set()}\n")
    print_header("workload", "peer", "its seconds", "ours", "ratio", "goal", "rows")
    with tempfile.TemporaryDirectory() as scratch:
        for path in (arguments.folder / "sets").glob("*.gz"):
            Path(scratch, path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        for path in [
            arguments.folder / "amplicons.fasta",
            *arguments.folder.glob("pairs/hpylori*"),
        ]:
            shutil.copy(path, scratch)
        os.chdir(scratch)
        for name in arguments.only:
            run, peer, goal = WORKLOADS[name]
            other, mine, remark = run()
            print_row(
                name, peer, f"{other:.3g}", f"{mine:.3g}", f"{other / mine:.2f}", goal, remark
            )


if __name__ == "__main__":
    main()
