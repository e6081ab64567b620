"""Checks that rows earn their scores, with arithmetic that shares nothing with the product."""

import re
from functools import cached_property
from itertools import product

from Bio.Align import substitution_matrices
from Bio.Data.IUPACData import ambiguous_dna_values
from Bio.Seq import translate

from support.every_path import gap_function
from support.frames import OF_FRAMES, frames_of
from support.oracles import ENDS, Judge, reverse_complement
from support.profiles import best_path
from support.samples import DNA, PROTEIN

_STANDS_FOR = {
    "dna": {code: set(ambiguous_dna_values[code]) for code in DNA + "NRY"},
    "protein": {each: {each} for each in PROTEIN} | {"X": {*PROTEIN}, "B": {*"DN"}, "Z": {*"EQ"}},
}
_PRESETS = {
    ("blastp", "protein"): {"matrix": "BLOSUM62", "gap_open": 12, "gap_extend": 1},
    ("blastn", "dna"): {"match": 2, "mismatch": -3, "gap_open": 7, "gap_extend": 2},
    ("emboss", "protein"): {"matrix": "BLOSUM62", "gap_open": 10, "gap_extend": 0.5},
    ("emboss", "dna"): {"matrix": "NUC.4.4", "gap_open": 10, "gap_extend": 0.5},
}
_EDIT = {"match": 0, "mismatch": -1, "gap_open": 1, "gap_extend": 1}
_OTHER_MODELS = {"gap_cost", "adjacent_gaps", "max_gaps", "costs", "translate", "ambiguity", "band"}


