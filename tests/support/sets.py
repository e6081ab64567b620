"""Sets of related sequences, and clusters by their definitions."""

from support.samples import mutated

# Ways to link: symmetric or not, by paths or by scores, in every mode.
LINKINGS = [
    ({}, {"min_identity": 0.8}),
    ({"identity": "shorter", "gap": 3}, {"min_identity": 0.85}),
    ({"mode": "infix"}, {"min_identity": 0.9}),
    ({"strand": "both", "alphabet": "dna"}, {"min_identity": 0.85}),
    ({"preset": "edit"}, {"max_distance": 3}),
    ({"mode": "local"}, {"min_identity": 0.9, "min_coverage": 0.8, "coverage_of": "target"}),
    ({"mode": "local"}, {"min_identity": 0.9, "min_coverage": 0.9, "coverage_of": "shorter"}),
    ({"mode": "semiglobal"}, {"min_score": 130}),
    ({"mode": "extend", "identity": "full"}, {"min_identity": 0.8}),
]


def relatives(rng, letters, count, size=40, rate=0.06):
    """Families that drift, so that links form chains; with copies and fragments."""
    found = ["".join(rng.choices(letters, k=size)) for _ in range(count // 12 + 1)]
    while len(found) < count:
        each = mutated(rng, letters, rng.choice(found), rng.choice([0, rate / 2, rate, 2 * rate]))
        found.append(each[rng.choice([0, 0, 1, size // 4]) :] or letters)
    return rng.sample(found, count)


def identities_in(table):
    columns = (table[name].to_pylist() for name in ("query_index", "target_index", "identity"))
    return {(query, target): identity for query, target, identity in zip(*columns, strict=True)}


def greedy(order, links, kinds=None):
    """`kinds` are equal for equal sequences of one group."""
    chosen, leaders, homes = [], {}, {}
    for each in order:
        linked = [other for other in chosen if (each, other) in links]
        chosen += [each] * (not linked)
        merit = lambda other: -1 if links[each, other] is None else links[each, other]  # noqa: B023, E731
        leaders[each] = max(linked, key=merit, default=each)
        if linked and kinds:
            leaders[each] = homes.setdefault(kinds[each], leaders[each])
    return leaders


def components(order, links):
    rank = {each: k for k, each in enumerate(order)}
    leaders = {each: each for each in order}
    for query, target in links:
        kept, lost = sorted([leaders[query], leaders[target]], key=rank.get)
        if rank[query] > rank[target] and kept != lost:
            leaders = {each: kept if its == lost else its for each, its in leaders.items()}
    return leaders


def by_length(sequences):
    return sorted(range(len(sequences)), key=lambda k: -len(sequences[k]))
