"""`find` beside Sassy, on one thread each, with every occurrence compared."""

import random
from functools import partial

import sassy

from gpualign import Aligner

from timing import folder_and_rounds, print_header, print_row, race
from workloads import read_fasta

COMPLEMENTS = str.maketrans("ACGT", "TGCA")


def by_sassy(
    patterns: list[str], texts: list[str], edits: int, both: bool
) -> list[tuple[int, ...]]:
    """Its own minus strand turns the text round, and so has other ends. Here the pattern turns."""
    searcher, encoded = sassy.Searcher("dna", rc=False), [each.encode() for each in texts]
    return [
        (query, target, match.text_end, match.cost)
        for query, pattern in enumerate(patterns)
        for turned in [pattern, pattern.translate(COMPLEMENTS)[::-1]][: 1 + both]
        for word in [turned.encode()]
        for target, text in enumerate(encoded)
        for match in searcher.search_all(word, text, edits)
    ]


def main() -> None:
    folder, rounds = folder_and_rounds(__doc__)
    slices = [read_fasta(path)[0] for path in sorted((folder / "pairs").glob("hpylori_*.fasta"))]
    # Sassy's quickest alphabet has no other letters.
    slices = ["".join(filter("ACGT".__contains__, each)) for each in slices]
    rng = random.Random(0)

    def pieces(count: int, size: int) -> list[str]:
        texts = rng.choices(slices, k=count)
        return [text[(start := rng.randrange(len(text) - size)) : start + size] for text in texts]

    workloads = {
        "find-short": (pieces(400, 23), slices, 3, False),
        "find-long": (pieces(400, 150), slices, 8, False),
        "find-short, both strands": (pieces(400, 23), slices, 3, True),
        "one pattern, in 30 Mb": (pieces(1, 23), ["".join(slices) * 44], 3, False),
        "96 patterns, in 20,000 reads": (pieces(96, 24), pieces(20_000, 150), 3, False),
    }
    print_header("workload", "Sassy's seconds", "ours", "ratio", "rows")
    for name, (patterns, texts, edits, both) in workloads.items():
        aligner = Aligner(backend="cpu", threads=1, strand="both" if both else "plus")
        runners = {
            "sassy": partial(by_sassy, patterns, texts, edits, both),
            "ours": partial(aligner.find, patterns, texts, max_distance=edits),
        }
        (other, expected), (mine, table) = race(runners, rounds).values()
        columns = (
            table[name].to_pylist()
            for name in ("query_index", "target_index", "target_end", "distance")
        )
        if sorted(zip(*columns, strict=True)) != sorted(expected):
            raise SystemExit(f"{name}: Sassy's occurrences differ from ours.")
        print_row(name, f"{other:.3g}", f"{mine:.3g}", f"{other / mine:.1f}", f"{len(table):,}")


if __name__ == "__main__":
    main()