class Scoring:
    """Takes the keywords of an Aligner."""

    def __init__(self, given):
        self.alphabet = alphabet = given["alphabet"]
        name = given.get("preset", "blastp" if alphabet == "protein" else "blastn")
        self.options = options = (_EDIT if name == "edit" else _PRESETS[name, alphabet]) | given
        if "match" in given:
            options.pop("matrix", None)
        if "gap" in given or given.keys() & {"max_gaps", "costs"}:
            options |= dict.fromkeys(["gap_open", "gap_extend"], given.get("gap", 0))
        self._gap, self._step = gap_function(options), 3 if "translate" in options else 1
        mode, ends = options.get("mode", "global"), options.get("free_ends", ())
        by_mode = {"global": ends, "infix": ENDS[2:], "extend": (*ends, *ENDS[1::2])}
        self._free = by_mode.get(mode, ENDS)

    @cached_property
    def matches(self):
        """Says for each two letters whether they match."""
        rule = self.options.get("ambiguity", "literal")
        sets = _STANDS_FOR.get(self.alphabet) or {each: {each} for each in "abcdeABC"}
        sets = sets | {"*": {"*"}} if self.alphabet == "protein" else sets
        return {
            (a, b): {
                "literal": a == b,
                "never": a == b and len(sets[a]) == 1,
                "query": sets[a] >= sets[b],
                "both": bool(sets[a] & sets[b]),
            }[rule]
            for a, b in product(sets, repeat=2)
        }

    @cached_property
    def _scores(self):
        options = self.options
        matrix = options.get("costs") or options.get("matrix")
        if matrix is None:
            return {k: options["match" if v else "mismatch"] for k, v in self.matches.items()}
        if isinstance(matrix, str):
            table = substitution_matrices.load(matrix)
            return {(a, b): table[a][b] for a, b in product(table.alphabet, repeat=2)}
        sign, letters = -1 if "costs" in options else 1, list(enumerate(matrix["letters"]))
        return {(a, b): sign * matrix["rows"][i][j] for (i, a), (j, b) in product(letters, letters)}

    def check(self, query, target, row, profile=None):
        """The CIGAR spells the coordinates and counts, obeys the mode, and earns the score."""
        i, i_end, j = row["query_start"], row["query_end"], row["target_start"]
        if row["strand"] == "-":
            query, i, i_end = reverse_complement(query), len(query) - i_end, len(query) - i
        overhangs = i, len(query) - i_end, j, len(target) - row["target_end"]
        assert {end for end, size in zip(ENDS, overhangs, strict=True) if size} <= {*self._free}
        score, counts, gaps, last = 0, dict.fromkeys("=XID", 0), [], "="
        is_merged = self._step > 1 or self.options.get("adjacent_gaps") == "merged"
        for digits, op in re.findall(r"(\d+)(\D)", row["cigar"]):
            size = int(digits)
            counts[op] += -(-size // self._step) if op == "I" else size
            upper = query[i : (i := i + size * {"I": 1, "D": 0}.get(op, self._step))]
            lower = target[j : (j := j + size * (op != "I"))]
            if op in "=X":
                upper = translate(upper, self.options["genetic_code"]) if self._step > 1 else upper
                columns = list(zip(upper, lower, strict=True))
                assert set(map(self.matches.get, columns)) == {op == "="}
                score += (
                    sum(map(self._scores.get, columns))
                    if profile is None
                    else sum(
                        profile.scores[k, profile.letters.index(b)]
                        for k, b in enumerate(lower, i - size)
                    )
                )
            elif is_merged and last in "ID":
                gaps[-1] = gaps[-1][0] + upper, gaps[-1][1] + lower
            else:
                assert last in "=X" or self.options.get("adjacent_gaps") != "forbidden"
                gaps.append((upper, lower))
            last = op
        assert len(gaps) <= self.options.get("max_gaps", len(gaps))
        score -= sum(self._cost(*each) for each in gaps)
        assert (i, j) == (i_end, row["target_end"])
        # Logarithms and roots are rounded to about 2e-11 for each letter.
        assert abs(score - row["score"]) < 1e-8
        assert row.get("distance", -row["score"]) == -row["score"]
        assert (row["matches"], row["mismatches"]) == (counts["="], counts["X"])
        assert (row["gaps"], row["length"]) == (counts["I"] + counts["D"], sum(counts.values()))

    def best_score(self, query, target, profile=None):
        """Returns Biopython's, or None where it lacks the model."""
        options = self.options
        if profile is not None:
            return best_path(profile, target, options["gap_open"], options["gap_extend"])["score"]
        if options.keys() & _OTHER_MODELS or options["mode"] == "extend" or not (query and target):
            return None
        names = {"gap_open", "gap_extend", "mode", "free_ends", "matrix", "match", "mismatch"}
        judge = Judge(**{name: options[name] for name in names & options.keys()})
        strands = [query, reverse_complement(query)][: 1 + (options.get("strand") == "both")]
        return max(judge.biopython_scores([(each, target) for each in strands]))

    def _cost(self, upper, lower):
        options = self.options
        if self._step > 1:
            cost = options["gap_start"] + options["frameshift"] * (len(upper) % 3 > 0)
            return (
                cost
                + options["gap_per_base"] * len(upper)
                + options["gap_per_residue"] * len(lower)
            )
        if "costs" in options:
            return -sum(self._scores[each] for each in (*product(upper, "-"), *product("-", lower)))
        return self._gap(len(upper) + len(lower))


class InFrames:
    """Does as `Scoring` for six frames, by checking a row as that of its frame's translation."""

    def __init__(self, given, dna_side):
        self._given, self._side = given, dna_side
        self._of_proteins = Scoring({k: v for k, v in given.items() if k not in OF_FRAMES})

    def check(self, query, target, row, profile=None):
        names, size = (
            [f"{self._side}_{each}" for each in ("start", "end")],
            row[f"{self._side}_length"],
        )
        start, end = map(row.get, names)
        start, end = (start, end) if row["strand"] == "+" else (size - end, size - start)
        gap = "I" if self._side == "query" else "D"
        cigar = re.sub(rf"\d+(?={gap})", lambda digits: str(int(digits[0]) // 3), row["cigar"])
        own = {names[0]: start // 3, names[1]: end // 3, "strand": "+", "cigar": cigar}
        pair = self._pairs(query, target)[start % 3 + 3 * (row["strand"] == "-")]
        self._of_proteins.check(*pair, row | own)

    def best_score(self, query, target, profile=None):
        scores = [self._of_proteins.best_score(*each) for each in self._pairs(query, target)]
        return None if None in scores else max(scores)

    def _pairs(self, query, target):
        if self._side == "query":
            return [(each, target) for each in frames_of(query, self._given)]
        return [(query, each) for each in frames_of(target, self._given)]
