"""Writes a stored result in another format, without aligning again."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.batches.encoder import Encoder
from gpualign.batches.records import Records, concatenated
from gpualign.batches.rows import ALIGNED, Rows, Sequences
from gpualign.datasets.stored import Stored
from gpualign.errors import InputError, OptionError
from gpualign.io.ids import Catalogue
from gpualign.io.inputs import Input, Layout
from gpualign.io.output import Output
from gpualign.io.writers.protocol import Heading


def convert(
    stored: Stored, output: Output, paths: Sequence[str], columns: dict[str, Any], aligned: bool
) -> int:
    """`paths` are the job's inputs. Returns the number of rows."""
    heading, count = stored.heading, 0
    adds_columns = aligned and ALIGNED[0] not in heading.schema.names
    if adds_columns:
        heading = _with_aligned(heading)
    if (adds_columns or output.kind.needs_sequences) and not paths:
        user = "--aligned" if adds_columns else output.format
        heading.require_paths(user)
        raise OptionError(
            f"{user} needs the sequences, which a result does not hold. Give --sequences FILE for "
            f"each file that {stored.name} was made from: {'; '.join(heading.record['inputs'])}."
        )
    originals = _Originals(heading, paths, columns) if paths else None
    with output.writer(
        replace(heading, targets=originals.targets() if originals else None)
    ) as writer:
        for table in stored.batches():
            sequences = originals.of(table) if originals else ()
            writer.write(Rows(table, heading.scheme.alphabet, *sequences).conformed(heading.schema))
            count += len(table)
        writer.finish({"gpualign": json.dumps(heading.record)})
    return count


def _with_aligned(heading: Heading) -> Heading:
    heading.require_paths("--aligned")
    schema, place = heading.schema, len(heading.own_columns())
    for name in reversed(ALIGNED):
        schema = schema.insert(place, pa.field(name, pa.string()))
    record = heading.record | {"request": heading.record["request"] | {"aligned": True}}
    return Heading(schema.with_metadata({"gpualign": json.dumps(record)}))


class _Originals:
    """The sequences that a result was made from, in memory."""

    def __init__(self, heading: Heading, paths: Sequence[str], columns: dict[str, Any]) -> None:
        if len(paths) > 2:
            raise OptionError("--sequences is given once, or twice: for queries, then for targets.")
        self._heading, self._catalogue = heading, None
        layout = Layout(**columns, alphabet=heading.scheme.alphabet, skip_invalid=True)
        self._sides: list[Records] = []
        is_one_file_of_pairs = heading.record["command"] == "pairs" and len(paths) == 1
        if is_one_file_of_pairs:
            with suppress(InputError):  # then it is the set that a table of ids named
                chunks = list(Input(paths[0], layout).pairs())
                self._sides = [concatenated(side) for side in zip(*chunks, strict=True)]
        if not self._sides:
            sets = [concatenated(Input(path, layout).sequences()) for path in paths]
            self._sides = [sets[0], sets[-1]]
            self._catalogue = Catalogue(sets[0]) if is_one_file_of_pairs else None

    def targets(self) -> Records | None:
        """As the job had them."""
        if (sizes := self._heading.record.get("targets")) is None:
            return None
        encoder, records = Encoder(self._heading.scheme, skip_invalid=True), self._sides[1]
        encoder.finish()
        valid = encoder.side(records).records
        if (len(records), len(valid)) != (sizes["records"], sizes["valid"]):
            raise InputError(
                f"{records.source} has {len(valid):,} valid records, and the job had "
                f"{sizes['valid']:,} targets. Give the sequences that were aligned."
            )
        return valid

    def of(self, table: pa.RecordBatch) -> list[Sequences]:
        found = []
        for side, records in zip(("query", "target"), self._sides, strict=True):
            ids, indices = table[f"{side}_id"].cast(pa.large_string()), table[f"{side}_index"]
            places = self._catalogue.places(ids) if self._catalogue else indices.to_numpy()
            rows = pa.array(places, mask=(places < 0) | (places >= len(records)))
            unnamed = pc.equal(ids, indices.cast(pa.large_string()))
            fits = pc.or_(pc.equal(records.names().take(rows), ids), unnamed)
            if f"{side}_length" in table.schema.names:
                lengths = table[f"{side}_length"]
                fits = pc.and_(
                    fits, pc.equal(pc.binary_length(records.letters).take(rows), lengths)
                )
                fits = pc.or_kleene(fits, lengths.is_null())  # a record that was skipped
            if (k := fits.fill_null(False).index(False).as_py()) >= 0:
                raise InputError(
                    f"{records.source} lacks the result's {side} {indices[k]} ({ids[k]}), or has "
                    "another length for it. Give the sequences that were aligned, queries first."
                )
            found.append(Sequences(records, np.clip(places, 0, len(records) - 1)))
        return found
