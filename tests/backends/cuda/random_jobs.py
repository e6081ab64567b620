"""Seeded jobs of every kind, with random scorings, sizes and limits."""

import os

from backends.cuda.cost import Job
from support.frames import gene_of
from support.oracles import reverse_complement
from support.profiles import random_profile
from support.samples import DNA, PROTEIN, mutated, with_repeats
from support.sets import relatives

SEED = int(os.environ.get("PTX_SEED", 0))
ENDS = ["query-start", "query-end", "target-start", "target-end"]


def random_options(rng, letters, scale, longest):
    mode, extend = (
        rng.choice(["global", "local", "semiglobal", "infix", "extend"]),
        rng.randint(0, 3 * scale),
    )
    options = {"mode": mode, "alphabet": "protein" if letters == PROTEIN else "dna"}
    options |= {"memory": "1M"} if rng.random() < 0.3 else {}
    gaps = {"gap_open": (opening := extend + rng.randint(1, 12 * scale)), "gap_extend": extend}
    if letters != PROTEIN or rng.random() < 0.5:
        options |= {"match": rng.randint(1, 6 * scale), "mismatch": -rng.randint(1, 6 * scale)}
    if mode == "global" and rng.random() < 0.3:
        options["band"] = rng.randint(0, longest)
    elif mode == "global" and rng.random() < 0.5:
        options["free_ends"] = rng.sample(ENDS, rng.randint(1, 3))
    elif scale < 1000 and rng.random() < 0.2:
        gaps = {"gap_cost": f"two-piece:{opening + 3},{extend + 2},{opening + 15},{extend + 1}"}
    return options | gaps


def alignments(rng):
    letters, scale = rng.choice([PROTEIN, DNA, "AC"]), rng.choice([1, 1, 1, 7, 40, 300, 10**6])
    root = "".join(rng.choices(letters, k=(longest := rng.choice([5, 40, 150, 150, 600]))))

    def piece():
        start = rng.choice([0, rng.randint(0, longest)])
        return mutated(
            rng, letters, root[start:][: rng.randint(0, 2 * longest)], rng.choice([0, 0.03, 0.5])
        )

    counts = {
        "all_vs_all": [rng.randint(2, 40)],
        "search": [rng.randint(1, 6), rng.randint(1, 140)],
        "pairs": [rng.randint(1, 200)] * 2,
    }
    method, floor = rng.choice(list(counts)), {"min_score": rng.randint(-20, 60) * scale}
    wanted = rng.choice(
        [{}, floor, floor, {"top": rng.randint(1, 5)} if method == "search" else {}]
    )
    inputs = [[piece() for _ in range(count)] for count in counts[method]]
    wanted |= {"report": rng.choice(["score", "alignment"])}
    return Job(0, random_options(rng, letters, scale, longest), method, inputs, wanted)


