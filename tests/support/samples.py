"""Seeded sequences and scorings, rich in repeats and ties."""

from itertools import combinations

from support.oracles import ENDS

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


TWO_PIECES = [
    {"match": 2, "mismatch": -4, "alphabet": "dna", "gap_cost": "two-piece:6,2,25,1"},
    {"match": 1, "mismatch": -1, "alphabet": "dna", "gap_cost": "two-piece:4,0,2,1"},
    {"matrix": "BLOSUM62", "gap_cost": "two-piece:8,3,14,0.5"},
    {"match": 900, "mismatch": -999, "alphabet": "dna", "gap_cost": "two-piece:1500,800,4000,90"},
]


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


def with_repeats(rng, letters, count):
    """Each sequence has changed copies of a few domains, and maybe a repeat that others share."""
    domains = ["".join(rng.choices(letters, k=rng.randint(20, 50))) for _ in range(4)]
    domains += ["".join(rng.choices(letters, k=k)) * (36 // k) for k in (1, 3, 9)]
    return [
        "".join(
            mutated(rng, letters, each, 0.06) for each in rng.choices(domains, k=rng.randint(1, 3))
        )
        for _ in range(count)
    ]


def around(*edges):
    return sorted({size for edge in edges for size in (edge - 1, edge, edge + 1)})


_SCORES = {"match": 2, "mismatch": -3, "alphabet": "dna"}
_AFFINE = _SCORES | {"gap_open": 2, "gap_extend": 1}
_FRAMES = {
    "translate": True,
    "strand": "plus",
    "matrix": "BLOSUM62",
    "gap_per_base": 1,
    "gap_per_residue": 2,
}
_COSTS = {
    "letters": "ACGT-",
    "rows": [
        [0, 3, 1, 2, 1],
        [1, 0, 2, 1, 2],
        [2, 2, 0, 3, 0.5],
        [1, 4, 1, 0, 3],
        [2, 1, 1, 1.5, 0],
    ],
}
_TOUCHING = [{"adjacent_gaps": rule} for rule in ("separate", "forbidden", "merged")]
_GAP_COSTS = [
    "two-piece:2,1,3,0.25",
    "two-piece:1,1,11,0",
    "log:1,1",
    "sqrt:0,1",
    "table:1,4,2,2",
    "table:1",
]
MODELS = {
    **{
        f"{cost} {rule['adjacent_gaps']}": _SCORES | rule | {"gap_cost": cost}
        for cost in _GAP_COSTS
        for rule in _TOUCHING
    },
    **{f"affine {rule['adjacent_gaps']}": _AFFINE | rule for rule in _TOUCHING},
    **{
        f"at most 2 gaps {rule['adjacent_gaps']}": _SCORES | rule | {"max_gaps": 2}
        for rule in _TOUCHING
    },
    "no gaps": _SCORES | {"max_gaps": 0},
    "linear": _SCORES | {"gap_open": 1, "gap_extend": 1},
    "dear extension": _SCORES | {"gap_open": 0.5, "gap_extend": 2},
    "function": _SCORES | {"gap_cost": lambda k: 1 + k % 3},
    "letter costs": {"costs": _COSTS},
    "frameshifts": _FRAMES | {"gap_start": 2, "frameshift": 3},
    "zuker": _FRAMES | {"gap_start": 0, "frameshift": 0, "genetic_code": 2},
}


def modes_for(model):
    """Those that it supports, and a band."""
    modes = [{}] if "max_gaps" in model else MODES["costs" in model :]
    return modes if "translate" in model else [*modes, {"band": 1}]


def pairs_for(rng, model, lengths, count):
    cases = pairs(rng, DNA, lengths, count)
    if "translate" not in model:
        return cases
    return [
        (
            query + sequence(rng, "AGT", rng.randrange(4)),
            sequence(rng, "MKWRS*", len(target) // 2 + 1),
        )
        for query, target in cases
    ]
