"""Draws a job's command and flags from a seed. Its sequences come later, so this is quick."""

import random
from dataclasses import dataclass, field
from typing import NamedTuple

from support.oracles import ENDS

# For each size: how many records an input has, and how many letters a record. From `medium` on, a
# job has the cells for which `--screen auto` considers a screen.
SIZES = {
    "tiny": ((3, 12), (4, 30)),
    "small": ((10, 40), (30, 120)),
    "many": ((120, 260), (10, 22)),
    "medium": ((45, 70), (170, 300)),
    "long": ((12, 18), (700, 1400)),
    "huge": ((3, 4), (4200, 7000)),
    "genes": ((4, 9), (60, 250)),  # One of the two inputs has these inside longer sequences.
}
COMMANDS = {
    "search": 24,
    "all-vs-all": 18,
    "purge": 14,
    "cluster": 10,
    "split": 10,
    "best-hits": 8,
    "pairs": 8,
    "find": 4,
    "show": 3,
    "score": 1,
}
# Some code runs only where many flags meet. So about half of the jobs have a focus, which gives
# some flags another chance, and multiplies the weights of some choices.
FOCI = [
    *[{}] * 5,
    {"top": 1, "rank_by": 0.9, "identity": 0.8, "screen": 0.9, "search": 3, "long": 5, "edit": 5},
    {"top": 1, "rank_by": 0.9, "identity": 0.9, "screen": 1, "search": 3, "long": 5, "edit": 20}
    | {
        "max_distance": 9,
        "shorter": 3,
        "loose": 6,
        "global": 3,
        "free_ends": 0,
        "band": 0,
        "group_by": 0.1,
    },
    {
        "screen": 0.9,
        "many": 9,
        "edit": 9,
        "max_distance": 9,
        "global": 9,
        "free_ends": 0,
        "top": 0.2,
    },
    {"group_by": 1, "screen": 0.9, "purge": 6},
    {"both_orders": 1, "screen": 0.1, "group_by": 0, "all-vs-all": 3, "local": 3, "edit": 0.2},
]
_FOR_GENES = {
    "screen": 0.9,
    "global": 0.1,
    "local": 2,
    "infix": 3,
    "strand": 0.6,
    "identity": 0.05,
    "edit": 0.3,
}
_FOR_GENES |= {
    "min_coverage": 1,
    "loose": 0.2,
    "max_evalue": 0.2,
    "per_pair": 0.3,
    "min_identity": 3,
}
THRESHOLDS = {"tight": (0, 0.1), "middling": (0, 0.6), "loose": (0.6, 0.999)}
LOPSIDED = {
    "letters": "ACGT",
    "rows": [[5, -4, -1, -9], [-3, 3, -2, -4], [-6, -2, 7, -3], [-2, -5, -4, 2]],
}
COSTS = {
    "letters": "ACGT-",
    "rows": [[0, 3, 1, 2, 1], [1, 0, 2, 1, 2], [2, 2, 0, 3, 0.5], [1, 4, 1, 0, 3], [2, 1, 1, 2, 0]],
}


class Rank(NamedTuple):
    """Stands for a threshold that some row has exactly. From 0 to 1 it lets more rows pass."""

    share: float


@dataclass
class Job:
    seed: int
    command: str
    size: str
    letters: str = "dna"
    scoring: dict = field(default_factory=dict)  # These flags are also keywords of an Aligner.
    flags: dict = field(default_factory=dict)  # A list is a flag that is repeated.
    converted: dict | None = None  # If set, `convert` adds the columns that these flags ask for.
    has_chains: bool = False  # If set, some cells have several sequences between colons.
    dna_side: str | None = None  # Under `translate`, this is "query" or "target".
    has_pssms: bool = False  # If set, each query is a PSSM. Under `profiles` it is an alignment.

    @property
    def has_six_frames(self):
        return self.dna_side == "target" or self.scoring.get("frameshift") == "none"

    @property
    def mode(self):
        return self.scoring.get("mode", "global")

    def drawn(self):
        """Returns each command and flag that the job uses."""
        own = {(self.command, name) for name in self.scoring | self.flags}
        if self.converted is not None:
            own |= {("convert", name) for name in ("sequences", *self.converted)}
        return own