def long_pairs(rng):
    letters, longest = rng.choice([PROTEIN, DNA, "AC"]), rng.choice([300, 700, 1200])
    root = "".join(rng.choices(letters, k=longest))

    def piece():
        start, stop = (rng.choice([0, 0, rng.randrange(longest // 2)]) for _ in range(2))
        return mutated(rng, letters, root[start : longest - stop], rng.choice([0, 0.03, 0.2]))

    count = rng.randint(1, 4)
    inputs = [[piece() for _ in range(count)] for _ in range(2)]
    options = random_options(rng, letters, rng.choice([1, 1, 1, 7, 10**6]), 200)
    return Job(0, options, "pairs", inputs, {"report": rng.choice(["score", *["alignment"] * 3])})


def reads_in_a_target(rng):
    target = "".join(rng.choices(DNA, k=4000))
    ends = [target[:15], target[-15:], "ACGTTGCA" + target[:15], target[-15:] + "ACGTTGCA"]
    inner = [mutated(rng, DNA, target[k : k + 25], 0.1) for k in rng.sample(range(4000), 4)]
    free = ["target-start", "target-end", *rng.sample(ENDS[:2], rng.randint(0, 2))]
    options = rng.choice([{"mode": "local"}, {"free_ends": free}, {"free_ends": free}])
    return Job(
        0,
        options,
        "search",
        [ends + inner, [target]],
        {"report": rng.choice(["score", "alignment"])},
    )


def edit_distances(rng):
    sequences = relatives(rng, rng.choice([DNA, PROTEIN]), 80, rng.choice([20, 70, 300]), 0.1)
    options = {"preset": "edit", "free_ends": rng.sample(ENDS, rng.choice([0, 0, 1, 2]))}
    method, inputs = rng.choice(
        [("pairs", [sequences, sequences[::-1]]), ("all_vs_all", [sequences[:30]])]
    )
    return Job(
        0, options, method, inputs, {"report": "score"} | rng.choice([{}, {"max_distance": 9}])
    )


def homologs(rng):
    letters = rng.choice([PROTEIN, PROTEIN, DNA])
    strangers = ["".join(rng.choices(letters, k=rng.randrange(30, 150))) for _ in range(30)]
    sequences = rng.sample(with_repeats(rng, letters, 6) + strangers, 36)
    options = {"mode": "local", "strand": "both" if letters == DNA else "plus"}
    method, inputs, wanted = rng.choice(
        [
            ("all_vs_all", [sequences], {"both_orders": rng.random() < 0.5}),
            ("search", [sequences[:8], sequences], rng.choice([{"top": 2}, {"per_pair": 2}])),
            ("best_hits", [{name: sequences[k::3] for k, name in enumerate("abc")}], {}),
        ]
    )
    return Job(0, options, method, inputs, wanted | {"max_evalue": rng.choice([1e-6, 1e-3, 1])})


def six_frames(rng):
    proteins = with_repeats(rng, PROTEIN, 5) + relatives(rng, PROTEIN, 5, 25, 0.2)
    genes = [mutated(rng, DNA, gene_of(each), 0.02) for each in proteins]
    genes = [rng.choice([each, reverse_complement(each)]) for each in genes]
    options = random_options(rng, PROTEIN, 1, 40)
    wanted = {"report": rng.choice(["score", "alignment"])}
    if rng.random() < 0.5:  # The contig is long enough to be cut into windows.
        genes[0] = "".join(each + "".join(rng.choices(DNA, k=1300)) for each in genes)
        proteins, options = [each[:40] for each in proteins[3:7]], {"mode": "local"}
        wanted = {"max_evalue": 0.1} | rng.choice([{}, {"top": 2}, {"per_pair": 2}])
    options |= {"translate": True, "frameshift": "none"}
    return Job(0, options, "search", [genes, proteins][:: rng.choice([1, -1])], wanted)


def profiles(rng):
    sequences = with_repeats(rng, PROTEIN, 4) + relatives(
        rng, PROTEIN, 36, rng.choice([40, 300]), 0.3
    )
    options = {"mode": "local"} | ({"memory": "1M"} if rng.random() < 0.3 else {})
    if rng.random() < 0.4:
        return Job(
            0, options, "search", [sequences[2:7], sequences], {"iterations": 3, "max_evalue": 1}
        )
    queries = [random_profile(rng, each, rng.choice([1, 1, 8])) for each in sequences[2:6]]
    wanted = rng.choice([{}, {"min_score": 50}, {"max_evalue": 0.01}, {"top": 2, "per_pair": 2}])
    return Job(0, options, "search", [queries, sequences], wanted)


def similar_sets(rng):
    sequences = relatives(rng, rng.choice([DNA, PROTEIN]), 60, 50, 0.15)
    method, inputs, wanted = rng.choice(
        [
            ("all_vs_all", [sequences], {}),
            ("purge", [sequences[15:], sequences[:15]], {}),
            ("cluster", [sequences], {"method": rng.choice(["greedy", "components"])}),
            ("split", [sequences], {"folds": 2}),
        ]
    )
    options = {"screen": rng.choice(["auto", "on"])}
    return Job(0, options, method, inputs, wanted | {"min_identity": rng.choice([0.5, 0.8])})


KINDS = [
    alignments,
    homologs,
    long_pairs,
    similar_sets,
    alignments,
    edit_distances,
    long_pairs,
    reads_in_a_target,
    six_frames,
    profiles,
]


def random_limits(rng, kind):
    """Small limits make a small job take the launches, copies and tiles that a large one would."""
    limits = {
        "launch_cells": rng.choice([4 * 10**8, 10**5]),
        "spare_bytes": rng.choice([2**26, 2**18]),
        "pinned_bytes": rng.choice([2**24, 500]),
    }
    if kind is not long_pairs and rng.random() < 0.5:  # Most sets then fit on no GPU.
        limits["resident_bytes"] = rng.choice([500, 3000])
    if kind is long_pairs or (kind is profiles and rng.random() < 0.3):
        limits |= {
            "warp_steps": 0,
            "tile_height": rng.choice([32, 40, 128]),
            "warp_tiles": rng.choice([1, 3, 1024]),
            "bounded_from": rng.choice([0, 0, 8]),
        }
    return limits
