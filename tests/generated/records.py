"""A job's records: families with copies, ties, fragments and repeats, in groups."""

from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from gpualign import Profile

from generated.jobs import SIZES
from support.frames import gene_of
from support.oracles import reverse_complement
from support.profiles import random_profile, write_pssm
from support.samples import DNA, PROTEIN, mutated, sequence

# With one of these flags, an input has to be a table.
_OF_TABLES = {"group_by", "missing", *(f"{each}_column" for each in ("sequence", "id", "genome"))}
_OF_TABLES |= {"abundance_column", "label_column", "together"}


class Record(NamedTuple):
    id: str  # as a result has it
    sequences: tuple[str, ...]
    cells: dict
    is_valid: bool
    profile: Profile | None = None

    @property
    def letters(self):
        return self.sequences[0]

    @property
    def chains(self):
        """The sequences of a row that may have several. One that has none counts as empty."""
        return [*filter(None, ":".join(each or "" for each in self.sequences).split(":"))] or [""]


class Pool:
    """Draws the records of all of one job's inputs from the same few families."""

    def __init__(self, rng, job):
        self._rng, self._job, self._count = rng, job, 0
        self._counts, lengths = SIZES[job.size]
        self._letters = letters = {"dna": DNA, "protein": PROTEIN, "text": "abcdeABC"}[job.letters]
        if "ambiguity" in job.scoring:
            self._letters = letters * 15 + ("NRY" if job.letters == "dna" else "XBZ")
        self._rate = rng.choice([0.01, 0.03, 0.03, 0.08, 0.2])
        if job.size == "huge":
            self._rate = rng.choice([0.001, 0.003, 0.01, self._rate])
        # Of a job's two inputs, these say which has its sequences inside longer ones.
        self._are_long = iter(rng.choice([(False, True), (False, True), (True, False)]))
        self._is_ragged = rng.random() < 0.6
        sizes = [rng.randint(*lengths) for _ in range(rng.choice([1, 1, 2, 5, 12]))]
        self._roots = [self._root(size) for size in sizes]
        self._known = list(self._roots)
        self._is_fasta = not job.flags.keys() & _OF_TABLES and rng.random() < 0.5
        self._is_fasta &= job.command == "pairs" or "host" not in job.flags.get("keep", ())

    def records(self, count=None, is_dna=False):
        """Returns an input's records. It has only some of the groups, and maybe records of none."""
        rng = self._rng
        families = rng.sample(["a", "b", "c", "d/e", "", None], rng.choice([1, 2, 2, 3, 5]))
        found = [self._record(families, is_dna) for _ in range(count or rng.randint(*self._counts))]
        if self._job.size == "genes" and (count or self._job.command != "pairs"):
            found = list(map(self._in_a_genome, found)) if next(self._are_long) else found
        if "skip_invalid" in self._job.flags:
            for k in rng.sample(range(2, len(found)), min(2, max(len(found) - 2, 0))):
                cells = (*found[k].sequences[:-1], found[k].letters + "\xe9")
                cells = ("NA",) * len(cells) if "missing" in self._job.flags else cells
                found[k] = found[k]._replace(sequences=cells, is_valid=False)
        return found

    def written(self, name, records, files=1):
        """Writes the records into so many files, and returns their names."""
        size = -(-len(records) // files)
        parts = [records[k : k + size] for k in range(0, len(records), size)]
        return [self._file(f"{name}{k or ''}", part) for k, part in enumerate(parts)]

    def as_profiles(self, records):
        """Writes each record as a PSSM or an alignment in the folder `q`, and returns it so."""
        rng, found = self._rng, []
        Path("q").mkdir()
        for each in records:
            letters = each.letters or "W"
            if self._job.has_pssms:
                profile = random_profile(rng, letters)
                write_pssm(Path("q", f"{each.id}.pssm"), profile)
            else:
                changes = lambda own: rng.choice([own, own, own, "-", rng.choice(PROTEIN)])  # noqa: E731
                rows = [letters, *("".join(map(changes, letters)) for _ in range(rng.randrange(6)))]
                profile = Profile.from_alignment(rows, self._job.scoring.get("matrix", "BLOSUM62"))
                Path("q", f"{each.id}.afa").write_text("".join(f">{each.id}\n{e}\n" for e in rows))
            found.append(each._replace(sequences=(letters,), profile=profile))
        return found

    def _file(self, stem, records):
        if self._is_fasta:
            with open(f"{stem}.fa", "w", encoding="utf-8") as file:
                for each in records:
                    file.write(f">{each.id} {each.cells['description']}\n{each.letters}\n")
            return f"{stem}.fa"
        names = self._job.flags.get("sequence_column", ["sequence"])
        if names == ["letters"] and stem not in ("set", "q", "A") and self._job.seed % 2:
            names = ["sequence"]  # Inputs need not agree on the name.
        rows = [each.cells | dict(zip(names, each.sequences, strict=True)) for each in records]
        return self.table(stem, rows)

    def table(self, stem, rows):
        table = pa.table(
            {name: pa.array([row[name] for row in rows], pa.string()) for name in rows[0]}
        )
        pq.write_table(table, f"{stem}.parquet", row_group_size=self._rng.choice([7, 1000]))
        return f"{stem}.parquet"

    def _root(self, size):
        rng, plain = self._rng, "".join(self._rng.choices(self._letters, k=size))
        repeat = sequence(rng, self._letters, size // 3)
        return rng.choice([plain] * 5 + [plain[: -len(repeat)] + repeat, plain[: size // 3] * 3])

    def _in_a_genome(self, record):
        """Puts strangers and relatives around the first sequence of most records."""
        rng = self._rng
        pieces = [record.letters, *(self._sequence() for _ in range(rng.randrange(5)))]
        pieces += [self._root(rng.randint(6, 900)) for _ in range(4)]
        pieces += ["N" * rng.randrange(9)] * ("match" in self._job.scoring)
        genome = "".join(rng.sample(pieces, len(pieces))) if rng.random() < 0.9 else record.letters
        return record._replace(sequences=(genome, *record.sequences[1:]))

    def _sequence(self):
        rng, letters = self._rng, self._letters
        original = rng.choice(rng.choice([self._roots, self._roots, self._known]))
        kind = rng.choices(["copy", "edits", "gaps", "stranger", "stub"], [12, 60, 20, 7, 1])[0]
        if kind == "edits":
            edits = lambda each: rng.choice(["", rng.choice(letters), each + rng.choice(letters)])  # noqa: E731
            found = "".join(edits(each) if rng.random() < self._rate else each for each in original)
        elif kind == "gaps":
            found = mutated(rng, letters, original, self._rate)
        elif kind == "stranger":
            found = self._root(len(original) + 3)
        else:
            found = original if kind == "copy" else original[: rng.randrange(2)]
        if self._is_ragged and kind != "copy" and rng.random() < 0.25:
            cut = len(found) // rng.choice([2, 5, 20])
            at = rng.randint(0, len(found))
            cuts = [found[cut:], found[: len(found) - cut], found[:at] + found[at + cut :]]
            found = rng.choice([*cuts, self._root(cut + 3) + found])
        if self._job.scoring.get("strand") == "both" and rng.random() < 0.3:
            found = reverse_complement(found)
        self._known += [found] * (len(found) > 3)
        return found

    def _dna_with(self, protein):
        """Returns its gene on either strand. Six frames may get a contig, with other genes too."""
        rng = self._rng
        is_contig = self._job.has_six_frames and self._job.size in ("tiny", "small")
        is_contig = is_contig and rng.random() < 0.3
        proteins = [protein, *(self._sequence() for _ in range(3 * is_contig))]
        genes = (mutated(rng, DNA, gene_of(each), 0.02) for each in proteins)
        pieces = [rng.choice([each, reverse_complement(each)]) for each in genes]
        pieces += [sequence(rng, DNA, rng.randrange(2000)) for _ in range(3 * is_contig)]
        return "".join(rng.sample(pieces, len(pieces)) if is_contig else pieces)

    def _record(self, families, is_dna):
        rng, flags = self._rng, self._job.flags
        sequences = [self._sequence() for _ in flags.get("sequence_column", [0])]
        if len(sequences) > 1 and rng.random() < 0.2:
            sequences[1] = rng.choice([None, ""])
        while self._job.has_chains and rng.random() < 0.3:
            sequences[0] += ":" + self._sequence()
        if is_dna:
            sequences = [self._dna_with(sequences[0])]
        self._count += 1
        number = rng.randrange(8) if "no_self" in flags else self._count
        cells = {"batch": "x", "name" if "id_column" in flags else "id": f"s{number}"}
        cells |= {"family": rng.choice(families), "host": rng.choice(["cat", "cat", "e"])}
        cells |= {"genome": rng.choice("ABC"), "kingdom": rng.choice("pppq")}
        cells |= {name: str(rng.choice([1, 1, 2, 30])) for name in ("reads", "more_reads")}
        cells["description"] = f"number {self._count}, of {cells['host']}" * (number % 5 > 0)
        cells["lab"] = str(number * 7 % 23 or "")
        name = "/".join(cells[each] for each in flags.get("id_column", ["id"]))
        return Record(name, tuple(sequences), cells, True)
