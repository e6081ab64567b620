"""The `PreparedSet` class: sequences that stay ready from one call to the next."""

import gc
from dataclasses import replace
from typing import Self

import pyarrow as pa

from gpualign.errors import InputError
from gpualign.formats.inputs import Input, Layout, Prepared
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import EVERY, own_columns
from gpualign.formats.readers.frames import Frame
from gpualign.formats.subsets import as_table
from gpualign.options import Options, Request
from gpualign.runs.run import Recipe
from gpualign.runs.search import Search
from gpualign.scoring.settings import known_alphabet
from gpualign.sequences.records import concatenated, records_from


class PreparedSet(Prepared):
    """Sequences in memory, with the codes and the indexes that calls have made of them.

    `Aligner.prepare` makes one. It may stand wherever sequences do, on any number of threads, and
    an aligner that reads letters otherwise encodes it anew. A pickle has the sequences alone.

    Example:
        >>> with Aligner().prepare(["GATTACA", "CCCCGGG"]) as known:
        ...     len(known), len(Aligner().search(["GATCACA"], known, min_identity=0.8))
        (2, 1)
    """

    def __init__(self, options: Options, given: Input, skip_invalid: bool) -> None:
        given.check_use(as_pairs=False)
        self._input: Input | None = replace(_in_memory(given, options), kept={})
        inputs = [Input((records_from("queries", []),)), self._input]
        run = Recipe(Search, inputs, Request(skip_invalid=skip_invalid), options).run()
        run.encoder.finish()
        self._count = int(run.facts["targets"]["records"])

    def __len__(self) -> int:
        return self._count

    def close(self) -> None:
        """Frees its memory, as soon as no job that was given it is left.

        Example:
            >>> Aligner().prepare(["GATTACA"]).close()
        """
        self._input = None
        gc.collect()  # A job that has ended refers to itself, and so would hold the set a while.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<PreparedSet of {self._count:,}{', closed' * (self._input is None)}>"

    def _as_input(self) -> Input:
        if self._input is None:
            raise InputError("This prepared set has been closed. Prepare it again.")
        return self._input


def _in_memory(given: Input, options: Options) -> Input:
    """Reads any files, with all that a later job may want of them."""
    if given.is_in_memory:
        return given
    reader = Reader(given.carrying(EVERY), known_alphabet(options), skip_invalid=True)
    records = concatenated(reader.sequences())
    if not own_columns(records):
        return Input((records,), Layout(keep=given.layout.keep))
    return replace(given, origins=(Frame(records.source, pa.table(as_table(records))),))
