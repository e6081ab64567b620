"""Rows of a result beside the sequences that they are about, and the gapped strings of both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpualign.errors import InputError
from gpualign.results.measures import codons_in_runs
from gpualign.results.traces import PATH_FIELDS, runs_of
from gpualign.scoring.alphabets import COMPLEMENT_LETTERS, DNA, PROTEIN, TEXT
from gpualign.scoring.codons import codon_table
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import offsets_of, ranges, run_starts
from gpualign.sequences.records import Records, array_of, letters_and_offsets
from gpualign.sequences.work import Indices

ALIGNED = ("query_aligned", "target_aligned")
# The arrays for a piece of this size take a few megabytes, and so stay in the cache.
_PIECE_ROWS, _PIECE_LETTERS = 2**15, 2**20
_COMPLEMENTS = np.array([COMPLEMENT_LETTERS.get(byte, byte) for byte in range(256)], np.uint8)
_CAPITALS = np.frombuffer(bytes(range(256)).upper(), np.uint8)


@dataclass(frozen=True)
class Letters:
    """The sequence of each row on one side, as indices into some records."""

    records: Records
    indices: Indices  # of each row's sequence

    def cut(self, starts: Indices, sizes: Indices, minus: NDArray[np.bool_] | None) -> Any:
        """Returns those parts of the sequences end to end, each on its strand."""
        letters, offsets = letters_and_offsets(self.records.letters)
        firsts, before = offsets[self.indices] + starts, np.cumsum(sizes) - sizes
        indices = np.repeat(firsts - before, sizes) + np.arange(sizes.sum())
        if minus is None or not minus.any():
            return np.frombuffer(letters, np.uint8)[indices]
        mirrored = np.repeat(minus, sizes)
        indices[mirrored] = np.repeat(2 * firsts + sizes - 1, sizes * minus) - indices[mirrored]
        found = np.frombuffer(letters, np.uint8)[indices]
        return np.where(mirrored, _COMPLEMENTS[found], found)


@dataclass(frozen=True)
class Rows:
    """Some rows of a result, with their sequences if those are at hand."""

    table: pa.RecordBatch
    scheme: Scheme
    queries: Letters | None = None
    targets: Letters | None = None

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> pa.Array:
        if name not in self.table.schema.names:
            raise InputError(f"The result has lost its column {name!r}, which this format needs.")
        return self.table[name]

    def numbers(self, name: str) -> Any:
        """Returns a column as an array, with 0 for null."""
        return self[name].fill_null(0).to_numpy()

    @property
    def minus(self) -> NDArray[np.bool_]:
        return np.asarray(pc.equal(self["strand"], "-").fill_null(False))

    @property
    def has_columns(self) -> NDArray[np.bool_]:
        return np.asarray(self.numbers("length") > 0)

    @property
    def turned_side(self) -> str:
        """The side whose other strand a row on the minus strand aligns."""
        return "target" if self.scheme.translates_targets else "query"

    def paths(self) -> Indices:
        """Returns the PATH_FIELDS, which count along the strand that was aligned."""
        columns = {name: self.numbers(name) for name in PATH_FIELDS[:-1]}
        start, end = (f"{self.turned_side}_{each}" for each in ("start", "end"))
        size = self.numbers(f"{self.turned_side}_length")
        mirror = self.minus * (size - columns[start] - columns[end])
        columns |= {start: columns[start] + mirror, end: columns[end] + mirror}
        return np.array([*columns.values(), 0 * size])

    def take(self, rows: Any) -> "Rows":
        """Returns some rows, by a slice or a mask."""
        sides = self.queries, self.targets
        queries, targets = (each and replace(each, indices=each.indices[rows]) for each in sides)
        table = self.table[rows] if isinstance(rows, slice) else self.table.filter(rows)
        return Rows(table, self.scheme, queries, targets)

    def pieces(self, letters: Any = 0) -> Iterator["Rows"]:
        """Yields parts that fit the cache, given the number of `letters` that each row takes."""
        loads = np.broadcast_to(letters + _PIECE_LETTERS // _PIECE_ROWS, len(self))
        cuts = run_starts(np.cumsum(loads) // _PIECE_LETTERS)
        return (self.take(slice(*ends)) for ends in pairwise([*cuts.tolist(), len(self)]))

    def with_schema(self, schema: pa.Schema) -> "Rows":
        """Returns just the schema's columns, and makes the gapped strings if it asks for them."""
        columns = dict(zip(self.table.schema.names, self.table.columns, strict=True))
        if set(ALIGNED) <= set(schema.names) - columns.keys():
            parts = [piece.gapped() for piece in self.pieces(self.numbers("length"))]
            absent = np.asarray(self["cigar"].is_null())
            for side, name in enumerate(ALIGNED):
                whole = pa.chunked_array([part[side] for part in parts], pa.large_string())
                rows = pa.array(np.arange(len(self)), mask=absent)
                columns[name] = whole.combine_chunks().take(rows)
        table = pa.RecordBatch.from_arrays([columns[name] for name in schema.names], schema=schema)
        return replace(self, table=table)

    def operations(self) -> NDArray[np.uint8]:
        """Returns one of = X I D for each column of each row."""
        sizes, operations, _ = runs_of(self["cigar"].fill_null(""))
        is_translated = self.scheme.translation is not None
        return np.repeat(
            operations, codons_in_runs(sizes, operations, self.scheme) if is_translated else sizes
        )

    def gapped(self) -> tuple[pa.LargeStringArray, pa.LargeStringArray]:
        """Returns the aligned parts with `-` for gaps, along the target.

        They are empty with no path. Under --translate both are of residues.
        """
        assert self.queries is not None
        assert self.targets is not None
        operations = self.operations()
        lines = []
        for name, sequences, gap in (("query", self.queries, "D"), ("target", self.targets, "I")):
            starts = self.numbers(f"{name}_start")
            line = np.full_like(operations, ord("-"))
            sizes = self.numbers(f"{name}_end") - starts
            letters = sequences.cut(starts, sizes, self.minus if name == self.turned_side else None)
            is_dna = self.scheme.translation is not None and name == self.turned_side
            line[operations != ord(gap)] = self._residues(letters, gap) if is_dna else letters
            lines.append(line)
        self._check_letters(operations, *lines)
        upper, lower = (self._strings(line, self.numbers("length")) for line in lines)
        return upper, lower

    def whole_queries(self) -> pa.LargeStringArray:
        """Returns each row's whole query, on its strand."""
        assert self.queries is not None
        sizes = self.numbers("query_length")
        return self._strings(self.queries.cut(0 * sizes, sizes, self.minus), sizes)

    def _residues(self, bases: NDArray[np.uint8], gap: str) -> NDArray[np.uint8]:
        """Translates the aligned bases, a column at a time. Fewer than three are shown as `!`."""
        assert self.scheme.translation is not None
        sizes, operations, _ = runs_of(self["cigar"].fill_null(""))
        sizes, operations = sizes[operations != ord(gap)], operations[operations != ord(gap)]
        ends = offsets_of(sizes * np.where(np.isin(operations, list(b"=X")), 3, 1))
        counts = codons_in_runs(sizes, operations, self.scheme)
        starts = ranges(ends[:-1], counts, 3)
        codes = np.pad(np.frombuffer(DNA.table, np.uint8)[bases], (0, 2))
        table = codon_table(self.scheme.translation.genetic_code)
        found = table[tuple(codes[starts + k].clip(max=len(table) - 1) for k in range(3))]
        letters = np.frombuffer(PROTEIN.letters.encode(), np.uint8)[found]
        return np.where(starts + 3 > np.repeat(ends[1:], counts), np.uint8(ord("!")), letters)

    def _strings(self, letters: NDArray[np.uint8], sizes: Indices) -> pa.LargeStringArray:
        letters = letters if self.scheme.alphabet is TEXT else _CAPITALS[letters]
        return array_of(letters.data, offsets_of(sizes), pa.large_string())

    def _check_letters(self, operations: Any, upper: Any, lower: Any) -> None:
        """Checks the letters against the CIGARs, since `convert` may be given the wrong ones."""
        codes = np.frombuffer(self.scheme.alphabet.table, np.uint8)
        last = len(self.scheme.matrix) - 1
        wrong = operations == np.where(
            self.scheme.matching[codes[upper].clip(max=last), codes[lower].clip(max=last)],
            *np.frombuffer(b"X=", np.uint8),
        )
        if wrong.any():
            k = int(np.searchsorted(np.cumsum(self.numbers("length")), wrong.argmax(), "right"))
            sides = filter(None, (self.queries, self.targets))
            indices = [each.records.label(each.indices[k]) for each in sides]
            raise InputError(
                f"The letters of {' and '.join(indices)} do not fit their CIGAR. "
                "Give the sequences that were aligned."
            )
