"""Answers that share nothing with the product: every path, Biopython, and a CIGAR's own score."""

import re
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from Bio import Align
from Bio.Align import substitution_matrices

ENDS = ("query-start", "query-end", "target-start", "target-end")
COMPLEMENT = str.maketrans("ACGTRYKMBVDH", "TGCAYRMKVBHD")


def reverse_complement(letters):
    return letters.translate(COMPLEMENT)[::-1]


@dataclass(frozen=True)
class Judge:
    """Takes the same keywords as Aligner, but needs the scores and gap costs spelled out."""

    gap_open: float
    gap_extend: float
    mode: str = "global"
    free_ends: tuple = ()
    matrix: object = None
    match: float | None = None
    mismatch: float | None = None
    band: int | None = None
    alphabet: str = "auto"
    strand: str = "plus"

    @property
    def free(self):
        return {"global": self.free_ends, "infix": ENDS[2:]}.get(self.mode, ENDS)

    def biopython(self):
        aligner = Align.PairwiseAligner(mode="local" if self.mode == "local" else "global")
        if self.matrix is None:
            aligner.match_score, aligner.mismatch_score = self.match, self.mismatch
        elif isinstance(self.matrix, str):
            aligner.substitution_matrix = substitution_matrices.load(self.matrix)
        else:
            # Biopython's rows are for the target.
            table = substitution_matrices.Array(self.matrix["letters"], dims=2)
            table[:, :] = list(zip(*self.matrix["rows"], strict=True))
            aligner.substitution_matrix = table
        aligner.open_gap_score, aligner.extend_gap_score = -self.gap_open, -self.gap_extend
        names = ("left_insertion", "right_insertion", "left_deletion", "right_deletion")
        for end, name in zip(ENDS, names, strict=True):
            if end in self.free and self.mode != "local":
                setattr(aligner, f"{name}_score", 0)
        return aligner

    def biopython_scores(self, pairs):
        """`align` is used since `score` is wrong for linear gaps with some one-sided free ends."""
        aligner = self.biopython()
        if self.gap_open == self.gap_extend and self.free_ends:
            return [aligner.align(target, query).score for query, target in pairs]
        return [aligner.score(target, query) for query, target in pairs]

    def substitution(self):
        if self.matrix is None:
            return lambda a, b: _exact(self.match if a == b else self.mismatch)
        table = self.biopython().substitution_matrix
        scores = {(a, b): _exact(table[b][a]) for a in table.alphabet for b in table.alphabet}
        return lambda a, b: scores[a, b]

    def gap_cost(self, size):
        return _exact(self.gap_open) + (size - 1) * _exact(self.gap_extend)

    def check_rows(self, pairs, rows):
        """Each CIGAR spells its coordinates and counts, obeys the mode, and earns its score."""
        substitution = self.substitution()
        for (query, target), row in zip(pairs, rows, strict=True):
            i, i_end, j = row["query_start"], row["query_end"], row["target_start"]
            if row["strand"] == "-":
                query, i, i_end = reverse_complement(query), len(query) - i_end, len(query) - i
            overhangs = (i, len(query) - i_end, j, len(target) - row["target_end"])
            assert all(
                not size or end in self.free for end, size in zip(ENDS, overhangs, strict=True)
            )
            runs = [(int(size), op) for size, op in re.findall(r"(\d+)([=XID])", row["cigar"])]
            score, counts = 0, dict.fromkeys("=XID", 0)
            for size, op in runs:
                counts[op] += size
                if op in "ID":
                    score -= self.gap_cost(size)
                else:
                    columns = list(zip(query[i : i + size], target[j : j + size], strict=True))
                    assert all((a == b) == (op == "=") for a, b in columns)
                    score += sum(substitution(a, b) for a, b in columns)
                i, j = i + size * (op != "D"), j + size * (op != "I")
            assert (float(score), i, j) == (row["score"], i_end, row["target_end"])
            assert (row["matches"], row["mismatches"]) == (counts["="], counts["X"])
            assert (row["gaps"], row["length"]) == (counts["I"] + counts["D"], sum(counts.values()))
            assert row["gap_opens"] == sum(op in "ID" for _, op in runs)

    def by_every_path(self, query, target):
        """The best (score, query start, query end, target start, target end, CIGAR), or None."""
        best = min(self._paths(query, target), key=self._rank, default=None)
        if best is None:
            return None
        score, (i0, j0), (i, j), columns = best
        cigar = "".join(f"{len(list(run))}{op}" for op, run in groupby(columns))
        return float(score), i0, i, j0, j, cigar

    def _rank(self, path):
        """The tie rule as an order on paths read backwards. A path that stops comes first."""
        score, _, (i, j), columns = path
        ranks, after = [], None
        for op in reversed(columns):
            stays_in_gap = op == after and op in "ID" and self.gap_open > self.gap_extend
            ranks.append(3 if stays_in_gap else "MID".index(op if op in "ID" else "M"))
            after = op
        return -score, j, i, ranks

    def _paths(self, query, target):
        m, n, free, local = len(query), len(target), self.free, self.mode == "local"
        substitution = self.substitution()
        opening, extension = _exact(self.gap_open), _exact(self.gap_extend)

        def extend(start, i, j, score, columns):
            if self.band is not None and abs(i - (j * m // n if n else 0)) > self.band:
                return
            ends_query, ends_target = i == m or "query-end" in free, j == n or "target-end" in free
            if local or (ends_query and j == n) or (ends_target and i == m):
                yield score, start, (i, j), columns
            if i < m and j < n:
                op = "=" if query[i] == target[j] else "X"
                paired = score + substitution(query[i], target[j])
                yield from extend(start, i + 1, j + 1, paired, columns + op)
            for op, down, right in (("I", i + 1, j), ("D", i, j + 1)):
                if down <= m and right <= n:
                    cost = extension if columns.endswith(op) else opening
                    yield from extend(start, down, right, score - cost, columns + op)

        for i in range(m + 1 if "query-start" in free else 1):
            for j in range(n + 1 if "target-start" in free else 1):
                if local or i == 0 or j == 0:
                    yield from extend((i, j), i, j, 0, "")


def _exact(number):
    return int(number) if number == int(number) else Fraction(str(number))
