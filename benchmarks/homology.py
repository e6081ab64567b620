"""Homology search beside BLAST, DIAMOND and SSEARCH: false hits, lost relatives, and time."""

import argparse
import os
import random
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import permutations
from pathlib import Path

from profiles import TOOLS, distant_relatives, drift
from searches import (
    BLAST,
    GPUALIGN,
    ON_ONE_THREAD,
    OURS,
    listed,
    read,
    search,
    text_of,
    write,
)

import gpualign

from timing import median_ratio, print_header, print_row, processor, processor_seconds

DIAMOND = "diamond makedb --in t.fa -d d -p 1; diamond blastp -q q.fa -d d -e {e} -k 0 -p 1 -o hits"
# Each tool searches q.fa in t.fa, and writes BLAST's table to `hits`.
PROTEIN_TOOLS = {
    "ours": f"{OURS} {ON_ONE_THREAD}",
    "ours, masked": f"{OURS} {ON_ONE_THREAD} --evalue-model masked",
    "ours, plain": f"{OURS} {ON_ONE_THREAD} --evalue-model plain",
    "blastp": f"makeblastdb -in t.fa -dbtype prot -out t; blastp {BLAST}",
    "DIAMOND": DIAMOND,
    "DIAMOND `--ultra-sensitive`": f"{DIAMOND} --ultra-sensitive",
    "SSEARCH": "ssearch36 -q -p -T 1 -s BP62 -E {e} -m 8 q.fa t.fa > hits",
}
OUR_TOOLS = [name for name in PROTEIN_TOOLS if name.startswith("ours")]
DNA_TOOLS = {
    **{name: f"{PROTEIN_TOOLS[name]} --strand both" for name in OUR_TOOLS},
    "blastn": f"makeblastdb -in t.fa -dbtype nucl -out t; blastn -task blastn {BLAST}",
}
AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
LIMITS = (1, 0.1, 0.001, 1e-6)
SURE, USUAL = (
    1e-10,
    0.001,
)  # blastp is sure of a pair at the first E-value, and a search asks for the second.
REAL_DNA = (
    "pairs/hpylori_26695_E.fasta", "pairs/mt_human.fasta", "pairs/sars_cov_2.fasta",
    "long/lambda_ref.fasta", "illumina/human_ref.fasta", "titin_mrna.fasta",
)  # fmt: skip


def false_hits(data: Path, seeds: list[int], tools: list[str]) -> None:
    """Counts what each tool wrongly reports, beside the relatives that it loses.

    Reversed sequences have real composition and real repeats, and no relatives.
    """
    genomes = "".join(read(*(data / name for name in REAL_DNA)).values())
    pieces = {f"s{k}": genomes[k : k + 500] for k in range(0, len(genomes), 500)}
    sets = {
        "UniProt": (read(data / "sets/uniprot.fasta.gz"), PROTEIN_TOOLS),
        "Swiss-Prot": (read(data / "sets/swissprot.fasta.gz"), PROTEIN_TOOLS),
        "*Mycoplasma*": (read(*sorted((data / "proteomes").iterdir())), PROTEIN_TOOLS),
        "DNA": (pieces, DNA_TOOLS),
    }
    limits = (f"E of {limit:g}" for limit in LIMITS)
    print_header("300 queries", "tool", *limits, f"lost of blastp's pairs at {SURE:g}")
    print_row("promised", "", *(f"{300 * limit:g}" for limit in LIMITS), "")
    for title, (sequences, commands) in sets.items():
        draws = [random.Random(seed).sample([*sequences.items()], len(sequences)) for seed in seeds]
        sure = [related(commands["blastp"], each, SURE) for each in draws if "blastp" in commands]
        for tool in (name for name in commands if name in tools):
            runs = []
            for drawn in draws:
                write("q.fa", drawn[:300])
                write("t.fa", ((name, letters[::-1]) for name, letters in drawn[300:4300]))
                runs.append(search(commands[tool], max(LIMITS))[0])
            counts = ([sum(hit.evalue <= limit for hit in run) for run in runs] for limit in LIMITS)
            lost = listed(
                len(pairs if tool == "blastp" else pairs - related(commands[tool], drawn, USUAL))
                for pairs, drawn in zip(sure, draws, strict=False)
            )
            print_row(title, tool, *map(listed, counts), "it has " * (tool == "blastp") + lost)


