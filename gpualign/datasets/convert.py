"""Writes a stored result in another format without aligning again, or hands on a set."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.checks import check_choice
from gpualign.datasets.convert_set import convert_set, is_a_result
from gpualign.datasets.new_evalues import NewEvalues
from gpualign.datasets.stored import StoredResult
from gpualign.errors import InputError, OptionError, held_warnings, warn
from gpualign.formats.inputs import Input, Sequences, Source, input_of, read
from gpualign.formats.job_reading import JobReading
from gpualign.formats.output import Destination, Output
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY
from gpualign.formats.readers.ids import IdLookup, old_and_new
from gpualign.formats.shared_ids import SharedIds
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.options import SAMPLE_RECORDS
from gpualign.results.rows import ALIGNED, Letters, Rows
from gpualign.scoring.alphabets import PROTEIN, Alphabet, guess_alphabet
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.records import Records, concatenated, joined_sets
from gpualign.vocabulary import EvalueModel, OutputFormat, flag_of


def convert(
    result: Source | Sequence[Source] | Input,
    output: str | os.PathLike[str],
    *sequences: Sequences,
    format: OutputFormat | None = None,
    value: str | None = None,
    aligned: bool = False,
    overwrite: bool = False,
    evalue_model: EvalueModel | None = None,
) -> int:
    """Writes a result or a set of sequences in another format, and returns its number of rows.

    Args:
        result: A result, as a Parquet file, a complete dataset or a table. Or else a set, as `read`
            takes or gives it, which as an `.arrow` file becomes a database that is mapped.
        output: The file to write, or `-` for standard output.
        sequences: The job's inputs, for a format or a column that shows letters.
        format: The format, if it is not the one that the suffix names.
        value: The column that a matrix or an `abc` graph takes.
        aligned: Whether to add the two aligned sequences, with their gaps.
        overwrite: Whether to replace a file that is there.
        evalue_model: Gives the rows the E-values of this model.

    Example:
        >>> convert(Aligner().all_vs_all(["ACGT", "AGT", "ACT"]), "all.paf")
        3
        >>> convert("docs/simulated.fasta", "database.arrow") > 0
        True
    """
    check_choice("--evalue-model", evalue_model or "adjusted", EvalueModel)
    destination = Destination(output, format, overwrite, value)
    if not is_a_result(given := result if isinstance(result, Input) else read(result)):
        for_results = {"sequences": sequences, "value": value, "aligned": aligned}
        for name in (k for k, e in (for_results | {"evalue_model": evalue_model}).items() if e):
            raise OptionError(
                f"{flag_of(name)} is for a result, and {given.names[0]} is none. Give the result "
                "first, as it was written."
            )
        return convert_set(given, destination)
    inputs = [
        read(each) if isinstance(each, str) else input_of("sequences", each) for each in sequences
    ]
    stored = StoredResult(given.origins[0], partial(_alphabet_of, inputs))
    files = [*stored.files, *(file for each in inputs for file in each.files)]
    if stored.info.is_of_pairs:
        return _written(stored, Output(destination, files), inputs, aligned, evalue_model)
    return _written(stored, Output(destination, files, "a table of sequences"), [], aligned, None)


def _alphabet_of(inputs: list[Input]) -> Alphabet:
    """Guesses the alphabet from the last input, for a result that has lost its metadata."""
    with suppress(InputError), held_warnings():
        for each in inputs[-1:]:
            chunk = next(filter(len, Reader(each, skip_invalid=True).sequences()), None)
            sample = chunk.letters[:SAMPLE_RECORDS].to_pylist() if chunk else []
            return guess_alphabet(b"".join(sample))
    return PROTEIN


def _written(
    stored: StoredResult,
    output: Output,
    inputs: list[Input],
    aligned: bool,
    model: EvalueModel | None,
) -> int:
    info = stored.info
    count = 0
    adds_columns = aligned and ALIGNED[0] not in info.schema.names
    if adds_columns:
        info = _with_aligned(info)
    if (adds_columns or output.kind.needs_sequences) and not inputs:
        user = "--aligned" if adds_columns else output.format
        info.require_paths(user)
        raise OptionError(
            f"{user} needs the sequences, which a result does not hold. Give --sequences FILE for "
            f"each file that {stored.name} was made from: {'; '.join(info.record['inputs'])}."
        )
    if output.kind.shows_columns:
        inputs = [each.carrying(EVERY, BUT_THE_MAIN) for each in inputs]
    originals = Originals(info, inputs) if inputs else None
    evalues = NewEvalues.wanted(info, model, output.kind.shows_evalues, has_sequences=bool(inputs))
    info = evalues.info if evalues else info
    shared_ids = SharedIds(info, output.kind)
    with output.writer(replace(info, targets=originals.targets() if originals else ())) as writer:
        for table in stored.batches():
            sequences = originals.of(table) if originals else ()
            rows = Rows(table, info.scheme, *sequences)
            writer.write((evalues.added_to(rows) if evalues else rows).with_schema(info.schema))
            shared_ids.note(rows)
            count += len(table)
        writer.finish({"gpualign": json.dumps(info.record)} | stored.digests)
    shared_ids.warn()
    return count


def _with_aligned(info: ResultInfo) -> ResultInfo:
    info.require_paths("--aligned")
    schema = info.schema
    index = len(info.own_columns())
    for name in reversed(ALIGNED):
        schema = schema.insert(index, pa.field(name, pa.string()))
    record = info.record | {"request": info.record["request"] | {"aligned": True}}
    return ResultInfo(schema.with_metadata({"gpualign": json.dumps(record)}))


class Originals:
    """The sequences that a result was made from, in memory."""

    def __init__(self, info: ResultInfo, inputs: list[Input]) -> None:
        is_of_genomes = info.record["command"] == "best-hits"
        if len(inputs) > 2 and not is_of_genomes:
            raise OptionError("--sequences is given once, or twice: for queries, then for targets.")
        self._info = info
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

    def of(self, table: pa.RecordBatch) -> list[Letters]:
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
