"""Searches of three rounds beside psiblast and jackhmmer: true hits in SCOP, and false ones."""

import random
from pathlib import Path

from searches import BLAST, ON_ONE_THREAD, OURS, listed, read, search, text_of, write

from timing import print_header, print_row

QUERIES = 200
# psiblast lists the hits of every round, so each query's last are picked out. jackhmmer's table is
# put into BLAST's columns.
_LAST_ROUND = (
    'awk \'/^# Query:/ {{q = $3; last[q] = ""}} /^[^#]/ && NF == 12 {{last[q] = last[q] $0 "\\n"}} '
    'END {{for (q in last) printf "%s", last[q]}}\' rounds > hits'
)
_AS_BLAST = (
    "awk -v OFS='\\t' '/^[^#]/ {{print $3, $1, 0, 0, 0, 0, 0, 0, 0, 0, $5, $6}}' table > hits"
)
_PSIBLAST = BLAST.replace("-outfmt 6 -out hits", "-outfmt 7 -out rounds -num_iterations 3")
_JACKHMMER = "jackhmmer -N 3 --cpu 0 -E {e} -o /dev/null --tblout table q.fa t.fa"
TOOLS = {
    "ours, one round": f"{OURS} {ON_ONE_THREAD}",
    "ours": f"{OURS} {ON_ONE_THREAD} --iterations 3",
    "psiblast": f"makeblastdb -in t.fa -dbtype prot -out t; psiblast {_PSIBLAST}; {_LAST_ROUND}",
    "jackhmmer": f"{_JACKHMMER}; {_AS_BLAST}",
}


def distant_relatives(data: Path, seeds: list[int], tools: list[str]) -> None:
    """UniProt's proteins enrich the profiles, and only the hits in SCOP are judged."""
    rows = [line.split() for line in text_of(data / "sets/scop40.tsv.gz").splitlines()][1:]
    ranks = {name: scop.split(".") for name, scop, _ in rows}
    domains = [(name, letters.upper()) for name, _, letters in rows]
    write("t.fa", [*domains, *read(data / "sets/uniprot.fasta.gz").items()])
    print_header(f"{QUERIES} SCOP domains", "true hits before the 21st false", "seconds")
    for tool in (name for name in TOOLS if name in tools):
        counts, times = [], []
        for seed in seeds:
            write("q.fa", random.Random(seed).sample(domains, QUERIES))
            hits, seconds = search(TOOLS[tool], 10)
            true = false = 0
            for _, _, query, target in (each for each in hits if each.target in ranks):
                false += ranks[query][:2] != ranks[target][:2]
                true += false <= 20 and query != target and ranks[query][:3] == ranks[target][:3]
            counts.append(true)
            times.append(round(seconds))
        print_row(tool, listed(counts), listed(times))


def drift(data: Path, seeds: list[int], tools: list[str]) -> None:
    """Half of the targets are reversed, so each hit among those is false."""
    proteins = list(read(data / "sets/swissprot.fasta.gz").items())
    print_header(f"{QUERIES} of Swiss-Prot", "false hits at E of 1", "queries with one at 0.001")
    for tool in (name for name in TOOLS if name in tools):
        counts, spoiled = [], []
        for seed in seeds:
            rng = random.Random(seed)
            drawn = rng.sample(proteins, QUERIES + 3300)
            backwards = [
                (f"r{name}", letters[::-1]) for name, letters in rng.sample(proteins, 3300)
            ]
            write("q.fa", drawn[:QUERIES])
            write("t.fa", drawn[QUERIES:] + backwards)
            false = [each for each in search(TOOLS[tool], 1)[0] if each.target.startswith("r")]
            counts.append(len(false))
            spoiled.append(len({each.query for each in false if each.evalue <= 0.001}))
        print_row(tool, listed(counts), listed(spoiled))
