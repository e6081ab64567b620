"""Profiles for tests, and Smith and Waterman's algorithm by position, a cell at a time."""

from itertools import groupby

import numpy as np
from Bio.Align import substitution_matrices

from gpualign import Profile

ORDER = "ARNDCQEGHILKMFPSTWYV"
BLOSUM62 = substitution_matrices.load("BLOSUM62")


def rows_of_matrix(sequence, letters=ORDER):
    rows = [[BLOSUM62[a][b] for b in letters] for a in sequence]
    return np.array(rows).reshape(len(sequence), len(letters))


def random_profile(rng, sequence, parts=1):
    """Changes the matrix's rows by whole numbers of such `parts` of a point."""
    random = np.random.default_rng(rng.getrandbits(32))
    noise = random.integers(-2 * parts, parts + 1, (len(sequence), len(ORDER))) / parts
    return Profile(sequence, rows_of_matrix(sequence) + noise)


def write_pssm(path, profile):
    lines = ["", "Last position-specific scoring matrix computed", "   " + "  ".join(ORDER * 2)]
    for k, (letter, row) in enumerate(zip(profile.sequence, profile.scores, strict=True), 1):
        lines.append(f"{k:5} {letter}  " + "".join(f"{e:3.0f}" for e in row) + "   0" * 20)
    path.write_text("\n".join([*lines, "", "                      K         Lambda", ""]))


def best_path(profile, target, gap_open=12, gap_extend=1):
    """Ties go to the first end along the target, and then to a pair, an insertion, a deletion."""
    query, lowest = profile.sequence, -float("inf")
    rows = [dict(zip(profile.letters, row, strict=True)) for row in profile.scores.tolist()]
    best, down, across = (
        [[value] * (len(target) + 1) for _ in range(len(query) + 1)]
        for value in (0, lowest, lowest)
    )
    top = 0, 0, 0
    for i, row in enumerate(rows, 1):
        for j, letter in enumerate(target, 1):
            down[i][j] = max(best[i - 1][j] - gap_open, down[i - 1][j] - gap_extend)
            across[i][j] = max(best[i][j - 1] - gap_open, across[i][j - 1] - gap_extend)
            best[i][j] = max(0, best[i - 1][j - 1] + row[letter], down[i][j], across[i][j])
            top = max(top, (best[i][j], -j, -i))
    columns, i, j = [], -top[2], -top[1]
    while best[i][j] > 0:
        if best[i][j] == best[i - 1][j - 1] + rows[i - 1][target[j - 1]]:
            i, j = i - 1, j - 1
            columns.append("=" if query[i] == target[j] else "X")
            continue
        is_down, value = best[i][j] == down[i][j], best[i][j] + gap_open
        while True:
            i, j = i - is_down, j - (not is_down)
            columns.append("I" if is_down else "D")
            if best[i][j] == value:
                break
            value += gap_extend
    cigar = "".join(f"{len(list(run))}{each}" for each, run in groupby(reversed(columns)))
    ends = {"query_start": i, "query_end": -top[2], "target_start": j, "target_end": -top[1]}
    return {"score": top[0], "cigar": cigar} | ends
