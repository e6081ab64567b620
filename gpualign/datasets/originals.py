"""Finds the sequences that a stored result was made from, and checks that they are."""

from contextlib import suppress
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.datasets.stored_evalues import with_columns
from gpualign.errors import InputError, OptionError, held_warnings, warn
from gpualign.formats.inputs import Input
from gpualign.formats.job_reading import JobReading
from gpualign.formats.kept_columns import check_kept
from gpualign.formats.reader import Reader
from gpualign.formats.readers.ids import IdLookup, old_and_new
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Letters, Rows
from gpualign.scoring.alphabets import PROTEIN
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.records import Records, concatenated, joined_sets


class Originals:
    """The sequences that a result was made from, in memory."""

    def __init__(self, info: ResultInfo, inputs: list[Input]) -> None:
        is_of_genomes = info.record["command"] == "best-hits"
        if len(inputs) > 2 and not is_of_genomes:
            raise OptionError("--sequences is given once, or twice: for queries, then for targets.")
        self._info, self._asked = info, {name for each in inputs for name in each.layout.keep}
        self._lookup = None
        job = JobReading(inputs)
        reader = partial(Reader, alphabet=info.scheme.alphabet, skip_invalid=True, job=job)
        self._sides: list[Records] = []
        is_one_file_of_pairs = info.record["command"] == "pairs" and len(inputs) == 1
        if is_one_file_of_pairs:
            with suppress(InputError):  # then it is the set that a table of ids named
                chunks = list(reader(inputs[0]).pairs())
                self._sides = [concatenated(side) for side in zip(*chunks, strict=True)]
        if not self._sides:
            if is_of_genomes:
                inputs = [each.as_genomes(info.scheme.alphabet is PROTEIN) for each in inputs]
            sets = [concatenated(reader(each).sequences()) for each in inputs]
            job.check_columns()
            if info.record["command"] == "all-vs-all" and "added_to" in info.record:
                sets = [concatenated(old_and_new(sets[:1], sets[1:]))]
            if is_of_genomes:
                sets = [joined_sets(sets)]
            self._sides = [sets[0], sets[-1]]
            self._lookup = IdLookup(sets[0]) if is_one_file_of_pairs else None
        with held_warnings() as messages:
            job.warn()
        for message in messages:
            if not (is_of_genomes and " duplicate id" in message):  # Genomes may share ids.
                warn(message)
        check_kept([name for each in inputs for name in each.layout.keep], self._sides)
        self._kept = [
            e.kept_columns(f"{k}_") for k, e in zip(("query", "target"), self._sides, strict=True)
        ]
        if any(each.layout.keep for each in inputs) and not any(e.num_columns for e in self._kept):
            self._kept[0] = self._sides[0].carried  # A table of pairs gives them their own names.
        self._names = [(side.names(), pa.array(side.lengths)) for side in self._sides]

    def column(self, name: str) -> pa.Array:
        """Returns a column that the targets' input was asked to carry."""
        carried = self._sides[1].carried
        assert carried is not None
        return carried[name]

    def targets(self) -> list[Records]:
        """Returns the valid targets, as the job had them, or nothing if that is not known."""
        if (sizes := self._info.record.get("targets")) is None or self._info.is_guessed:
            return []
        encoder = Encoder(self._info.scheme, skip_invalid=True)
        records = self._sides[1]
        encoder.finish()
        valid = encoder.prepared(records).records
        if (len(records), len(valid)) != (sizes["records"], sizes["valid"]):
            raise InputError(
                f"{records.source} has {len(valid):,} valid records, and the job had "
                f"{sizes['valid']:,} targets. Give the sequences that were aligned."
            )
        return [valid]

    def with_kept(self, schema: pa.Schema) -> pa.Schema:
        """Adds the columns that the inputs were asked to keep."""
        kept = [field for each in self._kept for field in each.schema]
        asked = {
            f"{side}_{name}" for side in ("query", "target") for name in self._asked
        } | self._asked
        for name in asked & {each.name for each in kept} & set(schema.names):
            raise OptionError(f"--keep: the result has the column {name!r} already. Drop it.")
        return pa.schema(
            [*schema, *(e for e in kept if e.name not in schema.names)], schema.metadata
        )

    def rows_of(self, table: pa.RecordBatch) -> Rows:
        """Returns the rows with their sequences, and with those columns."""
        sides = self._letters_of(table)
        for kept, side in zip(self._kept, sides, strict=True):
            new = set(kept.schema.names) - set(table.schema.names)
            table = with_columns(table, {name: kept[name].take(side.indices) for name in new})
        return Rows(table, self._info.scheme, *sides)

    def _letters_of(self, table: pa.RecordBatch) -> list[Letters]:
        """Finds the query and the target of each row, and checks their ids and lengths."""
        found = []
        sides = zip(("query", "target"), self._sides, self._names, strict=True)
        for side, records, (names, sizes) in sides:
            ids = table[f"{side}_id"].cast(pa.large_string())
            indices = table[f"{side}_index"]
            at = self._lookup.indices(ids) if self._lookup else indices.to_numpy()
            rows = pa.array(at, mask=(at < 0) | (at >= len(records)))
            unnamed = pc.equal(ids, indices.cast(pa.large_string()))
            fits = pc.or_(pc.equal(names.take(rows), ids), unnamed)
            if f"{side}_length" in table.schema.names:
                lengths = table[f"{side}_length"]
                fits = pc.and_(fits, pc.equal(sizes.take(rows), lengths))
                fits = pc.or_kleene(fits, lengths.is_null())  # a record that was skipped
            if (k := fits.fill_null(False).index(False).as_py()) >= 0:
                raise InputError(
                    f"{records.source} lacks the result's {side} {indices[k]} ({ids[k]}), or has "
                    "another length for it. Give the sequences that were aligned, queries first."
                )
            found.append(Letters(records, np.clip(at, 0, len(records) - 1)))
        return found