class _Drawing:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self._focus = rng.choice(FOCI)
        command = self.one_of(COMMANDS)
        size = self.one_of(dict(zip(SIZES, [22, 27, 14, 22, 12, 5, 0], strict=True)))
        if command in ("search", "pairs", "purge") and self.chance(0.15):
            size, self._focus = "genes", _FOR_GENES
        self.job = Job(seed, command, "tiny" if command in ("show", "score") else size)
        self.flags, self.scoring = self.job.flags, self.job.scoring
        self.has_evalues = self.is_slow = False

    def chance(self, share):
        return self.rng.random() < share

    def one_of(self, weights):
        focused = [weight * self._focus.get(name, 1) for name, weight in weights.items()]
        return self.rng.choices(list(weights), focused)[0]

    def maybe(self, share, name, *values, among=None):
        """Sets a flag with this chance, to one of the values or else as a switch."""
        if share and self.chance(self._focus.get(name, share)):
            (self.flags if among is None else among)[name] = self.rng.choice(values or [True])

    def letters_and_gaps(self):
        """Chooses how letters and gaps score. The first five kinds have E-values in local mode."""
        rng, job = self.rng, self.job
        opening = rng.choice([1, 2, 4, 7, 11])
        affine = {"gap_open": opening, "gap_extend": rng.choice([1, 1, 0.5, 0, opening])}
        literal = {"match": rng.choice([1, 2, 5, 300]), "mismatch": rng.choice([-1, -3, -4, -400])}
        kinds = [
            (14, "protein", {}),
            (4, "protein", {"preset": "blastp"}),
            (3, "protein", {"matrix": "BLOSUM45", "gap_open": 15, "gap_extend": 2}),
            (14, "dna", rng.choice([{}, {"preset": "blastn"}])),
            (2, "dna", {"match": 1, "mismatch": -2, "gap_open": 4.5, "gap_extend": 2}),
            (4, rng.choice(["dna", "protein"]), {"preset": "emboss"}),
            (26, rng.choice(["dna", "protein", "protein", "text"]), {"preset": "edit"}),
            (10, rng.choice(["dna", "dna", "protein"]), literal | affine),
            (4, "dna", literal | {"gap": rng.choice([0, 1, 3])}),
            (4, "dna", {"matrix": LOPSIDED} | affine),
            (3, "dna", {"match": 2, "mismatch": -4, "gap_cost": "two-piece:6,2,25,1"}),
        ]
        weights = [each[0] for each in kinds]
        # Edit distances of short sequences have an index of their own.
        weights[6] *= self._focus.get("edit", 3 if job.size == "many" else 1)
        weights = [
            w * (job.size != "genes" or e[1] == "dna") for w, e in zip(weights, kinds, strict=True)
        ]
        kind = rng.choices(range(len(kinds)), weights)[0]
        _, job.letters, scoring = kinds[kind]
        self.scoring |= scoring
        self.has_evalues = kind < 5
        modes = {"global": 8, "local": 3, "infix": 3, "semiglobal": 1, "extend": 1}
        modes["local"] = 0 if scoring.get("preset") == "edit" else 14 if self.has_evalues else 3
        self.scoring["mode"] = self.one_of(modes)
        if job.mode in ("global", "extend") and self.chance(self._focus.get("free_ends", 0.2)):
            self.scoring["free_ends"] = tuple(rng.sample(ENDS, rng.randint(1, 3)))
        elif job.mode == "global":
            self.maybe(0.08, "band", 0, 3, 40, among=self.scoring)

    def other_model(self):
        """Replaces the scoring by one of the slow models, which suit only short sequences."""
        rng, job, scoring = self.rng, self.job, self.scoring
        literal = {"match": 2, "mismatch": -3}
        affine = literal | {"gap_open": 3, "gap_extend": 1}
        frames = {"translate": True, "genetic_code": rng.choice([1, 2]), "gap_start": 9}
        frames |= {"gap_per_base": rng.choice([1, 2]), "gap_per_residue": 2, "frameshift": 12}
        models = [
            affine | {"ties": rng.choice(["right", "highroad", "lowroad"])},
            affine | {"adjacent_gaps": rng.choice(["forbidden", "merged"])},
            literal | {"gap_cost": rng.choice(["log:3,2", "sqrt:2,2", "table:3,7,5,6"])},
            literal | {"max_gaps": rng.randrange(4)},
            {"costs": COSTS},
            *[frames] * 2 * (job.command in ("search", "pairs", "show")),
        ]
        scoring.clear()
        self.is_slow = True
        scoring |= rng.choice(models)
        modes = ["global", "infix", "semiglobal", *["local"] * 2 * ("costs" not in scoring)]
        scoring["mode"] = "global" if "max_gaps" in scoring else rng.choice(modes)
        job.letters, self.has_evalues = "protein" if "translate" in scoring else "dna", False
        job.dna_side = "query" if "translate" in scoring else None

    def six_frames(self, share):
        """Turns one side of a job on proteins into genes."""
        job, scoring = self.job, self.scoring
        is_of_proteins = job.letters == "protein" and not scoring.keys() & {
            "translate",
            "ambiguity",
        }
        if is_of_proteins and job.size != "huge" and self.chance(share):
            job.dna_side, scoring["translate"] = self.rng.choice(["query", "target"]), True
            self.maybe(1 if job.dna_side == "query" else 0.3, "frameshift", "none", among=scoring)
            self.maybe(0.3, "genetic_code", 2, 4, 11, among=scoring)
            self.maybe(0.2, "strand", "plus", among=scoring)

    def kept_columns(self):
        self.maybe(0.15, "keep", ["description"], ["description"], ["host", "family"])

    def alignment(self):
        job, scoring = self.job, self.scoring
        if job.command == "find":
            job.letters = self.rng.choice(["dna", "dna", "protein", "text"])
        elif job.size in ("tiny", "small") and self.chance(0.4 if job.size == "tiny" else 0.1):
            self.other_model()
        else:
            self.letters_and_gaps()
        self.has_evalues &= job.mode == "local"
        scoring["alphabet"] = job.letters
        basis = self.one_of({"full": 1, "shorter": 2, "ungapped": 1})
        self.maybe(0.45, "identity", basis, among=scoring)
        if job.letters == "dna":
            self.maybe(0.25, "strand", "both", "both", "plus", among=scoring)
        is_literal = job.command == "find" or "match" in scoring or scoring.get("preset") == "edit"
        if is_literal and job.letters != "text":
            self.maybe(0.3, "ambiguity", "literal", "query", "both", "never", among=scoring)

    def machine(self):
        self.maybe(0.5, "screen", "on", "on", "on", "auto", "off")
        self.maybe(0.8, "threads", 1, 1, 1, 3)
        self.maybe(0.3, "memory", "1M", "1M", "1M", "1G")
        # NumPy would take minutes to fit a law of E-values.
        is_quick = self.job.size == "tiny" and not self.has_evalues
        self.maybe(0.2, "backend", "cpu", *["numpy"] * is_quick)

    def inputs(self):
        self.maybe(0.15, "sequence_column", ["letters"])
        self.maybe(0.15, "id_column", ["name"], ["batch", "name"])
        self.maybe(0.15, "skip_invalid")
        if "skip_invalid" in self.flags:
            self.maybe(0.5, "missing", "NA")

    def filters(self, share):
        """Draws one filter or more with this chance."""
        rng, scoring = self.rng, self.scoring
        is_distance = scoring.get("preset") == "edit" or "costs" in scoring
        weights = {"min_identity": 8, "min_score": 3, "min_coverage": 2}
        weights |= {"max_distance": 14 * is_distance, "max_evalue": 14 * self.has_evalues}
        count = rng.choice([1, 1, 1, 2, 3]) * self.chance(share)
        for name in (self.one_of(weights) for _ in range(count)):
            kind = self.one_of({"tight": 3, "middling": 3, "loose": 1})
            self.flags[name] = Rank(rng.uniform(*THRESHOLDS[kind]))
        if "min_identity" in self.flags and self.job.size == "genes":
            self.maybe(0.7, "min_identity", 0.85, 0.9, 0.95)
        if "min_identity" in self.flags and self.job.mode in ("local", "semiglobal"):
            self.maybe(0.7, "min_coverage", 0.5, 0.8, 0.95)
        if "min_coverage" in self.flags:
            self.maybe(0.7, "coverage_of", "query", "target", "both", "shorter")
        if "max_evalue" in self.flags:
            self.maybe(0.4, "evalue_model", "adjusted", "masked", "plain")

    def groups(self):
        self.maybe(0.35, "group_by", ["family"], ["family"], ["family", "host"])

    def ranking(self, share):
        self.maybe(share, "top", 1, 1, 1, 2, 5)
        if "top" in self.flags or self.job.command == "best-hits":
            self.maybe(0.5, "rank_by", "identity", "identity", "identity", "score")
            self.maybe(0.3, "keep_ties")

    def columns(self):
        job, flags = self.job, self.flags
        self.maybe(0.3, "report", "score", "score", "alignment")
        self.maybe(0.1, "plain_ids")
        if self.has_evalues and self.chance(0.3):
            flags["evalue"] = True
            self.maybe(0.4, "evalue_model", "adjusted", "masked", "plain")
        if job.command == "find":
            flags.pop("report", None)
        if flags.get("report") != "score":
            self.maybe(0.12, "positives")
            self.maybe(0.12, "aligned")

    def further(self):
        if self.job.mode == "local" and self.job.size in ("tiny", "small", "genes"):
            self.maybe(0.4, "per_pair", 2, 4)

    def dataset(self):
        if self.chance(0.12):
            self.flags["part_size"] = Rank(self.rng.choice([0.2, 0.5]))
            self.maybe(0.5, "shard", 2, 3)

    def conversion(self):
        """Leaves the last columns for `convert` to add."""
        flags = self.flags
        is_plain = not flags.keys() & {"max_evalue", "add", "missing", "keep", "sequences"}
        is_plain &= flags.get("report") != "score"
        if is_plain and self.chance(0.1):
            flags.pop("aligned", None)
            flags.pop("evalue", None)
            flags.pop("evalue_model", None)
            self.job.converted = {"aligned": True}
            if self.has_evalues:
                self.job.converted["evalue_model"] = self.rng.choice(
                    ["adjusted", "masked", "plain"]
                )

    def search(self):
        self.filters(0.75)
        self.ranking(0.5)
        self.maybe(0.15, "no_self")
        for step in (self.groups, self.columns, self.further, self.dataset, self.conversion):
            step()
        self.kept_columns()
        self.maybe(0.2 * (self.flags.get("report") != "score"), "sites", among=self.job.converted)
        self.six_frames(0.35)
        self.profiles()

    def profiles(self):
        """Turns the queries of a search of proteins into profiles, or has it take rounds."""
        job, flags, scoring = self.job, self.flags, self.scoring
        is_usual = job.letters == "protein" and not scoring.keys() & {"translate", "ambiguity"}
        is_usual &= scoring.get("preset") != "edit" and job.size != "huge"
        if not (is_usual and self.chance(0.6)):
            return
        job.scoring = {k: v for k, v in scoring.items() if k not in ("free_ends", "band")}
        job.scoring["mode"] = "local"
        self.has_evalues = "match" not in scoring and scoring.get("preset") != "emboss"
        # The definition of the rounds has every target in them, and each query is a file.
        for name in ("group_by", "no_self", "sequence_column", "id_column", "skip_invalid"):
            flags.pop(name, None)
        for name in ("missing", "keep"):
            flags.pop(name, None)
        kinds = ["pssms", *["alignments", "sequences"] * self.has_evalues]
        job.converted, kind = None, self.rng.choice(kinds)
        job.has_pssms = kind == "pssms"
        self.maybe(kind == "alignments", "profiles")
        self.maybe(self.has_evalues * (1 if kind == "sequences" else 0.3), "iterations", 1, 2, 3, 3)
        self.maybe(0.3 * ("iterations" in flags), "inclusion_evalue", 1e-9, 0.5)

    def all_vs_all(self):
        self.filters(0.8)
        self.ranking(0.35)
        self.maybe(0.2, "include_self")
        self.maybe(0.55, "both_orders")
        self.maybe(0.2, "add", 1, 2)
        for step in (self.groups, self.columns, self.further, self.dataset, self.conversion):
            step()
        self.kept_columns()

    def pairs(self):
        self.filters(0.7)
        layout = self.rng.choice(["two files", "table", "table", "ids"])
        if layout != "two files":
            self.maybe(0.4, "keep", ["family"], ["host", "family"])
            self.maybe(0.3, "query_column", "left")
            self.maybe(0.3, "target_column", "right")
        if layout == "ids":
            self.flags["sequences"] = self.rng.choice([1, 2])
        if layout == "table":
            self.flags.pop("sequence_column", None)
            self.flags.pop("id_column", None)
            self.flags["keep"] = self.flags.get("keep", ["family"])
        for step in (self.columns, self.further, self.dataset):
            step()
        self.six_frames(0.35)

    def best_hits(self):
        self.filters(0.6)
        if self.job.mode == "local" and not self.has_evalues:  # The command would ask for some.
            self.scoring["mode"] = "semiglobal"
        self.ranking(0)
        self.maybe(0.4, "reciprocal")
        self.maybe(0.4, "genome_column", ["genome"], ["genome", "kingdom"])
        self.columns()
        self.maybe(0.3 * (self.flags.get("report") != "score"), "aai")
        self.dataset()
        self.kept_columns()

    def chains(self):
        # The size that E-values refer to would be that of the distinct sequences.
        if "max_evalue" not in self.flags and "links" not in self.flags:
            self.maybe(0.2, "sequence_column", ["heavy", "light"])
            self.job.has_chains = self.job.letters != "text" and self.chance(0.2)

    def purge(self):
        self.filters(1)
        self.flags["against"] = self.rng.choice([1, 1, 2])
        self.maybe(0.6, "removed")
        for step in (self.groups, self.chains, self.dataset):
            step()

    def cluster(self):
        self.filters(1)
        self.groups()
        self.maybe(0.6, "method", "greedy", "components", "components")
        self.maybe(0.5, "order", "length", "input", "abundance")
        if self.flags.get("order") == "abundance":
            self.flags["abundance_column"] = self.rng.choice([["reads"], ["reads", "more_reads"]])
        self.maybe(0.3, "representatives")
        if self.chance(0.2) and "max_evalue" not in self.flags:
            self.flags |= {"add": self.rng.choice([1, 2]), "clusters": True}
        else:
            self.maybe(0.2, "links", "all", "filtered")
        self.kept_columns()

    def split(self):
        self.filters(1)
        self.groups()
        self.maybe(0.2, "links", "all", "filtered")
        self.chains()
        self.maybe(0.4, "folds", 2)
        self.maybe(0.6 * ("folds" not in self.flags), "fractions", "a=0.7,b=0.3")
        self.maybe(0.3, "label_column", ["host"], ["host", "kingdom"])
        self.maybe(0.3, "tolerance", 0.1, 0.3)
        self.maybe(0.3, "no_drop")
        self.maybe(0.3, "seed", 1, 2)
        self.maybe(0.3, "parts")
        self.maybe(0.3, "together", ["lab"], ["lab"], ["lab", "host"])
        self.kept_columns()

    def find(self):
        self.flags["max_distance"] = self.rng.choice([0, 1, 2, 4])
        self.maybe(0.7, "sites")
        self.columns()
        self.dataset()
        self.kept_columns()

    def show(self):
        if self.job.mode == "local":
            self.maybe(0.3, "suboptimal", 3)
        if "suboptimal" not in self.flags and self.chance(0.3):
            self.flags |= {"all": True, "count": True}
        self.maybe(0.2, "table")
        if self.has_evalues:
            self.flags["evalue"] = True
            self.maybe(0.5, "evalue_model", "masked", "plain")
        self.six_frames(0.5)

    def score(self):
        for name in ("mode", "free_ends", "strand"):
            self.scoring.pop(name, None)


def drawn_job(seed):
    drawing = _Drawing(seed)
    command = drawing.job.command
    drawing.alignment()
    if command != "score":
        drawing.machine()
    if command not in ("show", "score"):
        drawing.inputs()
    getattr(drawing, command.replace("-", "_"))()
    return drawing.job
