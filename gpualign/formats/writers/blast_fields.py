"""The fields of BLAST's table, by BLAST's names. Coordinates count from 1 and include the end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError
from gpualign.formats.writers.lines import fixed, joined, text
from gpualign.results.rows import ALIGNED, Rows
from gpualign.scoring.alphabets import COMPLEMENT_LETTERS, DNA
from gpualign.scoring.scheme import LONGEST_SEQUENCE
from gpualign.sequences.packed import offsets_of
from gpualign.sequences.records import array_of, letters_and_offsets
from gpualign.vocabulary import Columns

STANDARD = "qseqid sseqid pident length mismatch gapopen qstart qend sstart send evalue bitscore"
OF_LETTERS, OF_TITLES = {"qseq", "sseq", "btop", "positive", "ppos"}, {"stitle", "salltitles"}
DESCRIPTION = "target_description"
_OF_NCBI = {"qgi", "sgi", "sallgi"} | {
    f"s{name}{plural}"
    for name in ("taxid", "sciname", "comname", "blastname", "skingdom")
    for plural in ("", "s")
}
_COMPLEMENTS = bytes(COMPLEMENT_LETTERS.get(byte, byte) for byte in range(256))
_TEXT = pa.large_string()


def fields_of(columns: Columns | None) -> list[str]:
    """Checks the names of `--columns`, which may have spaces or commas between them."""
    given = "std" if columns is None else columns if isinstance(columns, str) else " ".join(columns)
    words = given.replace(",", " ").split()
    words = words[words[:1] == ["6"] :]  # That is how BLAST's -outfmt begins.
    names = [name for word in words for name in (STANDARD.split() if word == "std" else [word])]
    for name in (name for name in names or [""] if name not in _FIELDS):
        why = "needs NCBI's taxonomy or numbers" if name in _OF_NCBI else "is no field of BLAST's"
        raise OptionError(f"--columns: {name!r} {why}. Choose from std, {', '.join(_FIELDS)}.")
    return names


@dataclass(frozen=True)
class Fields:
    """Makes the fields of some rows that all have columns. `qcovs` needs all the rows of a pair."""

    rows: Rows
    has_evalues: bool

    def __getitem__(self, name: str) -> pa.LargeStringArray:
        found = _FIELDS[name](self)
        return (
            pa.repeat(pa.scalar(found, _TEXT), len(self.rows)) if isinstance(found, str) else found
        )

    @property
    def is_blastn(self) -> bool:
        return self.rows.scheme.alphabet is DNA

    def ends(self, side: str) -> list[pa.LargeStringArray]:
        """BLAST turns the target round, or else the side that is translated."""
        rows = self.rows
        ends = rows.numbers(f"{side}_start") + 1, rows.numbers(f"{side}_end")
        is_turned = rows.minus & (side == ("target" if self.is_blastn else rows.turned_side))
        return list(map(text, np.where(is_turned, ends[::-1], ends)))

    def frame(self, side: str) -> pa.LargeStringArray:
        rows, ones = self.rows, np.ones(len(self.rows), np.int64)
        if rows.scheme.translation is None:
            return text(np.where(rows.minus & (side == "target"), -1, ones))
        frames = rows.paths()[2 * (side == "target")] % 3 + 1
        return text(np.where(rows.minus, -frames, frames) * (side == rows.turned_side))

    def title(self) -> pa.LargeStringArray:
        ids = text(self.rows["target_id"])
        if DESCRIPTION not in self.rows.table.schema.names:
            return ids
        rest = text(self.rows[DESCRIPTION]).fill_null("")
        return pc.if_else(pc.equal(rest, ""), ids, joined(ids, " ", rest))

    @cached_property
    def gapped(self) -> list[pa.LargeStringArray]:
        """BLAST runs along the query, where we run along the target."""
        both = [self.rows[name].cast(_TEXT) for name in ALIGNED]
        if not (self.is_blastn and self.rows.minus.any()):
            return both
        others = (letters_and_offsets(pc.ascii_reverse(each)) for each in both)
        turned = (array_of(bytes(a).translate(_COMPLEMENTS), b, _TEXT) for a, b in others)
        return [pc.if_else(self.rows.minus, *each) for each in zip(turned, both, strict=True)]

    @cached_property
    def letters(self) -> tuple[Any, Any, Any]:
        """The query's and the target's letter in each column, and where each row's start."""
        (upper, offsets), (lower, _) = map(letters_and_offsets, self.gapped)
        return np.frombuffer(upper, np.uint8), np.frombuffer(lower, np.uint8), offsets

    def positives(self) -> Any:
        if "positives" in self.rows.table.schema.names:
            return self.rows.numbers("positives")
        upper, lower, offsets = self.letters
        scheme = self.rows.scheme
        codes = np.frombuffer(scheme.alphabet.table, np.uint8).clip(max=len(scheme.matrix))
        is_positive = np.pad((scheme.matrix > 0) | scheme.matching, (0, 1))
        is_pair = (upper != ord("-")) & (lower != ord("-"))
        return np.diff(offsets_of(is_positive[codes[upper], codes[lower]] & is_pair)[offsets])

    def operations(self) -> pa.LargeStringArray:
        """Returns BTOP: the length of each run of equal letters, and both letters elsewhere."""
        upper, lower, offsets = self.letters
        # Each row's end stops a run too, and has no letters.
        both = np.insert(np.column_stack([upper, lower]), offsets[1:], [0, 1], axis=0)
        stops = np.flatnonzero(both[:, 0] != both[:, 1])
        runs, is_end = np.diff(stops, prepend=-1) - 1, both[stops, 0] == 0
        letters = array_of(both[stops[~is_end]].tobytes(), offsets_of(2 * ~is_end), _TEXT)
        pieces, starts = letters_and_offsets(joined(text(pa.array(runs, mask=runs == 0)), letters))
        return array_of(pieces, starts[np.append(0, np.flatnonzero(is_end) + 1)], _TEXT)

    def coverage(self, of_pair: bool) -> pa.LargeStringArray:
        """Returns the percentage of the query that a row covers, or all the rows of its pair."""
        rows = self.rows
        starts, ends = rows.numbers("query_start"), rows.numbers("query_end")
        covered = ends - starts
        if of_pair:
            keys = [rows.numbers(f"{side}_index") for side in ("query", "target")]
            pairs = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
            starts, ends = (each + pairs * (LONGEST_SEQUENCE + 1) for each in (starts, ends))
            order = np.argsort(starts)
            reached = np.append(0, np.maximum.accumulate(ends[order])[:-1])
            new = (ends[order] - np.maximum(starts[order], reached)).clip(min=0)
            covered = np.bincount(pairs[order], new)[pairs]
        percent = 100 * covered / np.maximum(rows.numbers("query_length"), 1)
        # BLAST rounds to the nearest, but gives 100 only if all is covered.
        return text((percent + 0.5 * (percent < 99)).astype(np.int64))

    def share(self, counts: Any, decimals: int) -> pa.LargeStringArray:
        return fixed(100 * counts / self.rows.numbers("length"), decimals)

    def evalues(self) -> Any:
        if not self.has_evalues:
            return "-1"  # as in VSEARCH
        values, least = self.rows.numbers("evalue"), 1e-300
        shown = np.maximum(values, least)
        powers = np.floor(np.log10(shown / 0.9995))  # 9.995 rounds to the next power
        written = joined(fixed(shown / 10**powers, 2), "e", text(powers.astype(np.int64)))
        return pc.if_else(values < least, "0.0", written)


