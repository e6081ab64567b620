"""Each model straight from its definition: list every path of a short pair, and price it whole."""

import math
import re
from fractions import Fraction
from itertools import groupby

from Bio.Seq import translate

from support.oracles import ENDS, Judge

ORDERS = {"left": "MID", "right": "IDM", "highroad": "IMD", "lowroad": "DMI"}


def spelled(cigar):
    return "".join(op * int(size) for size, op in re.findall(r"(\d+)(\D)", cigar))


def gap_function(options):
    spec = options.get("gap_cost") or "affine:{gap_open},{gap_extend}".format_map(
        {"gap_open": 0, "gap_extend": 0} | options
    )
    if callable(spec):
        return spec
    kind, numbers = spec.split(":")
    c = [float(number) for number in numbers.split(",")]
    return {
        "affine": lambda k: c[0] + c[1] * (k - 1),
        "two-piece": lambda k: min(c[0] + c[1] * (k - 1), c[2] + c[3] * (k - 1)),
        "log": lambda k: c[0] + c[1] * math.log(k),
        "sqrt": lambda k: c[0] + c[1] * math.sqrt(k),
        "table": lambda k: (
            c[k - 1] if k <= len(c) else c[-1] + (k - len(c)) * (c[-1] - [0, *c][-2])
        ),
    }[kind]


class Definition:
    def __init__(self, options):
        self.options, self.local = options, options.get("mode") == "local"
        mode = options.get("mode", "global")
        given, self.ends_anywhere = options.get("free_ends", ()), mode in ("local", "extend")
        self.free = {"global": given, "extend": given, "infix": ENDS[2:]}.get(mode, ENDS)
        self.step = 3 if options.get("translate") else 1
        self.gap = gap_function(options)
        if "costs" in options:
            letters, rows = options["costs"].values()
            self.substitution = lambda a, b: -rows[letters.index(a)][letters.index(b)]
        else:
            scores = {name: options.get(name) for name in ("matrix", "match", "mismatch")}
            self.substitution = Judge(1, 1, **scores).substitution()

    def paired(self, query, i):
        if self.step == 1:
            return query[i]
        return translate(query[i : i + 3], self.options.get("genetic_code", 1))

    def price(self, query, target, start, columns):
        """None if the model forbids the path."""
        options, (i, j), score = self.options, start, Fraction(0)
        for op in columns:
            if op in "=X":
                assert (self.paired(query, i) == target[j]) == (op == "=")
                score += self.substitution(self.paired(query, i), target[j])
            elif "costs" in options:
                score += self.substitution(*((query[i], "-") if op == "I" else ("-", target[j])))
            i, j = i + {"I": 1, "D": 0}.get(op, self.step), j + (op != "I")
            if abs(i - j * len(query) // max(len(target), 1)) > options.get("band", math.inf):
                return None
        adjacent = options.get("adjacent_gaps", "merged" if self.step == 3 else "separate")
        gaps = re.findall("[ID]+" if adjacent == "merged" else "I+|D+", columns)
        if len(gaps) > options.get("max_gaps", math.inf) or (
            adjacent == "forbidden" and re.search("ID|DI", columns)
        ):
            return None
        for gap in gaps:
            bases, residues = gap.count("I"), gap.count("D")
            if self.step == 3:
                score -= options["gap_start"] + options["frameshift"] * (bases % 3 > 0)
                score -= options["gap_per_base"] * bases + options["gap_per_residue"] * residues
            else:
                score -= Fraction(self.gap(len(gap)))
        return round(float(score), 8)

    def paths(self, query, target):
        """(score, start, end, columns) for every allowed one."""
        m, n, free = len(query), len(target), self.free

        def extend(start, i, j, columns):
            in_last = (i == m and (j == n or "target-end" in free)) or (
                j == n and "query-end" in free
            )
            if (self.ends_anywhere or in_last) and (
                score := self.price(query, target, start, columns)
            ) is not None:
                yield score, start, (i, j), columns
            if i + self.step <= m and j < n:
                op = "=" if self.paired(query, i) == target[j] else "X"
                yield from extend(start, i + self.step, j + 1, columns + op)
            if i < m:
                yield from extend(start, i + 1, j, columns + "I")
            if j < n:
                yield from extend(start, i, j + 1, columns + "D")

        for i in range(m + 1 if "query-start" in free else 1):
            for j in range(n + 1 if "target-start" in free else 1):
                if self.local or i == 0 or j == 0:
                    yield from extend((i, j), i, j, "")

    def optimal(self, query, target):
        """In the order of the tie rule."""
        paths = list(self.paths(query, target))
        best = max((path[0] for path in paths), default=None)
        return sorted((path for path in paths if path[0] == best), key=self._rank)

    def _rank(self, path):
        _, _, (i, j), columns = path
        options, ties = self.options, self.options.get("ties", "left")
        is_linear = "gap_cost" not in options and options.get("gap_open") == options.get(
            "gap_extend"
        )
        leaves_gaps = ties == "left" and not is_linear and options.get("adjacent_gaps") != "merged"
        backwards = re.sub("[=X]", "M", columns[::-1])
        ranks = [
            3 if leaves_gaps and op != "M" and k else ORDERS[ties].index(op)
            for op, run in groupby(backwards)
            for k, _ in enumerate(run)
        ]
        return j, i, ranks


def as_path(row):
    if row["score"] is None:
        return None
    start, end = ((row[f"query_{each}"], row[f"target_{each}"]) for each in ("start", "end"))
    return round(row["score"], 8), start, end, spelled(row["cigar"])
