"""Seeded sequences and scorings, rich in repeats and ties."""

from itertools import combinations

from oracles import ENDS

DNA, PROTEIN = "ACGT", "ARNDCQEGHILKMFPSTWYV"
END_SETS = [ends for size in range(5) for ends in combinations(ENDS, size)]
NAMED_MODES = [{"mode": mode} for mode in ("local", "global", "semiglobal", "infix")]
MODES = [{"mode": "local"}, *({"free_ends": ends} for ends in END_SETS)]


def _literal(match, mismatch, gap_open, gap_extend):
    scores = {"match": match, "mismatch": mismatch, "alphabet": "dna"}
    return scores | {"gap_open": gap_open, "gap_extend": gap_extend}


_LOPSIDED = {
    "letters": DNA,
    "rows": [[5, -4, 1, -9], [-1, 3, -2, 0], [-6, 2, 7, -3], [0, -5, -1, 2]],
}
SCORINGS = {
    "dna": _literal(2, -3, 7, 2),
    "blosum": {"matrix": "BLOSUM62", "gap_open": 11, "gap_extend": 1},
    "edit": _literal(0, -1, 1, 1),
    "ties": _literal(1, -1, 1, 1),
    "free-extension": _literal(1, -2, 2, 0),
    "free-gaps": _literal(1, 0, 0, 0),
    "touching-gaps": _literal(2, -30, 3, 1),
    "asymmetric": {"matrix": _LOPSIDED, "gap_open": 4, "gap_extend": 2},
    "decimal": {"matrix": "BLOSUM62", "gap_open": 10, "gap_extend": 0.5},
    "past-16-bits": _literal(300, -400, 700, 100),
    "past-32-bits": _literal(90_000_000, -70_000_000, 200_000_000, 30_000_000),
}


def name_of(options):
    return options.get("mode") or "+".join(options["free_ends"]) or "global"


def letters_for(scoring):
    return PROTEIN if isinstance(scoring.get("matrix"), str) else DNA


def sequence(rng, letters, size):
    """Random, or of two letters, or a short repeat."""
    kind = rng.random()
    if kind < 0.2:
        return ("".join(rng.choices(letters, k=rng.randint(1, 5))) * size)[:size]
    return "".join(rng.choices(rng.sample(letters, 2) if kind < 0.4 else letters, k=size))


def mutated(rng, letters, original, rate):
    parts, at = [], 0
    while at < len(original):
        change = rng.choice("XXID") if rng.random() < rate else "="
        size = 1 if change in "=X" else rng.choice([1, 1, 2, 3, 12])
        if change != "D":
            parts.append(original[at] if change == "=" else sequence(rng, letters, size))
        at += size * (change != "I")
    return "".join(parts)


def pair(rng, letters, m, n):
    """Exactly m by n letters: unrelated, or sharing a stretch."""
    query = sequence(rng, letters, m)
    if rng.random() < 0.25:
        return query, sequence(rng, letters, n)
    shared = mutated(rng, letters, query[rng.choice([0, 0, m // 3]) :], rng.choice([0, 0.03, 0.2]))
    lead = sequence(rng, letters, rng.choice([0, 0, n // 3]))
    return query, (lead + shared + sequence(rng, letters, n))[:n]


def pairs(rng, letters, lengths, count):
    sizes = [(rng.choice(lengths), rng.choice(lengths)) for _ in range(count)]
    return [pair(rng, letters, m, m if rng.random() < 0.3 else n) for m, n in sizes]


def around(*edges):
    return sorted({size for edge in edges for size in (edge - 1, edge, edge + 1)})