def related(tool: str, drawn: list[tuple[str, str]], limit: float) -> set[tuple[str, str]]:
    """Returns the pairs that the first 300 sequences make with the first 4,000."""
    write("q.fa", drawn[:300])
    write("t.fa", drawn[:4000])
    return {(hit.query, hit.target) for hit in search(tool, limit)[0]}


def true_hits(data: Path, seeds: list[int], tools: list[str]) -> None:
    """Counts true hits in SCOP.

    Domains of one superfamily are related, those of two folds are not, and others are unknown.
    """
    rows = [line.split() for line in text_of(data / "sets/scop40.tsv.gz").splitlines()][1:]
    ranks = {name: scop.split(".") for name, scop, _ in rows}
    domains = [(name, letters.upper()) for name, _, letters in rows]
    write("t.fa", domains)
    print_header("1,000 SCOP domains in all 11,206", "true hits before the 101st false", "seconds")
    for tool in (name for name in PROTEIN_TOOLS if name in tools):
        counts, times = [], []
        for seed in seeds:
            write("q.fa", random.Random(seed).sample(domains, 1000))
            hits, seconds = search(PROTEIN_TOOLS[tool], 10 if "DIAMOND" in tool else 1)
            true = false = 0
            for _, _, query, target in hits:
                false += ranks[query][:2] != ranks[target][:2]
                true += false <= 100 and query != target and ranks[query][:3] == ranks[target][:3]
            counts.append(true)
            times.append(seconds)
        print_row(tool, listed(counts), f"{min(times):.0f}")


def reciprocal_hits(data: Path, _: list[int], tools: list[str]) -> None:
    """The peers search each genome in each other one, and a query's first hit is its best."""
    genomes = {}
    for g, path in enumerate(sorted((data / "proteomes").iterdir())):
        genomes[g] = [(f"{g}_{name}", letters) for name, letters in read(path).items()]
        write(f"{g}.faa", genomes[g])
    files = " ".join(f"{g}.faa" for g in genomes)
    job = f"{GPUALIGN} best-hits {files} --reciprocal {ON_ONE_THREAD} -o ours.parquet"
    seconds = processor_seconds("sh", "-c", job)
    table = gpualign.read_result("ours.parquet").to_pydict()
    ours = {(a, b) for a, b in zip(table["query_id"], table["target_id"], strict=True) if a < b}
    print_header(
        "reciprocal best hits", "pairs", "ours that it changes", "that it misses", "seconds"
    )
    print_row("ours", f"{len(ours):,}", "", "", f"{seconds:.0f}")
    for tool in (name for name in tools if name.startswith(("blastp", "DIAMOND"))):
        best, seconds = set(), 0.0
        for a, b in permutations(genomes, 2):
            write("q.fa", genomes[a])
            write("t.fa", genomes[b])
            hits, spent = search(PROTEIN_TOOLS[tool], 0.001)
            best |= set({hit.query: hit[2:] for hit in reversed(hits)}.values())
            seconds += spent
        pairs = {pair for pair in best if pair[::-1] in best}
        paired = {(query, target.split("_")[0]) for query, target in pairs}
        is_changed = Counter(
            (a, b.split("_")[0]) in paired or (b, a.split("_")[0]) in paired
            for a, b in ours - pairs
        )
        print_row(
            tool, f"{len(pairs) // 2:,}", is_changed[True], is_changed[False], f"{seconds:.0f}"
        )