def _column(name: str) -> Callable[[Fields], Any]:
    return lambda each: text(each.rows[name])


_FIELDS: dict[str, Callable[[Fields], Any]] = {
    **dict.fromkeys(["qseqid", "qacc", "qaccver"], _column("query_id")),
    **dict.fromkeys(["sseqid", "sallseqid", "sacc", "saccver", "sallacc"], _column("target_id")),
    "qlen": _column("query_length"),
    "slen": _column("target_length"),
    "qstart": lambda each: each.ends("query")[0],
    "qend": lambda each: each.ends("query")[1],
    "sstart": lambda each: each.ends("target")[0],
    "send": lambda each: each.ends("target")[1],
    "qseq": lambda each: text(each.gapped[0]),
    "sseq": lambda each: text(each.gapped[1]),
    "evalue": Fields.evalues,
    "bitscore": lambda each: fixed(each.rows.numbers("bit_score"), 1) if each.has_evalues else "0",
    "score": _column("score"),
    "length": _column("length"),
    "pident": lambda each: each.share(each.rows.numbers("matches"), 3),
    "nident": _column("matches"),
    "mismatch": _column("mismatches"),
    "positive": lambda each: text(each.positives()),
    "gapopen": _column("gap_opens"),
    "gaps": _column("gaps"),
    "ppos": lambda each: each.share(each.positives(), 2),
    "frames": lambda each: joined(each.frame("query"), "/", each.frame("target")),
    "qframe": lambda each: each.frame("query"),
    "sframe": lambda each: each.frame("target"),
    "btop": lambda each: text(each.operations()),
    **dict.fromkeys(["stitle", "salltitles"], Fields.title),
    "sstrand": lambda each: (
        pa.array(["plus", "minus"], _TEXT).take(1 * each.rows.minus) if each.is_blastn else "N/A"
    ),
    "qcovs": lambda each: each.coverage(of_pair=True),
    "qcovhsp": lambda each: each.coverage(of_pair=False),
    "qcovus": lambda each: each.coverage(of_pair=True) if each.is_blastn else "N/A",
}