def times(data: Path, seeds: list[int], tools: list[str]) -> None:
    """We align each pair once, and the peers search the set in itself."""
    proteins = list(read(data / "sets/uniprot.fasta.gz").items())
    sets = {
        "the *Mycoplasma* proteomes": list(read(*sorted((data / "proteomes").iterdir())).items())
    }
    sets |= {
        f"{n:,} of UniProt": random.Random(seeds[0]).sample(proteins, n)
        for n in (500, 1000, 2000, 4000)
    }
    tools = [name for name in PROTEIN_TOOLS if name in tools and name != "SSEARCH"]
    print_header("seconds for an all-vs-all at E of 0.001", *tools)
    for title, sequences in sets.items():
        write("q.fa", sequences)
        write("t.fa", sequences)
        commands = (PROTEIN_TOOLS[name].replace("search q.fa", "all-vs-all") for name in tools)
        print_row(title, *(f"{search(command, 0.001)[1]:.1f}" for command in commands))


def goals(data: Path, seeds: list[int], _: list[str]) -> None:
    """Whole commands, each beside the one that its goal is set by."""
    rng, proteins = random.Random(seeds[0]), read(data / "proteins.fasta")
    write("proteomes.fa", read(*sorted((data / "proteomes").iterdir())).items())
    write("all.fa", proteins.items())
    some = rng.sample(list(proteins.items()), 1000)
    for k in range(4):
        write(f"strain{k}.fa", ((name, changed(rng, letters, 0.02)) for name, letters in some))

    def ours(job: str) -> str:
        return f"{GPUALIGN} {job} {ON_ONE_THREAD} -o out.parquet"

    homologs = ours("all-vs-all proteomes.fa --mode local --max-evalue 0.001")
    plain = f"{homologs} --evalue-model plain"
    diamond = "diamond makedb --in proteomes.fa -d d -p 1; "
    diamond += "diamond blastp -q proteomes.fa -d d --more-sensitive -k 0 -p 1 -o hits"
    close, strains = ours("search strain0.fa all.fa --top 1"), ours("best-hits strain?.fa")
    rows = {
        "homologs: DIAMOND `--more-sensitive` over ours": (diamond, homologs, "1 or more"),
        "adjusted E-values over plain ones": (homologs, plain, "1.1 or less"),
        "`--both-orders` over one order": (f"{homologs} --both-orders", homologs, "1.3 or less"),
        "close-best-hit: `--screen off` over ours": (f"{close} --screen off", close, "10 or more"),
        "strains: `--screen off` over ours": (f"{strains} --screen off", strains, "8 or more"),
    }
    print_header("median of three", "ratio", "the two times, in seconds", "goal")
    for title, (*commands, goal) in rows.items():
        ratio, *times = median_ratio(
            *(partial(processor_seconds, "sh", "-ec", c) for c in commands)
        )
        print_row(title, f"{ratio:.2f}", "; ".join(f"{each:.3g}" for each in times), goal)


def changed(rng: random.Random, letters: str, share: float) -> str:
    """Replaces about that share of the residues, each by another one."""
    others = (AMINO_ACIDS.replace(each, "") if rng.random() < share else each for each in letters)
    return "".join(map(rng.choice, others))


PARTS: dict[str, Callable[[Path, list[int], list[str]], None]] = {
    "false": false_hits,
    "true": true_hits,
    "reciprocal": reciprocal_hits,
    "times": times,
    "goals": goals,
    "profiles": distant_relatives,
    "drift": drift,
}


def main() -> None:
    tools = list(PROTEIN_TOOLS | DNA_TOOLS | TOOLS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--tools", nargs="+", choices=tools, default=tools)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    arguments = parser.parse_args()
    data = arguments.folder.resolve()
    print(f"{processor()}, one thread each, seeds {listed(arguments.seeds)}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in arguments.only:
            print()
            PARTS[name](data, arguments.seeds, arguments.tools)


if __name__ == "__main__":
    main()
